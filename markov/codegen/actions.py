"""The code of the nodes that are not tests. It has `%node` and `%frame` at hand, and may leave by the label `no`."""

from __future__ import annotations

from collections.abc import Sequence

from markov.codegen.emitter import SHARED_CELLS, Arithmetic, Emitter
from markov.codegen.fractions import FRACTIONS
from markov.codegen.integers import INTEGERS
from markov.codegen.ir import Slot, Value
from markov.codegen.reals import REALS
from markov.codegen.walker import EXACT, NO, OPERANDS, YES
from markov.ground.terms import Term


def cells(code: Emitter, base: str, kinds: Sequence[str], first: int = 0) -> Slot:
    return Slot(code.function, [(kind, code.function.at("i64", base, n)) for n, kind in enumerate(kinds, first)])


def operand(code: Emitter, offset: object) -> str:
    return code.let(f"load i64, ptr {code.function.at('i64', '%node', offset)}")


def leave(code: Emitter) -> None:
    code.function.do(f"ret i64 {operand(code, YES)}\nno:")
    code.function.do(f"ret i64 {operand(code, NO)}")


def hole(code: Emitter, term: Term, arithmetic: Arithmetic) -> Value | None:
    """The value of a term that `Templates` has left open."""
    op, at = term.op, term.data
    if op == "whole":
        return (operand(code, at),)
    if op == "real":
        first = at + len(REALS.kinds) * (arithmetic is FRACTIONS)
        return arithmetic.admit(code, cells(code, "%node", arithmetic.kinds, first).get())
    if op == "counter":
        return _word(code, "%cache", at).get()
    if op == "cell":
        shift, mask, low = cells(code, "%node", ["i64"] * 3, at + 1).get()
        bits = code.let(f"lshr i64 {_word(code, '%state', at).get()[0]}, {shift}")
        return (code.let(f"add i64 {code.let(f'and i64 {bits}, {mask}')}, {low}"),)
    return walked(code, arithmetic, operand(code, at), operand(code, at + 1)) if op == "walk" else None


def walked(code: Emitter, arithmetic: Arithmetic, start: object, cell: object) -> Value:
    frame, exact = code.function.allocate(f"[{EXACT + 1} x i64]"), int(arithmetic is FRACTIONS)
    if exact:
        cached = code.let(f"icmp sge i64 {cell}, 0")
        (cell,) = code.pick(cached, ["i64"], (code.let(f"add i64 {cell}, {SHARED_CELLS}"),), (str(cell),))
    status = code.let(f"call i64 @sum(ptr %state, ptr %cache, ptr {frame}, i64 {start}, i64 {cell}, i64 {exact})")
    code.function.only_if(code.let(f"icmp eq i64 {status}, 0"))
    return cells(code, frame, arithmetic.kinds).get()


def decide(code: Emitter, term: Term) -> None:
    code.function.only_if(code.truth(term), "no")


def add_whole(code: Emitter, term: Term) -> None:
    """The whole sum is known to fit a word."""
    total = cells(code, "%frame", INTEGERS.kinds)
    total.set((code.let(f"add i64 {code.integer(term)}, {total.get()[0]}"),))


def add_real(code: Emitter, term: Term) -> None:
    (exact,) = cells(code, "%frame", ["i64"], EXACT).get()
    modes: tuple[Arithmetic, ...] = (REALS, FRACTIONS)
    for mode, arithmetic in enumerate(modes):
        with code.function.when(code.let(f"icmp eq i64 {exact}, {mode}")):
            total = cells(code, "%frame", arithmetic.kinds)
            total.set(arithmetic.combine(code, term, "add", total.get(), code.value(term, arithmetic)))


def jump(code: Emitter, position: Term) -> None:
    """The operands are a count, and so many nodes."""
    option = code.integer(position)
    code.function.only_if(code.let(f"icmp ult i64 {option}, {operand(code, OPERANDS)}"))
    target = operand(code, code.let(f"add i64 {option}, {OPERANDS + 1}"))
    code.function.do(f"ret i64 {target}\n{code.function.label()}:")


def keep(code: Emitter, term: Term) -> None:
    _word(code, "%cache", OPERANDS).set((code.integer(term),))


def count(code: Emitter) -> None:
    """A turn of a loop. The operands say where the cache has its next position and its end, and where the index."""
    base = code.function.at("i64", "%cache", operand(code, OPERANDS))
    position, stop = cells(code, base, ["i64"] * 2).get()
    code.function.only_if(code.let(f"icmp slt i64 {position}, {stop}"), "no")
    cells(code, base, ["i64"]).set((code.let(f"add i64 {position}, 1"),))
    _word(code, "%cache", OPERANDS + 1).set((position,))


def _word(code: Emitter, base: str, offset: int) -> Slot:
    """The word that an operand points to."""
    return Slot(code.function, [("i64", code.function.at("i64", base, operand(code, offset)))])
