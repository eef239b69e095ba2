"""What Numba cannot say by itself: vector instructions, and words that threads share. Only kernels call these."""

from typing import Any

from markov.jit import cgutils, intrinsic, types

LANES = 8  # doubles in a vector; LLVM splits it over as many registers as that takes


def _data(context: Any, builder: Any, signature: Any, args: Any, count: int) -> list[Any]:
    """Where the items of the first arguments lie, which are contiguous arrays."""
    return [context.make_array(signature.args[k])(context, builder, args[k]).data for k in range(count)]


def _gathered(builder: Any, empty: Any, table: Any, indices: Any, first: Any) -> Any:
    """Single loads, which on most processors are no slower than a gather instruction."""
    vector = empty
    for lane in range(LANES):
        index = builder.zext(builder.load(builder.gep(indices, [builder.add(first, first.type(lane))])), first.type)
        vector = builder.insert_element(vector, builder.load(builder.gep(table, [index])), cgutils.int32_t(lane))
    return vector


def _slice_sums(typing: Any, columns: Any, codes: Any, rates: Any, x: Any, start: Any, stop: Any, coded: Any) -> Any:
    """For each lane, the sum of rate * x[column] over its entries from `start` to `stop`, which are LANES apart."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        from llvmlite import ir

        doubles = ir.VectorType(ir.DoubleType(), LANES)
        zeros = ir.Constant(doubles, [0.0] * LANES)
        columns, codes, rates, x = _data(context, builder, signature, args, 4)
        kind = ir.FunctionType(doubles, [doubles] * 3)
        multiply_add = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
        sums = cgutils.alloca_once(builder, doubles)
        builder.store(zeros, sums)
        with builder.if_else(args[6]) as branches:
            for branch, is_coded in zip(branches, (True, False), strict=True):
                with branch, cgutils.for_range_slice(builder, args[4], args[5], args[4].type(LANES)) as (at, _):
                    if is_coded:
                        factors = _gathered(builder, zeros, rates, codes, at)
                    else:
                        factors = builder.load(builder.bitcast(builder.gep(rates, [at]), doubles.as_pointer()), align=8)
                    terms = [factors, _gathered(builder, zeros, x, columns, at), builder.load(sums)]
                    builder.store(builder.call(multiply_add, terms), sums)
        lanes = [builder.extract_element(builder.load(sums), cgutils.int32_t(lane)) for lane in range(LANES)]
        return context.make_tuple(builder, signature.return_type, lanes)

    return types.UniTuple(types.float64, LANES)(
        columns, codes, rates, x, types.int64, types.int64, types.bool_
    ), generate


def _word(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.gep(_data(context, builder, signature, args, 1)[0], [args[1]])


def _shared_read(typing: Any, words: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_word(context, builder, signature, args), "seq_cst", 8)

    return types.int64(words, types.int64), generate


def _shared_add(typing: Any, words: Any, place: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("add", _word(context, builder, signature, args), args[2], "seq_cst")

    return types.int64(words, types.int64, types.int64), generate


def _shared_swap(typing: Any, words: Any, place: Any, old: Any, new: Any) -> Any:
    """Write `new` if the word is `old`, and say whether it was."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = _word(context, builder, signature, args)
        return builder.extract_value(builder.cmpxchg(word, args[2], args[3], "seq_cst", "seq_cst"), 1)

    return types.bool_(words, types.int64, types.int64, types.int64), generate


slice_sums: Any = intrinsic(_slice_sums)
shared_read: Any = intrinsic(_shared_read)
shared_add: Any = intrinsic(_shared_add)
shared_swap: Any = intrinsic(_shared_swap)
