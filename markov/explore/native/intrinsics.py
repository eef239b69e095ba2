"""Two things that Numba cannot say by itself: a call by address, and a prefetch."""

from typing import Any

from llvmlite import ir

from markov.jit import cgutils, intrinsic, types

_WORD = ir.IntType(64)
_POINTER = ir.IntType(8).as_pointer()


def _call_successors(typing: Any, address: Any, state: Any, targets: Any, rates: Any, rules: Any, room: Any) -> Any:
    """Call a compiled successor function. All but `room` are addresses."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function = builder.inttoptr(args[0], ir.FunctionType(_WORD, [*[_POINTER] * 4, _WORD]).as_pointer())
        return builder.call(function, [*[builder.inttoptr(arg, _POINTER) for arg in args[1:5]], args[5]])

    return types.int64(*[types.int64] * 6), generate


def _prefetch(typing: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [_POINTER, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.inttoptr(args[0], _POINTER), flag(0), flag(3), flag(1)])
        return context.get_dummy_value()

    return types.void(types.int64), generate


call_successors = intrinsic(_call_successors)
prefetch = intrinsic(_prefetch)
