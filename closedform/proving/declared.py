"""The partial balances that a user declares, as claims to prove."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import Any

from closedform.check.balance import DETAILED, Balance
from closedform.proving import terms as t
from closedform.proving.argument import Argument
from closedform.proving.balancing import Label, sorted_by
from closedform.proving.flows import Flow
from closedform.proving.moves import Move, summed
from closedform.proving.normal import suppose
from closedform.proving.obligations import require, vanishes
from closedform.proving.stores import View, moved
from closedform.proving.terms import ZERO, Term, Unsupported
from markov import Expr


def prove_balance(argument: Argument, balance: Balance) -> None:
    if balance is DETAILED:
        _detailed(argument)
        return
    group = argument.flows(balance.name, loops=True)
    labels = {flow: _label(argument, balance.sides[flow.inward], flow) for flow in group.flows}
    shapes = list(dict.fromkeys(label[0] for label in labels.values() if label))

    def named(flow: Flow) -> Label | None:
        """Labels of different forms, such as a number and a pair, never meet."""
        label = labels[flow]
        return label and ("the label" + "'" * shapes.index(label[0]) if label[1] or len(shapes) > 1 else "", label[1])

    if len({names for shape in shapes for names in _names(shape) if names}) > 1:
        raise Unsupported(f"the labels of {balance.name} are names from different lists")
    for part in sorted_by(group, named, "for {}"):
        argument.equations += argument.balancer().close(part)


def is_complete(argument: Argument, balance: Balance) -> bool:
    """Whether every move counts on both sides, so that the equations of a state add up to its global balance."""
    if balance is DETAILED:
        return True
    names = {move.name for move in argument.system.moves}
    return len(balance.sides) == 2 and all(None in side or names <= side.keys() for side in balance.sides)


def _label(argument: Argument, side: dict[str | None, Any], flow: Flow) -> Label | None:
    if flow.move.name not in side and None not in side:
        return None
    shape, terms = _read(argument, side.get(flow.move.name, side.get(None)), flow.move)
    return shape, tuple(map(flow.read, terms))


def _read(argument: Argument, label: Any, move: Move) -> tuple[Hashable, tuple[Term, ...]]:
    """The form of a label, and its terms."""
    if label is None or isinstance(label, tuple | list):
        parts = [_read(argument, part, move) for part in label or ()]
        return tuple(shape for shape, _ in parts), tuple(term for _, terms in parts for term in terms)
    if isinstance(label, int):
        return "", (t.const(int(label)),)
    if isinstance(label, str):
        found = [expr for expr in move.reader.choices if expr.op == "index" and expr.data == label]
        label = found[0] if len(found) == 1 else None
    if not isinstance(label, Expr):
        raise Unsupported("a label of a balance is a Python function, or is not one index or expression")
    what = f"the label of rule {move.name!r} has a value"
    require(move.reader.defined(label), suppose(argument.states, move.fires), what)
    return repr(label.names) if label.names else "", (move.reader.number(label),)


def _names(shape: Hashable) -> list[Hashable]:
    return [names for part in shape for names in _names(part)] if isinstance(shape, tuple) else [shape]


def _detailed(argument: Argument) -> None:
    """For each move, all the flow between its two ends is the same in both directions."""
    moves = [move for move in argument.system.moves if move.changes]
    for move in moves:
        there = move.successor
        forth = t.add(*[_between(argument, other, {}, there) for other in moves])
        back = t.add(*[_between(argument, other, there, {}) for other in moves])
        vanishes(
            forth - back, suppose(argument.states, move.fires), f"detailed balance of {move.name!r}", argument.laws
        )
    argument.steps.append(("Detailed balance holds: between the two ends of each move, the flows are equal.", None))


def _between(argument: Argument, move: Move, source: View, target: View) -> Term:
    """The flow by one move. The views mention the choices of another, so this move's own are renamed."""
    renamed = {choice.symbol: t.scratch() for choice in move.choices}

    def here(term: Term) -> Term:
        return moved(t.substitute(term, renamed), source)

    def equal(term: Term) -> Term:
        return t.eq(here(moved(term, move.successor)), moved(term, target))

    def same_cells(store: Any, *row: Term) -> Term:
        def same_cell(i: Term) -> Term:
            return t.both(*[equal(store.cell(name, i, *row)) for name in store.ranges])

        length = store.length(*row)
        return t.both(equal(length), t.over("all", ZERO, moved(length, target), same_cell))

    arrives = [store.each_row("all", partial(same_cells, store)) for store in argument.system.stores]
    flow = here(t.mul(argument.weight, move.rate, move.weight))
    own = [
        c._replace(symbol=renamed[c.symbol], low=c.low and here(c.low), stop=c.stop and here(c.stop))
        for c in move.choices
    ]
    return summed(own, t.ite(t.both(here(t.both(move.guard, move.allowed)), *arrives), flow, ZERO))
