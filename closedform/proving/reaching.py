"""That every state of the invariant is reached from the start.

With unbounded levels, states that are never reached can feed the others from infinity. A formula may then balance on
the invariant and not on the chain.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import partial

from closedform.proving import terms as t
from closedform.proving.argument import Argument
from closedform.proving.flows import Flow, inflow
from closedform.proving.invariants import measures
from closedform.proving.marginals import at_start
from closedform.proving.normal import holds, suppose
from closedform.proving.printing import text
from closedform.proving.stores import Store
from closedform.proving.terms import ONE, Term

_MOST_ORDERS = 24


def ascends(argument: Argument) -> bool:
    """Whether each state but the start is entered from one with a lower list of totals, in lexicographic order."""
    system = argument.system
    if any(store.rows for store in system.stores):
        return False
    flows = [inflow(move, ONE, argument.invariant) for move in system.moves if move.changes]
    totals = list(measures(system))
    arrays = [store for store in system.stores if store.shape == "array"]
    orders = [totals, totals[::-1], *itertools.islice(itertools.permutations(totals), _MOST_ORDERS)]
    orders += [[store.each("sum", partial(_weighted, store)), *totals] for store in arrays]
    for order in dict.fromkeys(map(tuple, orders)):
        rising = _rising(argument, flows, order)
        if holds(at_start(argument), suppose(argument.states, *map(_never, rising))):
            rank = ", ".join(map(text, order))
            words = f"Every state of the invariant but the start is entered from one with a lower ({rank})"
            argument.steps.append((f"{words}, in lexicographic order. So all of them are reachable.", None))
            return True
    return False


def _weighted(store: Store, position: Term) -> Term:
    return (position + 1) * store.cell("", position)


def _rising(argument: Argument, flows: Sequence[Flow], order: Sequence[Term]) -> list[Flow]:
    found = []
    for flow in flows:
        entered = suppose(argument.states, _enters(flow))
        for total in order:
            gain = total - flow.read(total)
            if holds(t.lt(0, gain), entered):
                found.append(flow)
                break
            if not holds(t.le(0, gain), entered):
                break
    return found


def _enters(flow: Flow) -> Term:
    return t.both(*[choice.in_range for choice in flow.choices], flow.condition, t.ne(flow.amount, 0))


def _never(flow: Flow) -> Term:
    claim = t.negation(_enters(flow))
    for symbol, low, stop, _ in reversed(flow.choices):
        if low is None or stop is None:
            return t.TRUE
        claim = t.fold("all", low, stop, t.close(symbol, claim))
    return claim
