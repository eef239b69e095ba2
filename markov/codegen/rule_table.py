"""The rules of a large program as nodes. The frame of their walk holds the outputs of the successor function."""

from __future__ import annotations

import itertools
from functools import cache, partial

from markov.codegen.actions import cells, operand
from markov.codegen.emitter import Emitter
from markov.codegen.ir import Function, Slot, double
from markov.codegen.moves import FULL, emit_rate, emit_rule, is_plain_rate, new_move
from markov.codegen.nodes import Guarded, Nodes
from markov.codegen.templates import unsigned
from markov.codegen.walker import END, OPERANDS
from markov.ground.program import GroundRule
from markov.ground.terms import Term

_FRAME = {"%targets": "ptr", "%rates": "ptr", "%rules": "ptr", "%room": "i64"}
_COUNT, _TARGET = len(_FRAME), len(_FRAME) + 1


def walk_rules(nodes: Nodes, main: Function, rules: list[GroundRule]) -> None:
    """Finish the successor function."""
    items = [
        Guarded(tests, list(group)) for tests, group in itertools.groupby(enumerate(rules), lambda pair: pair[1].tests)
    ]
    start = nodes.each(items, _Moves(nodes), END, ordered=True)
    code, frame = Emitter(nodes.module, main), main.allocate(f"[{_TARGET + 1} x i64]")
    cells(code, frame, [*_FRAME.values(), "i64"]).set((*_FRAME, "0"))
    status = main.let(f"call i64 @walk(ptr %state, ptr %cache, ptr {frame}, i64 {start})")
    count = cells(code, frame, ["i64"], _COUNT).get()
    main.do(f"ret i64 {code.pick(main.let(f'icmp slt i64 {status}, 0'), ['i64'], (status,), count)[0]}")


def _rate_bits(rate: Term) -> int | None:
    return int(double(float(rate.data)), 16) if is_plain_rate(rate) else None


class _Moves:
    def __init__(self, nodes: Nodes) -> None:
        self._nodes = nodes
        self._rate_bits = cache(_rate_bits)

    def __call__(self, rules: list[tuple[int, GroundRule]], onward: int) -> int:
        """Rules whose first tests have passed."""
        for number, rule in reversed(rules):
            if all(item.is_plain for item in rule.assignments):
                onward = self._steps(number, rule, len(rule.tests), onward)
            else:
                onward = self._nodes.act(partial(_whole_rule, number, rule), onward, onward)
        return onward

    def _steps(self, number: int, rule: GroundRule, depth: int, onward: int) -> int:
        if depth == len(rule.steps):
            return self._move(number, rule, onward)
        step, rest = rule.steps[depth], partial(self._steps, number, rule, depth + 1)
        if step.op == "index":
            return self._nodes.loop(step, rest, onward)
        return self._nodes.test(step, rest(onward), onward)

    def _move(self, number: int, rule: GroundRule, onward: int) -> int:
        nodes, node = self._nodes, onward
        for column, position, value, *_ in reversed(rule.assignments):
            word, shift, mask = nodes.module.packing.field(column, position.data)
            keep = unsigned(~(mask << shift))
            if value.constant and column.low <= value.data <= column.high:
                node = nodes.act(_set_constant, node, node, (word, keep, (value.data - column.low) << shift))
            else:
                operands = word, keep, shift, unsigned(column.low), column.high - column.low
                node = nodes.act(_set, node, node, operands, value)
        if bits := self._rate_bits(rule.rate):
            return nodes.act(_move_at_constant, node, onward, (number, bits))
        return nodes.act(_move, node, onward, (number,), rule.rate)


def _outputs(code: Emitter) -> Slot:
    """Give the outputs their usual names, and return the count of moves."""
    function = code.function
    for offset, (name, kind) in enumerate(_FRAME.items()):
        function.do(f"{name} = load {kind}, ptr {function.at('i64', '%frame', offset)}")
    with function.scope() as onward:
        function.do(f"br label %{onward}\nfull: ret i64 {FULL}\n{function.label()}:")
    return cells(code, "%frame", ["i64"], _COUNT)


def _whole_rule(number: int, rule: GroundRule, code: Emitter) -> None:
    emit_rule(code, _outputs(code), number, rule, len(rule.tests))


def _move(code: Emitter, rate: Term) -> None:
    _start(code, emit_rate(code, rate, "no"))


def _move_at_constant(code: Emitter) -> None:
    _start(code, cells(code, "%node", ["double"], OPERANDS + 1).get()[0])


def _start(code: Emitter, rate: str) -> None:
    number = code.let(f"trunc i64 {operand(code, OPERANDS)} to i32")
    with new_move(code, _outputs(code), number, rate) as target:
        cells(code, "%frame", ["ptr"], _TARGET).set((target,))


def _set(code: Emitter, value: Term) -> None:
    shift, low, span = cells(code, "%node", ["i64"] * 3, OPERANDS + 2).get()
    offset = code.let(f"sub i64 {code.integer(value)}, {low}")
    code.function.only_if(code.let(f"icmp ule i64 {offset}, {span}"))
    _store(code, code.let(f"shl i64 {offset}, {shift}"))


def _set_constant(code: Emitter) -> None:
    _store(code, operand(code, OPERANDS + 2))


def _store(code: Emitter, bits: str) -> None:
    word, keep = cells(code, "%node", ["i64"] * 2, OPERANDS).get()
    (target,) = cells(code, "%frame", ["ptr"], _TARGET).get()
    cell = Slot(code.function, [("i64", code.function.at("i64", target, word))])
    cell.set((code.let(f"or i64 {code.let(f'and i64 {cell.get()[0]}, {keep}')}, {bits}"),))
