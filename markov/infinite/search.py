"""The search for a proof that a chain is stable, or that it is not. A search that fails proves nothing."""

from __future__ import annotations

import itertools
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

from markov import progress
from markov.arithmetic.values import short
from markov.errors import InputError, LimitError
from markov.explore.interpreter import Interpreter
from markov.ground.closures import deep_recursion
from markov.infinite.cells import Polynomial, Split
from markov.infinite.cover import Case, Cover
from markov.infinite.instability import refuse_if_counting, refuse_if_unstable
from markov.infinite.lyapunov import Basis, Combination, Crowded, Given, Lyapunov, Monomial, Part, verified
from markov.infinite.poisson import quadratic_guess
from markov.infinite.programs import LinearProgram
from markov.infinite.rays import Irregular, rational

_MOST_UNKNOWNS = 8000
_MOST_REFINED = 600  # cells with rays, up to which they are split further in the hope of a proof
_MOST_POINTS = 5000
_FEW_EXCEPTIONS = 20_000
_STEEPER_FROM = 5000
_MANY_PHASES = 500  # beyond which they all share the terms of the highest degree
_SAMPLED = 200  # single states that the linear program sees
_FAR = 10**7


class Unproved(InputError, LimitError):
    """The user's function proves nothing. The chain may be stable all the same, so a threshold cannot lie here."""


class Search:
    """`most` limits the finite set in which the drift may be wrong. The `given` expressions join every search."""

    def __init__(self, cover: Cover, most: int, given: Sequence[Given] = ()) -> None:
        self.cover, self._most, self._given = cover, most, given
        self._failed: dict[int, str] = {}
        self._tested = 0  # the partitions on which instability was sought
        self._phases = list(dict.fromkeys(case.cell.phase for case in cover.cases))
        self._crowded = False

    def find(self, degree: int) -> Lyapunov:
        """Raises InputError for a chain that is proved unstable, and Irregular where neither proof is found."""
        if degree not in self._failed:
            if found := self._best(degree):
                return found
            self._failed[degree] = (
                f"its drift is proved to lead back only from beyond its first {self._most:,} states, which are too many"
                if self._crowded
                else "no Lyapunov function was found, and no proof that it is unstable either"
            )
        raise Irregular(self._failed[degree])

    def _best(self, degree: int) -> Lyapunov | None:
        best: Lyapunov | None = None
        if degree <= 1 == len(self.cover.levels) and len(self._phases) >= _MANY_PHASES:
            with suppress(Crowded, OverflowError):
                if (guess := quadratic_guess(self.cover)) and (
                    best := verified(guess, self.cover.cases, 1, self._most)
                ):
                    return best
        for count, cases in enumerate(self._partitions()):
            for parts in self._families(degree, cases):
                found = self._attempt([*self._given, *parts], cases, degree)
                if found and (best is None or found.exceptions < best.exceptions):
                    best = found
                if best and best.exceptions <= _FEW_EXCEPTIONS:
                    return best
            if best or self._crowded:
                break
            if count == self._tested:
                refuse_if_unstable(self.cover, cases, self._pace)
                if not count:
                    refuse_if_counting(self.cover, self._pace)
                self._tested += 1
        return best

    def confirm(self, given: Given, degree: int) -> Lyapunov:
        """A multiple of the user's function, for the highest degree up to this that it proves."""
        basis = Basis(self.cover, [given])
        try:
            cases = self.cover.refined(basis.decide, self.cover.cases)
        except (Irregular, InputError):
            raise Unproved(
                f"the Lyapunov function {given.text} cannot be checked in all states. Write it with polynomials in the "
                "levels, where(...), minimum and maximum, or leave it out."
            ) from None
        flaw, is_fatal = self._flaw(basis, cases)
        for lower in [] if is_fatal else range(degree, -1, -1):
            for partition in self._partitions():
                if found := self._attempt([given], partition, lower):
                    return found
        if self._crowded:
            raise Unproved(
                f"the drift of the Lyapunov function {given.text} is negative enough only beyond the first "
                f"{self._most:,} states; choose another, or raise max_states."
            )
        refusal = f"{given.text} is refused as a Lyapunov function: {flaw}."
        try:
            refuse_if_unstable(self.cover, self.cover.cases, self._pace)
        except InputError as unstable:
            raise InputError(f"{refusal} No other can pass, as {unstable}") from None
        raise Unproved(
            f"{refusal} It must grow with every level, and have a "
            "negative drift in all but finitely many states. Correct it, or leave it out."
        )

    def _attempt(self, parts: list[Part], cases: list[Case], degree: int) -> Lyapunov | None:
        if len(parts) > _MOST_UNKNOWNS:
            return None
        progress.report(f"looking for a Lyapunov function with {len(parts):,} terms")
        basis, levels, program = Basis(self.cover, parts), self.cover.levels, LinearProgram(len(parts))
        free = any(isinstance(part, Given) for part in parts)  # a constant is added to those later
        try:
            if basis.splits:
                cases = self.cover.refined(basis.decide, cases, _MOST_POINTS)
            points = [case for case in cases if not case.cell.rays]
            with deep_recursion():
                units = _units(basis, cases) if free else {}
                for case in [*[case for case in cases if case.cell.rays], *points[:: len(points) // _SAMPLED + 1]]:
                    values, size = _scaled(dict(basis.at(case.state)), units), levels.size(case.state)
                    program.require(
                        {i: -v for i, v in values.items()}, (size - 1) / 100, constant="free" if free else "zero"
                    )
                    program.discourage({i: v - free * v[levels.origin] for i, v in values.items()})
                    if case.cell.rays:  # twice the drift that is needed leaves room for rounding
                        unit = rational(1 / self._pace) / case.rates[1][levels.origin]
                        drifts = {i: drift * unit for i, drift in _scaled(basis.drifts(case), units).items()}
                        wanted = 2 * size**degree * case.rates[1] / case.rates[1][levels.origin]
                        program.require(drifts, wanted, constant="cost" if degree else "zero")
                for solution in program.solutions(1 / self._pace):
                    multiples = [multiple * units.get(i, 1) for i, multiple in enumerate(solution)]
                    if found := verified(Combination(basis, multiples), cases, degree, self._most):
                        if (
                            found.exceptions > _STEEPER_FROM
                        ):  # a steeper function has fewer, and costs a few more states
                            steeper = Combination(basis, [8 * multiple for multiple in multiples])
                            return verified(steeper, cases, degree, self._most) or found
                        return found
        except Crowded:
            self._crowded = True
        except (Irregular, InputError, OverflowError):
            pass
        return None

    @cached_property
    def _pace(self) -> Fraction:
        """A typical rate, so that the linear program does not depend on the unit of time."""
        origin = self.cover.levels.origin
        cases = [case for case in self.cover.cases if case.cell.rays][:100]
        rates = [rate[origin] / case.rates[1][origin] for case in cases for rate in case.rates[0]]
        typical = statistics.median_low(rates) if rates else rational(1)
        return _magnitude(typical)

    def _families(self, degree: int, cases: list[Case]) -> Iterator[list[Part]]:
        """Ever larger sets of monomials."""
        count, phases = len(self.cover.levels), self._phases

        def powers(*degrees: int) -> list[tuple[int, ...]]:
            choices = [c for each in degrees for c in itertools.combinations_with_replacement(range(count), each)]
            return [tuple(choice.count(k) for k in range(count)) for choice in choices]

        varying = {phase: set[int]() for phase in phases}
        for cell in (case.cell for case in cases):
            varying[cell.phase] |= {k for ray in cell.rays for k, step in enumerate(ray) if step}

        def by_phase(top: int) -> list[Part]:
            """A level that is bounded in a phase needs no terms of its own there."""
            every = [(p, {k for k, power in enumerate(p) if power}) for p in powers(*range(top, -1, -1))]
            return [Monomial(p, phase) for phase in phases for p, used in every if used <= varying[phase]]

        for top in range(max(degree, 1), degree + 3):
            if len(phases) == 1 or top < degree + 2:
                yield [Monomial(p) for p in powers(*range(top, -1, -1))]
            if len(phases) > 1:
                yield [*[Monomial(p) for p in powers(top)], *by_phase(top - 1)]
                if len(phases) < _MANY_PHASES:
                    yield by_phase(top)
        if count > 1 and cases is self.cover.cases:
            zones = dict.fromkeys((case.cell.phase, tuple(not height for height in case.cell.base)) for case in cases)
            every = powers(*range(degree + 1, -1, -1))
            yield [Monomial(p, *zone) for zone in zones for p in every if not any(itertools.compress(p, zone[1]))]

    def _partitions(self) -> Iterator[list[Case]]:
        """The test is sharper on smaller cells: those in which the levels have one order, or are low or all high."""
        cases = self.cover.cases
        yield cases
        steps = [_order] * (len(self.cover.levels) > 1) + [partial(_lift, 4**k) for k in range(1, 7)]
        for step in steps:
            with suppress(Irregular):
                finer = self.cover.refined(step, cases, _MOST_POINTS)
                if len(cases) < len(finer) and sum(bool(case.cell.rays) for case in finer) <= _MOST_REFINED:
                    yield finer
                    cases = cases if step is _order else finer

    def _flaw(self, basis: Basis, cases: list[Case]) -> tuple[str, bool]:
        """A state far out in which a function fails, or else the one in which it comes closest; and which it is."""
        function, interpreter = Combination(basis, [Fraction(1)]), Interpreter(self.cover.program)
        found = []
        for cell in [case.cell for case in cases if case.cell.rays][:_MOST_REFINED]:
            count = len(cell.rays)
            for direction in [*[[i == k for k in range(count)] for i in range(count)], [True] * count]:
                state, further = (cell.at([far * step for step in direction]) for far in (_FAR, 2 * _FAR))
                value, where = function.at(state), f"in the state {basis.levels.text(state)}"
                if function.at(further) <= value:
                    return f"{where} it is {short(value)}, and it does not grow from there", True
                with deep_recursion():
                    drift = sum(move.rate * (function.at(move.target) - value) for move in interpreter.moves(state))
                found.append((drift, f"{where} its drift is {'+' * (drift > 0)}{float(drift):.6g}"))
        drift, text = max(found, default=(-1, "in all states"))
        if drift >= 0:
            return text, True
        return f"{text}, but the exact test cannot show that it is low enough in all states", False


def _magnitude(value: Any) -> Fraction:
    """A power of ten near a positive fraction of FLINT's."""
    return Fraction(10) ** (len(str(value.p)) - len(str(value.q)))


def _units(basis: Basis, cases: list[Case]) -> dict[int, Fraction]:
    """What brings the slopes of each of the user's expressions near 1, where the linear program is accurate."""
    slopes = defaultdict[int, list[Any]](list)
    for case in [case for case in cases if case.cell.rays][:_SAMPLED]:
        for i, value in basis.at(case.state):
            if isinstance(basis.parts[i], Given) and not value.is_constant():
                slopes[i].append(max((sum(powers), abs(c)) for powers, c in value.terms())[1])
    return {i: 1 / _magnitude(statistics.median_low(found)) for i, found in slopes.items()}


def _scaled(parts: dict[int, Polynomial], units: dict[int, Fraction]) -> dict[int, Polynomial]:
    return parts | {i: parts[i] * rational(unit) for i, unit in units.items()}


def _order(case: Case) -> None:
    heights = case.cell.levels.heights(case.state)
    if len(case.cell.rays) > 1:
        sorted(heights)


def _lift(height: int, case: Case) -> None:
    cell = case.cell
    for i, ray in enumerate(cell.rays):
        if (short_by := height - max(itertools.compress(cell.base, ray))) > 0:
            raise Split(cell.peeled(i, -(-short_by // max(ray))))
