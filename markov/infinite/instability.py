"""A proof that a chain can escape for ever.

Let L be linear in the levels, plus a constant for each phase. Outside a finite set K, let its steps be bounded, and its
drift be at least a fixed share of 1 + the rate of the moves that change it. Then exp(-θL) has a negative drift there
for a small θ. So from a state with L above all of K, the chain has a chance never to meet K, nor any closed class with
a stationary law. It remains to show a path to such a state.
"""

from __future__ import annotations

import heapq
from fractions import Fraction

from markov.arithmetic.values import Exact
from markov.errors import InputError
from markov.explore.interpreter import Interpreter
from markov.ground.closures import deep_recursion
from markov.infinite.cells import OnCell, exact
from markov.infinite.cover import Case, Cover
from markov.infinite.lyapunov import Basis, Combination, Monomial
from markov.infinite.programs import LinearProgram
from markov.infinite.rays import rational

_LONGEST_SEARCH = 50_000  # states


def refuse_if_unstable(cover: Cover, cases: list[Case], pace: Fraction) -> None:
    """K is the cells of one state each. `pace` is a typical rate."""
    levels, outside = cover.levels, [case for case in cases if case.cell.rays]
    count, phases = len(levels), list(dict.fromkeys(case.cell.phase for case in cases))
    parts = [Monomial(tuple(int(i == k) for k in range(count))) for i in range(count)]
    basis = Basis(cover, parts + [Monomial((0,) * count, phase) for phase in phases[1:]])
    for busy in (True, False) if outside else ():  # fast moves need not count, if they leave L as it is
        program = LinearProgram(len(basis.parts))
        for case in outside:
            (rates, below), unit = case.rates, rational(1 / pace) / case.rates[1][levels.origin]
            wanted = (below * rational(pace) + sum(rates) * busy) * unit
            program.require({i: -drift * unit for i, drift in basis.drifts(case).items()}, wanted)
            for k, place in enumerate(levels.places):
                if any(isinstance(move.target[place] - case.state[place], OnCell) for move in case.moves):
                    program.require({k: levels.one}, levels.one * 0)
        for k in range(count):
            program.require({k: -levels.one}, levels.one * 0)
            program.discourage({k: levels.one})
        for multiples in program.solutions(Fraction(1)):
            quantity = Combination(basis, [multiple / (max(multiples[:count]) or 1) for multiple in multiples])
            drifts = [_least_drift(quantity, case) for case in outside]
            if min(drifts) > 0 and _passes(quantity, [case for case in cases if not case.cell.rays]):
                step = "step" if cover.program.kind == "dtmc" else "unit of time"
                raise InputError(
                    f"the chain is unstable: {quantity} can grow for ever, since in all but finitely many states its "
                    f"drift is at least +{float(min(drifts)):.6g} per {step}. There is no long-run distribution; lower "
                    "the load, or bound the queue."
                )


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
