"""Finds a set of states that no move leaves. Candidates are only guesses: those that some move breaks are dropped."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial

from flint import fmpq, fmpq_mat

from closedform.proving import ratios
from closedform.proving import terms as t
from closedform.proving.context import Context
from closedform.proving.identities import leftover
from closedform.proving.moves import Move
from closedform.proving.normal import cases, holds, lowered, suppose, value
from closedform.proving.stores import Store, moved, reads_state
from closedform.proving.system import System
from closedform.proving.terms import ZERO, Rational, Term, Unsupported

_FEW = 6  # values of a cell that are told apart
_MOST_IMPLICATIONS = 600


def inductive(system: System, hints: Sequence[Term], context: Context) -> list[Term]:
    """Conditions that hold at the start and, with the ranges and the model's invariants, after every move."""
    base = suppose(context, system.in_range, system.declared)
    guesses = [*hints, *_bounds(system, base), *_conserved(system, base), *_ties(system), *_implications(system)]
    kept = [guess for guess in dict.fromkeys(guesses) if guess.op != "truth" and _is_closed(guess)]
    kept = _surviving(kept, [moved(guess, system.start) for guess in kept], context)
    obvious = set(_surviving(kept, kept, base))
    kept = [guess for guess in kept if guess not in obvious]
    stable, moves = 0, [move for move in system.moves if move.changes]
    for move in itertools.cycle(moves):
        if stable >= len(moves) or not kept:
            break
        firing = suppose(suppose(base, *kept), move.fires)
        before, kept = kept, _surviving(kept, [moved(guess, move.successor) for guess in kept], firing)
        stable = stable + 1 if len(kept) == len(before) else 0
    needed: list[Term] = []
    while kept:
        needed.append(kept.pop(0))
        implied = set(_surviving(kept, kept, base := suppose(base, needed[-1])))
        kept = [guess for guess in kept if guess not in implied]
    return needed


def _surviving(guesses: list[Term], claims: list[Term], context: Context) -> list[Term]:
    simple = {claim: lowered(claim, context) for claim in claims if "all" not in claim.kinds}
    certain = set(context.certain(list(dict.fromkeys(simple.values()))))
    pairs = zip(guesses, claims, strict=True)
    return [guess for guess, claim in pairs if (simple[claim] in certain if claim in simple else holds(claim, context))]


def _is_closed(guess: Term) -> bool:
    return all(symbol.data[0] != "local" for symbol in guess.free) and reads_state(guess)


def for_all(move: Move, guess: Term) -> Term:
    for symbol, low, stop, _ in reversed(move.choices):
        if symbol in guess.free and low and stop:
            guess = t.fold("all", low, stop, t.close(symbol, guess))
    return guess


def _comparisons(condition: Term) -> Iterator[Term]:
    """Whole terms that a condition compares with 0, each signed so that the condition asks for 0 or less."""
    if condition.op in ("and", "or"):
        for part in condition.args:
            yield from _comparisons(part)
    elif (inner := condition.args[0] if condition.op == "not" else condition).op in ("le", "eq"):
        if inner.op == "eq":
            yield from (inner.args[0], -inner.args[0])
        else:
            yield inner.args[0] if inner is condition else -inner.args[0] + int(inner.args[0].sort == "int")


def _bounds(system: System, base: Context) -> Iterator[Term]:
    """Each constraint, each guard as it stands after its move, and that each factor of a rate is not negative."""
    yield from (t.negation(system.reader.outcome(condition, False)) for condition in system.spec.constraints)
    for move in system.moves:
        limits = [choice.symbol - choice.stop + 1 for choice in move.choices if choice.stop and choice.kind == "index"]
        for excess in filter(reads_state, [*_comparisons(move.guard), *limits]):
            gain = moved(excess, move.successor) - excess
            with suppress(Unsupported):
                steps = {r.term for _, r in cases(partial(value, gain), suppose(base, move.in_range, move.guard))}
                for step in sorted(steps, key=lambda step: step.key):
                    if step is not ZERO and not reads_state(step):
                        yield for_all(move, t.le(excess - step, 0))
            yield from (for_all(move, t.le(excess, slack)) for slack in (0, 1))
        for factor in t.parts(move.rate, inside=False):
            if factor.op == "add":
                yield from (for_all(move, t.le(0, side)) for side in (factor, -factor))
        yield from _entries(move)


def _entries(move: Move) -> Iterator[Term]:
    """What the guard says of a cell that is set, or of an entry that is inserted, may stay true of it."""
    symbols = {choice.symbol for choice in move.choices}
    for action, store, place, values in move.changes:
        if store.shape == "array" and action in ("set", "add") and symbols.issuperset(place):
            cell = store.cell("", *place)
            marked = t.eq(cell, values[""]) if action == "set" else t.ne(cell, store.ranges[""][0])
            yield from (for_all(move, t.implies(marked, part)) for part in t.conjuncts(move.guard))
        if action == "insert":
            ranges = [choice.in_range for choice in move.choices if choice.kind == "index"]
            facts = [part for part in t.conjuncts(t.both(*ranges, move.guard)) if not reads_state(part)]

            def of_entry(fact: Term, *at: Term, store: Store = store, values: dict[str, Term] = values) -> Term:
                return t.substitute(fact, {v: store.cell(name, *at) for name, v in values.items() if v in symbols})

            yield from (store.each("all", partial(of_entry, fact)) for fact in facts)
            for name, new in values.items():
                if new not in symbols and new.op != "const" and not reads_state(new):
                    yield store.each("all", lambda *at: t.le(store.cell(name, *at), of_entry(new, *at)))  # noqa: B023


def _levels(system: System, store: Store, name: str) -> list[Term]:
    """The values of a field that are worth counting."""
    low, stop = store.ranges[name]
    if stop and (count := stop - low).op == "const" and count.data <= _FEW:
        return [low + k for k in range(count.data)]
    changes = [change for move in system.moves for change in move.changes if change.store is store]
    marks = [c.values[name] for c in changes if c.action == "set" and name in c.values and store.shape == "array"]
    return [mark for mark in dict.fromkeys(marks) if mark.op == "const"]


def measures(system: System) -> Iterator[Term]:
    """The length of each sequence, and the total of each field."""
    for store in sorted(system.stores, key=lambda store: store.shape != "sequence"):
        if store.shape == "sequence":
            yield store.each_row("sum", store.length)
        yield from (store.each("sum", partial(store.cell, name)) for name in store.ranges)


def _count(store: Store, name: str, level: Term) -> Term:
    return store.each("sum", lambda *at: t.indicator(t.eq(store.cell(name, *at), level)))


def _conserved(system: System, base: Context) -> Iterator[Term]:
    """Each combination of totals and counts that no move changes."""
    totals = list(measures(system))
    for store in system.stores:
        for name, (low, stop) in store.ranges.items():
            if not stop or stop - low is not t.const(2):
                totals += [_count(store, name, level) for level in _levels(system, store, name)]
    rows: list[list[Rational]] = []
    for move in system.moves if len(totals) > 1 or system.stores[0].shape == "array" else ():
        gains = [moved(total, move.successor) - total for total in totals]
        for _, found in cases(partial(_gains, gains), suppose(base, move.fires)):
            rows += [[gain.get(key, 0) for gain in found] for key in dict.fromkeys(k for gain in found for k in gain)]
    if rows:
        matrix = fmpq_mat([[fmpq(n.numerator, n.denominator) for n in row] for row in rows]).numer_denom()[0]
        kernel, count = matrix.nullspace()
        for column in range(count):
            weights = [int(kernel[rank, column]) for rank in range(len(totals))]
            total = t.add(*[part * (w // math.gcd(*weights)) for part, w in zip(totals, weights, strict=True)])
            yield t.eq(total, moved(total, system.start))
    else:
        yield from (t.eq(total, moved(total, system.start)) for total in totals)


def _gains(gains: list[Term], context: Context) -> list[dict[Term, Rational]]:
    found = [value(gain, context) for gain in gains]
    found = [leftover(ratio.term, context) if ratio.factors else ratio for ratio in found]
    return [ratios.monomials(ratios.factored(ratio.term)) for ratio in found]


def _ties(system: System) -> Iterator[Term]:
    """A value may stand in a sequence once at most, or as often as its cell of an array says."""
    for _, low, stop, count in _searched(system):
        yield t.over("all", low, stop, lambda s: t.le(count(s), 1))  # noqa: B023
    arrays = [store for store in system.stores if store.shape == "array" and not store.rows]
    for sequence, array in itertools.product([s for s in system.stores if s.shape == "sequence"], arrays):
        for name in [name for name, span in sequence.ranges.items() if span == (ZERO, array.size)]:
            yield from (part for pair in tied(system, sequence, name, array) for part in pair)


def double_counts(system: System) -> Term:
    """True of every state in range: the counts of all the values of a field add up to the length."""
    return t.both(*[t.eq(q.length(), t.over("sum", low, stop, count)) for q, low, stop, count in _searched(system)])


def _searched(system: System) -> Iterator[tuple[Store, Term, Term, Callable[[Term], Term]]]:
    for sequence in (store for store in system.stores if store.shape == "sequence" and not store.rows):
        for name, (low, stop) in sequence.ranges.items():
            if stop and any(_looks_for(move, sequence, name) for move in system.moves):
                yield sequence, low, stop, partial(_count, sequence, name)


def _looks_for(move: Move, sequence: Store, name: str) -> bool:
    """Whether an insertion depends on that field of the entries that are there."""
    tests = [part for fold in t.parts(move.guard) if fold.op == "lam" for part in t.parts(fold) if part.op == "eq"]
    reads = [part.data[1] for part in t.parts(*tests) if part.op == "app"]
    return sequence.key(name) in reads and any(shift.action == "insert" for shift in move.shifts)


def tied(system: System, sequence: Store, name: str, array: Store) -> Iterator[tuple[Term, Term]]:
    """Each way for the cells to give the counts, and what it says about the length."""
    position = t.scratch()
    cell, first = array.cell("", position), system.start[array.key("")](position)
    for count in [
        *(t.indicator(t.eq(cell, level)) for level in _levels(system, array, "")),
        cell - first,
        first - cell,
    ]:
        each = t.fold("all", ZERO, array.size, t.close(position, t.eq(_count(sequence, name, position), count)))
        yield (
            each,
            t.eq(sequence.each_row("sum", sequence.length), t.fold("sum", ZERO, array.size, t.close(position, count))),
        )


def _implications(system: System) -> Iterator[Term]:
    """That one scalar's being at some value bounds another: a server that is off has few jobs, or none."""
    premises: list[Term] = []
    for store in system.stores:
        if store.shape == "scalar" or (store.shape == "sequence" and not store.rows):
            cell, low = (store.cell(""), store.ranges[""][0]) if store.shape == "scalar" else (store.length(), ZERO)
            levels = _levels(system, store, "") if store.shape == "scalar" else []
            premises += [t.le(cell, low), t.lt(low, cell), *[t.eq(cell, level) for level in levels if len(levels) > 2]]
    excesses = [e for move in system.moves for e in _comparisons(move.guard) if _is_closed(e) and not e.height]
    bounds = [test for e in excesses for test in (t.le(e, 0), t.le(e, 1), t.le(0, e), t.le(1, e))]
    pairs = itertools.product(dict.fromkeys(premises), dict.fromkeys([*premises, *bounds]))
    guesses = (t.implies(a, b) for a, b in pairs if any(x.data[0] == "state" for x in b.free - a.free))
    return itertools.islice(guesses, _MOST_IMPLICATIONS)
