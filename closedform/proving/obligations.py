"""What a proof needs besides balance: no move leaves the invariant, and nothing in it is an error."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from closedform.proving import terms as t
from closedform.proving.context import Context
from closedform.proving.evaluating import Point
from closedform.proving.flows import outflow
from closedform.proving.identities import leftover
from closedform.proving.lemmas import rising
from closedform.proving.moves import Move
from closedform.proving.normal import cases, decide, goals, holds, suppose, value
from closedform.proving.stores import moved, reads_state
from closedform.proving.system import System
from closedform.proving.terms import ONE, ZERO, Term


class Open(Exception):
    """A case that could not be closed. It refutes nothing: its state may be unreachable."""

    def __init__(self, what: str, case: Context, since: Context, left: Term | None = None) -> None:
        super().__init__(what)
        self.what, self.case, self.conditions, self.left = what, case, case.since(since), left


class Needs(Exception):
    """A condition on the parameters, without which a rate would be negative or something would have no value."""

    def __init__(self, condition: Term) -> None:
        self.condition = condition


def require(claim: Term, context: Context, what: str, needs: Callable[[Open], Term | None] | None = None) -> None:
    """Prove a claim. `needs` may find an assumption that rules out a case in which it fails."""
    if holds(claim, context):
        return
    pending = list(goals(claim, context))
    while pending:
        goal, inner = pending.pop(0)
        if goal.op == "and":
            pending += [(part, inner) for part in goal.args]
        elif not holds(goal, inner):
            for case, true in cases(partial(decide, goal), inner):
                if not true and not case.impossible:
                    failure = Open(what, case, context)
                    raise Needs(condition) if needs and (condition := needs(failure)) else failure


def vanishes(term: Term, context: Context, what: str, laws: Sequence[Term]) -> None:
    for case, left in cases(lambda case: leftover(term, case, laws), context):
        if left.number and not case.impossible:
            raise Open(what, case, context, left.term)


def closure(system: System, invariant: Term, parameters: Context, states: Context) -> None:
    require(moved(invariant, system.start), parameters, "the start lies in the invariant")
    for move in system.moves:
        if move.changes:
            what = f"rule {move.name!r} keeps the ranges and the invariant"
            kept, firing = moved(invariant, move.successor), suppose(states, move.fires)
            try:
                require(kept, firing, what)
            except Open:  # the solver does not see where a rate such as 1 - n / K is 0 until it is factored
                for case, rate in cases(partial(value, move.rate), firing):
                    if rate.number:
                        require(kept, suppose(case, *[t.ne(factor, 0) for factor in rate.factors]), what)


def no_errors(system: System, states: Context, laws: Sequence[Term]) -> None:
    needs = partial(needed, system)
    require(system.harmless, states, "the model's invariants have a value")
    for move in system.moves:
        rule = f"rule {move.name!r}"
        require(move.before, states, f"the guard of {rule} has a value", needs)
        enabled = suppose(states, move.in_range, move.guard)
        require(move.during, enabled, f"the rate of {rule} has a value", needs)
        require(t.le(0, move.rate), enabled, f"the rate of {rule} is not negative", partial(_for_sign, system, move))
        require(
            move.after,
            suppose(enabled, t.ne(move.rate, 0), t.ne(move.weight, 0)),
            f"{rule} can make its updates",
            needs,
        )
    if system.spec.kind == "dtmc":
        total = t.add(*[outflow(move, ONE).term for move in system.moves])
        if not system.spec.stay:
            vanishes(total - 1, states, "the probabilities sum to 1", laws)
            return
        for case, rest in cases(lambda case: leftover(-total + 1, case, laws), states):
            require(t.le(0, rest.term), case, "the probabilities sum to 1 or less", needs)


def needed(system: System, failure: Open) -> Term | None:
    """That a function never falls; or, if the example meets it, a condition on rates or that a list is long enough."""
    point = Point(system.symbols, system.symbols.values)
    for test in reversed(failure.conditions):
        for name in dict.fromkeys(p.data[1] for p in t.parts(test) if p.op == "app" and p.data[0] == "function"):
            if failure.case.given(rising(name)).impossible:
                return rising(name)
        for condition in filter(None, [_on_rates(test), *_on_lengths(system, test)]):
            if point.meets(condition) and (condition.op == "all" or failure.case.given(condition).impossible):
                return condition
    return None


def not_vanishing(system: System, failure: Open) -> Term | None:
    """Like `needed`, but only a condition without which some rule has the rate 0 in all states, such as p != 1."""
    if (condition := needed(system, failure)) is None:
        return None
    otherwise = suppose(failure.case, t.negation(condition))
    parts = [part for move in system.moves for part in _differences(move.rate)]
    return condition if any(holds(t.eq(part, 0), otherwise) for part in parts) else None


def _for_sign(system: System, move: Move, failure: Open) -> Term | None:
    """Failing all else, that a part of the rate such as 1 - p has the sign that it has in the example."""
    if condition := needed(system, failure):
        return condition
    point = Point(system.symbols, system.symbols.values)
    for part in _differences(move.rate):
        for condition in filter(None, (_on_rates(t.le(part, 0)), _on_rates(t.le(0, part)))):
            if point.meets(condition) and not holds(condition, failure.case.general):
                return condition
    return None


def _differences(rate: Term) -> list[Term]:
    """The sums in a rate that read no state."""
    return [part for part in t.parts(rate, inside=False) if part.op == "add" and not reads_state(part)]


def _on_lengths(system: System, test: Term) -> Iterator[Term]:
    sizes = [end for store in system.stores for _, end in store.ranges.values()]
    sizes += [end for store in system.stores for end in (store.rows, store.size, store.size + 1)]
    sizes += [choice.stop for move in system.moves for choice in move.choices]
    lengths = sorted((symbol for symbol in test.free if symbol.data[0] in ("extent", "columns")), key=lambda x: x.key)
    for size in (size for size in sizes if size and not reads_state(size) and size.free):
        if all(symbol.data[0] != "local" for symbol in size.free):
            yield from (t.le(size, length) for length in lengths if length not in size.free)


def _on_rates(test: Term) -> Term | None:
    """The opposite of a comparison, if it is about rates alone. It never bounds a size."""
    found = list(t.parts(test))
    rates = [p for p in found if p.op in ("var", "app") and p.sort == "real" and p.data[0] in ("parameter", "table")]
    if not rates or reads_state(test):
        return None
    condition = t.negation(test)
    for index in [symbol for symbol in test.free if symbol.data[0] in ("local", "index")]:
        reads = [(p, p.args.index(index)) for p in found if p.op == "app" and p.data[0] == "table" and index in p.args]
        if not reads:
            return None
        stop = t.var("columns" if reads[0][1] else "extent", reads[0][0].data[1])
        condition = t.fold("all", ZERO, stop, t.close(index, condition))
    return condition
