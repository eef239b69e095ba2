"""A rule as LLVM instructions, in a function that has `%targets`, `%rates`, `%rules`, `%room` and a label `full`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from markov.arithmetic.floats import LARGEST
from markov.codegen.emitter import Emitter
from markov.codegen.ir import Slot, double
from markov.codegen.reals import REALS
from markov.ground.program import GroundRule
from markov.ground.terms import Term
from markov.ground.updates import Assignment

FULL = -2
_MANY_LOOPS = 5  # as synchronised modules make. A factor computed early may fail where a later test would skip it


def emit_rule(code: Emitter, count: Slot, number: int, rule: GroundRule, depth: int) -> None:
    _emit_steps(code, count, number, rule, depth, *_staged(rule))


def _emit_steps(
    code: Emitter, count: Slot, number: int, rule: GroundRule, depth: int, rate: Term, stages: dict[Term, Term]
) -> None:
    function = code.function
    with function.scope() as skip:
        for deeper, step in enumerate(rule.steps[depth:], depth + 1):
            if step.op == "index":
                if step in stages:
                    code.value(stages[step], REALS)
                with function.loop(*[code.integer(bound) for bound in step.args]) as code.indices[step]:
                    _emit_steps(code, count, number, rule, deeper, rate, stages)
                return
            function.only_if(code.truth(step), skip)
        with new_move(code, count, str(number), emit_rate(code, rate, skip)) as target:
            for assignment in rule.assignments:
                _emit_assignment(code, assignment, target)


def _staged(rule: GroundRule) -> tuple[Term, dict[Term, Term]]:
    """A rate that is a product over many loops, regrouped, and the part of it to compute before each loop."""
    loops, rate = [step for step in rule.steps if step.op == "index"], rule.rate
    product = rate.args[0] if rate.op == "div" else rate
    if len(loops) < _MANY_LOOPS or product.op != "mul" or product.kind != "real":
        return rate, {}
    stages, known, waiting = dict[Term, Term](), list[Term](), list(product.args)
    for outer, loop in enumerate(loops):
        ready = [factor for factor in waiting if factor.free and factor.free <= set(loops[:outer])]
        if ready:
            waiting = [factor for factor in waiting if factor not in ready]
            stages[loop] = _like(product, *known, *ready)
            known = [stages[loop]]
    product = _like(product, *known, *waiting)
    return _like(rate, product, rate.args[1]) if rate.op == "div" else product, stages


def _like(term: Term, *args: Term) -> Term:
    return Term(term.op, args, term.data, term.kind, term.low, term.high)


@contextmanager
def new_move(code: Emitter, count: Slot, number: str, rate: str) -> Iterator[str]:
    """Yields the address of the move's target, which starts as a copy of the state."""
    function, words = code.function, code.module.packing.words
    (move,) = count.get()
    function.only_if(code.let(f"icmp slt i64 {move}, %room"), "full")
    target = function.at(f"[{words} x i64]", "%targets", move)
    function.do(f"call void @llvm.memcpy.p0.p0.i64(ptr {target}, ptr %state, i64 {8 * words}, i1 false)")
    yield target
    function.do(f"store double {rate}, ptr {function.at('double', '%rates', move)}")
    function.do(f"store i32 {number}, ptr {function.at('i32', '%rules', move)}")
    count.set((code.let(f"add i64 {move}, 1"),))


def is_plain_rate(term: Term) -> bool:
    return term.constant and 1 / LARGEST < term.data < LARGEST


def emit_rate(code: Emitter, term: Term, skip: str) -> str:
    if is_plain_rate(term):
        return double(float(term.data))
    rate = REALS.rounded(code, term)
    code.function.only_if(code.let(f"fcmp one double {rate}, 0.0"), skip)
    code.function.only_if(code.let(f"fcmp ogt double {rate}, {double(1 / LARGEST)}"))
    return rate


def _emit_assignment(code: Emitter, assignment: Assignment, target: str) -> None:
    column, value, function = assignment.column, assignment.value, code.function

    def store() -> None:
        position, cell = code.integer(assignment.position), code.integer(value)
        if value.low < column.low or value.high > column.high:
            offset = code.let(f"sub i64 {cell}, {column.low}")
            function.only_if(code.let(f"icmp ule i64 {offset}, {column.high - column.low}"))
        code.write(column, position, cell, target)

    if assignment.loop:
        with function.loop("0", code.integer(assignment.position.args[1])) as code.indices[assignment.position]:
            store()
    elif assignment.condition.constant:
        store()
    else:
        with function.when(code.truth(assignment.condition)):
            store()
