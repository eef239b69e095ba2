"""A proof that a chain can escape for ever.

Let L be linear in the levels, plus a constant for each phase. Outside a finite set K, let its steps be bounded, and its
drift be at least a fixed share of 1 + the rate of the moves that change it. Then exp(-θL) has a negative drift there
for a small θ. So from a state with L above all of K, the chain has a chance never to meet K, nor any closed class with
a stationary law. It remains to show a path to such a state.

A counter may rise only while the other levels are low. Then the constant also depends on those, up to some height.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any

from markov.arithmetic.values import Exact
from markov.errors import InputError
from markov.explore.interpreter import Interpreter
from markov.ground import clocks
from markov.ground.closures import deep_recursion
from markov.infinite.cells import OnCell, Polynomial, exact
from markov.infinite.cover import Case, Cover
from markov.infinite.lyapunov import Basis, Combination, Monomial
from markov.infinite.programs import LinearProgram
from markov.infinite.rays import Irregular, rational

_LONGEST_SEARCH = 50_000  # states
_MOST_OFFSETS = 1500
_SHARE = Fraction(1, 1000)  # of the rates, that a counter's drift must exceed


def refuse_if_unstable(cover: Cover, cases: list[Case], pace: Fraction) -> None:
    """K is the cells of one state each. `pace` is a typical rate."""
    levels, outside = cover.levels, [case for case in cases if case.cell.rays]
    count, phases = len(levels), list(dict.fromkeys(case.cell.phase for case in cases))
    parts = [Monomial(tuple(int(i == k) for k in range(count))) for i in range(count)]
    basis = Basis(cover, parts + [Monomial((0,) * count, phase) for phase in phases[1:]])
    tallies = {variable.name for variable in clocks.endless(cover.program)}
    declared = [k for k, name in enumerate(levels.names) if name.partition("[")[0] not in tallies]
    for busy in (True, False) if outside else ():  # fast moves need not count, if they leave L as it is
        program = LinearProgram(len(basis.parts))
        for case in outside:
            (rates, below), unit = case.rates, rational(1 / pace) / case.rates[1][levels.origin]
            wanted = (below * rational(pace) + sum(rates) * busy) * unit
            program.require({i: -drift * unit for i, drift in basis.drifts(case).items()}, wanted)
            for k, place in enumerate(levels.places):
                if any(isinstance(move.target[place] - case.state[place], OnCell) for move in case.moves):
                    program.require({k: levels.one}, levels.one * 0)
        for k in declared:  # a copy of a clock in a later phase may count for less than a new one
            program.require({k: -levels.one}, levels.one * 0)
            program.discourage({k: levels.one})
        for multiples in program.solutions(Fraction(1)):
            quantity = Combination(basis, [multiple / (max(multiples[:count]) or 1) for multiple in multiples])
            drifts = [_least_drift(quantity, case) for case in outside]
            if min(drifts) > 0 and _passes(quantity, [case for case in cases if not case.cell.rays]):
                raise InputError(
                    f"the chain is unstable: {quantity} can grow for ever, since in all but finitely many states its "
                    f"drift is at least {_per_step(cover, min(drifts))}. There is no long-run distribution; lower "
                    "the load, or bound the queue."
                )


def refuse_if_counting(cover: Cover, pace: Fraction) -> None:
    """Refuse a chain with a counter, a level that never falls, if that is proved to keep rising."""
    levels = cover.levels
    moves = [(case.state, move.target) for case in cover.cases for move in case.moves]
    steps = [[target[place] - state[place] for state, target in moves] for place in levels.places]
    steady = [k for k, each in enumerate(steps) if not any(isinstance(step, OnCell) or step < 0 for step in each)]
    others = [k for k in range(len(levels)) if k not in steady]
    top = max([case.cell.base[k] for case in cover.cases for k in others], default=0) + 2
    for counter in [k for k in steady if any(steps[k])]:
        for height in (top, 4 * top, 16 * top):
            with suppress(Irregular, OverflowError):
                if drift := _counter_drift(_Offsets(cover, others, height), counter, pace):
                    raise InputError(
                        f"the chain is unstable: {levels.names[counter]} never falls, and can grow for ever with a "
                        f"long-run drift of at least {_per_step(cover, drift)}. There is no long-run distribution; "
                        "count the events with throughput(...) instead, or bound it."
                    )


class _Offsets(Basis):
    """The levels, and a constant for each phase and heights of the `others`. Heights from `top` up count as one."""

    def __init__(self, cover: Cover, others: list[int], top: int) -> None:
        count = len(cover.levels)
        super().__init__(cover, [Monomial(tuple(int(i == k) for k in range(count))) for i in range(count)])
        self._others, self._top = others, top
        self.cases = cover.refined(self._split, cover.cases, _MOST_OFFSETS)
        keys = dict.fromkeys(self._key(case.state) for case in self.cases)
        self.numbers = {key: count + i for i, key in enumerate(keys)}

    def at(self, state: Any) -> Iterator[tuple[int, Polynomial]]:
        yield from super().at(state)
        if (number := self.numbers.get(self._key(state))) is not None:
            yield number, self.levels.one

    def _split(self, case: Case) -> None:
        for state in (case.state, *[move.target for move in case.moves]):
            self._key(state)

    def _key(self, state: Any) -> tuple[Any, ...]:
        heights = self.levels.heights(state)
        return self.levels.phase(state), *[min(heights[k], self._top) for k in self._others]


def _counter_drift(basis: _Offsets, counter: int, pace: Fraction) -> Exact:
    """A bound from below, or 0. No other level adds to L, so the counter grows at least as fast."""
    levels, outside = basis.levels, [case for case in basis.cases if case.cell.rays]
    program = LinearProgram(len(levels) + len(basis.numbers))
    for case in outside:
        (rates, below), unit = case.rates, rational(1 / pace) / case.rates[1][levels.origin]
        wanted = (below * rational(pace) + sum(rates) * rational(_SHARE)) * unit
        program.require({i: -drift * unit for i, drift in basis.drifts(case).items()}, wanted)
    for k in range(len(levels)):
        program.require({k: -levels.one if k == counter else levels.one}, levels.one * 0)
    program.discourage({counter: levels.one})
    best: Exact = 0
    for multiples in program.solutions(Fraction(1)):
        if [k for k in range(len(levels)) if multiples[k] > 0] == [counter]:
            quantity = Combination(basis, [multiple / multiples[counter] for multiple in multiples])
            drift = min((_least_drift(quantity, case) for case in outside), default=0)
            if drift > best and _passes(quantity, [case for case in basis.cases if not case.cell.rays]):
                best = drift
    return best


def _per_step(cover: Cover, drift: Exact) -> str:
    return f"+{float(drift):.6g} per {'step' if cover.program.kind == 'dtmc' else 'unit of time'}"


def _least_drift(quantity: Combination, case: Case) -> Exact:
    """A bound from below on the drift in a cell, or 0 if the conditions fail there."""
    rates, below = case.rates
    here, drift = quantity.on(case.state), quantity.drift(case, -1)
    steps = [quantity.on(move.target) - here for move in case.moves]
    if not all(step.is_constant() for step in steps) or any(c < 0 for c in drift.coeffs()):
        return 0
    changing = [below, *[rate for rate, step in zip(rates, steps, strict=True) if not step.is_zero()]]
    if not all(drift[powers] > 0 for rate in changing for powers in rate.monoms()):
        return 0
    return exact(min(drift[powers] / c for powers, c in below.terms()))


def _passes(quantity: Combination, inside: list[Case]) -> bool:
    """Whether the start leads to a state in which the quantity is above all its values in some single states."""
    if not inside:
        return True
    program = quantity.basis.cover.program
    interpreter, top = Interpreter(program), max(quantity.at(case.state) for case in inside)
    seen, heap = set(program.starts), sorted((-quantity.at(start), start) for start in program.starts)
    with deep_recursion():
        while heap and len(seen) < _LONGEST_SEARCH:
            value, state = heapq.heappop(heap)
            if -value > top:
                return True
            for target in {move.target for move in interpreter.moves(state)} - seen:
                seen.add(target)
                heapq.heappush(heap, (-quantity.at(target), target))
    return False
