"""The distribution of a chain at given times."""

from __future__ import annotations

import warnings
from collections import defaultdict
from fractions import Fraction
from typing import Any

import numpy as np

from markov import progress
from markov.analysis.distribution import CertifiedDistribution, Distribution, ExactDistribution
from markov.analysis.marginals import exact_sum
from markov.analysis.measures import Measure
from markov.analysis.paths import Paths
from markov.analysis.questions import is_several, listed
from markov.analysis.values import Values
from markov.arithmetic.values import Exact
from markov.errors import ToleranceError
from markov.explore.rates import Row, raised_mass, to_float
from markov.results import Bounded, Value
from markov.solve.classes import reachable
from markov.solve.goals import Outcome
from markov.solve.rounding import SLACK, TINY, UNIT, Indices, Vector, dot, grouped_sums, total
from markov.solve.stationary import solve_stationary
from markov.solve.uniformisation import evolve


class Transient(Distribution[Value]):
    """The distribution at `time`, which is read as a `Stationary` is. A throughput is the rate at that time."""

    time: Any

    def _title(self) -> str:
        return f"Transient at {self.time}"

    def _evaluate(self, measure: Measure) -> Value:
        warn_of_little(measure, self.time)
        return super()._evaluate(measure)  # type: ignore[safe-super]


def warn_of_little(measure: Measure, time: object) -> None:
    if measure.rests_on_littles_law:
        warnings.warn(
            f"{measure.label} divides a mean by a throughput. By Little's law that is a mean time in the long run, "
            f"but at time {time} it is only a ratio. Read it from stationary().",
            stacklevel=4,
        )


class ExactTransient(Transient[Exact], ExactDistribution):
    pass


class CertifiedTransient(Transient[Bounded], CertifiedDistribution):
    pass


def transients(paths: Paths, start: Row, time: Any) -> Any:
    given = listed(time)
    times = [paths.time(each) for each in given]
    laws = (_exact if paths.exact else _certified)(paths, start, times) if times else []
    for law, each in zip(laws, given, strict=True):
        law.time = each
    return laws if is_several(time) else laws[0]


def _exact(paths: Paths, start: Row, times: list[Fraction]) -> list[Transient]:
    steps, law = paths.exact_steps(times), start
    found: dict[Any, Any] = dict.fromkeys(times)
    for step in steps:
        if step:
            progress.report(f"exact step {step:,} of {steps[-1]:,}")
            arrivals = defaultdict(list)
            for i, mass in law.items():
                for j, chance in paths.whole_rows[i].items():
                    arrivals[j].append(mass * chance)
            law = {j: exact_sum(parts) for j, parts in arrivals.items()}
        if step in found:
            found[step] = [law.get(i, 0) for i in range(len(paths.space))]
    return [ExactTransient(paths.space, found[time]) for time in times]


def _certified(paths: Paths, start: Row, times: list[Fraction]) -> list[Transient]:
    x = np.zeros(len(paths.space))
    x[list(start)] = [to_float(weight) for weight in start.values()]
    states = np.flatnonzero(reachable(paths.graph, x > 0))
    motion, exact = paths.motion(states, left=True)

    def limit() -> Outcome:
        system = motion.system
        law = solve_stationary(system.rates, x[states], rate_error=system.rate_error, tol=paths.tol / 8)
        return Outcome(law.probabilities, np.zeros(len(states)), law.error_bound)

    outcomes = evolve(motion, x[states], times, tol=0.99 * paths.tol, limit=limit, exact=exact)
    snapshots = [_Snapshot(paths, start, time, states, found) for time, found in zip(times, outcomes, strict=True)]
    if not (worst := max(snapshot.error_bound for snapshot in snapshots)) <= paths.tol:
        raise ToleranceError(
            f"the transient distribution could not be proved to {paths.tol:g}: rounding leaves an error of up to "
            f"{worst:.2g}. Ask for a larger tolerance or a shorter time.",
            worst,
        )
    raised = raised_mass(start)
    return [CertifiedTransient(paths.space, snapshot, paths.tol, raised) for snapshot in snapshots]


class _Snapshot:
    def __init__(self, paths: Paths, start: Row, time: Fraction, states: Indices, found: Outcome) -> None:
        self._paths, self._start, self._time, self._mass = paths, start, time, found.mass * SLACK
        self.probabilities, self._bounds = np.zeros((2, len(paths.space)))
        self.probabilities[states] = found.values
        self.probabilities.flags.writeable = False
        rounding = 2 * UNIT * (len(start) > 1)  # of the start
        self._bounds[states] = (found.bounds + rounding * found.values) * SLACK
        self.error_bound = float(self._bounds.sum() + self._mass) * SLACK
        self.solver = found.method

    def expectation(self, f: Vector, f_error: float = 0.0, tol: float | None = None) -> Bounded:
        tol, sizes = tol or self._paths.tol, np.abs(f)
        value, rounding = total(self.probabilities * f)
        bound = (dot(self._bounds, sizes) + self._mass * float(sizes.max())) * (1 + f_error)
        bound += (rounding + f_error + UNIT) * dot(self.probabilities, sizes)
        bound += TINY * np.count_nonzero((self.probabilities + self._bounds + self._mass)[sizes > 0])
        mean = Bounded(value, bound * SLACK)
        if mean.error_bound <= tol * abs(mean):
            return mean
        # A walk backwards from the quantity itself keeps the digits of a small mean.
        values = self._paths.evolve(Values.rounded(f, f_error), [self._time], at=list(self._start), tol=tol)[0]
        return min(mean, values.mean(self._start), key=lambda each: each.error_bound)

    def grouped(self, labels: Indices, count: int) -> tuple[Vector, Vector]:
        sums, rounding = grouped_sums(self.probabilities, labels, count)
        return sums, (np.bincount(labels, self._bounds, count) + self._mass + rounding * sums) * SLACK
