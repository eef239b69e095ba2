"""Compiled code that divides the probabilities of a row by their sum, where that is close to 1."""

from __future__ import annotations

from markov.codegen.ir import Function, double
from markov.ground.slack import ROW_SLACK

_WINDOW = ROW_SLACK * 0.75  # wider than that of the kernels, which hand the other rows to the interpreter


def rescaling(inner: str, *, stay: bool) -> str:
    """An `@entry` that calls the successor function `inner`. With `stay`, only a sum above 1 is rescaled."""
    arguments = "ptr %state, ptr %targets, ptr %rates, ptr %rules, i64 %room"
    code = Function(f"i64 @entry({arguments})")
    count = code.let(f"call i64 {inner}({arguments})")
    sums = code.slot(["double", "double"], (double(0), double(0)))
    with code.loop("0", count) as move:  # Knuth's two-sum, so that a long row is as accurate as a short one
        rate, (total, lost) = code.let(f"load double, ptr {code.at('double', '%rates', move)}"), sums.get()
        added = code.let(f"fadd double {total}, {rate}")
        shifted = code.let(f"fsub double {added}, {total}")
        first = code.let(f"fsub double {total}, {code.let(f'fsub double {added}, {shifted}')}")
        error = code.let(f"fadd double {first}, {code.let(f'fsub double {rate}, {shifted}')}")
        sums.set((added, code.let(f"fadd double {lost}, {error}")))
    total = code.let("fadd double {}, {}".format(*sums.get()))
    above = code.let(f"fcmp oge double {total}, {double(1 if stay else 1 - _WINDOW)}")
    below = code.let(f"fcmp ole double {total}, {double(1 + _WINDOW)}")
    with code.when(code.let(f"and i1 {above}, {below}")), code.loop("0", count) as move:
        cell = code.at("double", "%rates", move)
        share = code.let(f"fdiv double {code.let(f'load double, ptr {cell}')}, {total}")
        code.do(f"store double {share}, ptr {cell}")
    code.do(f"ret i64 {count}")
    return code.text()
