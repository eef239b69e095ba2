"""Independent replications, each from the model's start and less a warm-up, with Student intervals across them.

A visit to a state counts its mean duration, and a throughput its rate in that state, which removes noise and no mean.
"""

from __future__ import annotations

import math
import secrets
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from scipy import sparse
from scipy.special import stdtrit

from markov import progress
from markov.analysis.marginals import marginal
from markov.analysis.measures import Measure, integrand
from markov.analysis.seen import observed
from markov.arithmetic.floats import Floats
from markov.arithmetic.numerics import whole
from markov.arithmetic.values import exact_number
from markov.errors import AccuracyWarning, InputError, ToleranceError, unknown
from markov.ground.program import Program
from markov.language.declaration import Declaration, declared
from markov.language.expressions import Expr, as_number
from markov.language.measures import throughput
from markov.language.spec import ModelSpec
from markov.results import Bounded, Estimate
from markov.simulation.walkers import FunctionWalker, NativeWalker, Walker

if TYPE_CHECKING:
    from markov.simulation.delays import SimulatedDelay

REPLICATIONS = 32
_PARTS = 8  # of a replication after its warm-up; if they trend or hang together, it is too short
_SLOTS = REPLICATIONS * _PARTS
_WARM_UP = 0.2
_ALARM = 4.5  # standard errors between the halves, which chance gives less than once in 10,000 times
_SMOOTH = 0.55  # von Neumann's ratio, which is 1 for independent parts and about 1/3 for a random walk
_ENTRIES_KEPT = 4_000_000
_STABILITY_STATES = 3000  # the drift is tested only where that is quick


class Simulation:
    """Every number read from it is an `Estimate`, whose `uncertainty` is half the width of its confidence interval.

    `events` counts the moves made, warm-up included. The same `seed` and `events` give the same results.
    """

    def __init__(
        self,
        model: ModelSpec | Declaration,
        values: Mapping[str, Any],
        extra: Mapping[str, Expr],
        events: object,
        seed: object,
        confidence: object,
    ) -> None:
        spec = declared(model)
        self.seed = secrets.randbits(32) if seed is None else whole(seed, "the seed", least=0)
        share = exact_number(confidence, "the confidence")
        if not 0 < share < 1:
            raise InputError(f"the confidence is {confidence}; give a share between 0 and 1, such as 0.95.")
        self.confidence = float(share)
        wanted = None if events is None else whole(events, "the number of events", least=100 * REPLICATIONS)
        program = Program(spec, values, general=True)
        spec = program.spec
        exprs = {**spec.measures, **{name: as_number(expr) for name, expr in extra.items()}}
        measures = {name: Measure(expr, program.stateless, name) for name, expr in exprs.items()}
        if not (measures or spec.distributions or spec.delays):
            raise InputError(f"model {spec.name!r} has nothing to estimate; declare a measure or a distribution.")
        statistics = [statistic for measure in measures.values() for statistic in measure.statistics]
        if not spec.function:
            for statistic in statistics:  # a mistake in one shows before the run, not after
                _check(program, integrand(statistic))
        walker = FunctionWalker(spec, values) if spec.function else _walker(program)
        if spec.levels and not program.general:
            _refuse_unstable(program)
        self._tally = tally = _Tally(walker, statistics, spec.distributions)
        self._method = f"simulation, {100 * self.confidence:g}% confidence interval"
        self._quantile = float(stdtrit(REPLICATIONS - 1, (1 + self.confidence) / 2))
        self._program, self._wanted, self._delays = program, wanted, dict[str, Any]()
        self.events = 0
        if measures or spec.distributions:
            self._run(walker, (wanted or walker.default_events) // REPLICATIONS)
        self._results = {name: self._estimate(measure) for name, measure in measures.items()}
        self._distributions = {
            name: self._law(law, seen=spec.distributions[name].op == "seen") for name, law in tally.laws.items()
        }
        self._warn_of_trends(
            {measure.label: [tally.sums[each] for each in measure.statistics] for measure in measures.values()}
            | {f"distribution {name!r}": _ranks(law) for name, law in tally.laws.items()}
        )

    def __getitem__(self, name: str) -> Estimate:
        """A measure by name. The name of a distribution works too; in typed code, use `distributions`."""
        if not isinstance(name, str):
            raise InputError("a simulation keeps no states; name this measure beforehand, with measures={...}.")
        known: dict[str, Any] = {**self._results, **self._distributions}
        if name not in known:
            raise unknown("measure", name, known)
        return cast(Estimate, known[name])

    def results(self) -> dict[str, Estimate]:
        """Every measure, by name."""
        return dict(self._results)

    def distributions(self) -> dict[str, dict[Any, Estimate]]:
        """Only values that were seen are listed."""
        return dict(self._distributions)

    def delay(self, name: str) -> SimulatedDelay:
        """Estimate a delay that the model declares, in a run of its own that follows every customer.

        Args:
            name: As given to `model.delay`. The run has the same seed, and by default a million events.
        Returns:
            Its mean, variance, moments, tail and quantiles, as estimates.
        Raises:
            InputError: There is no such delay, it never ends, or a rule loses or doubles a customer.
        Example:
            >>> wait = markov.load("mmck").simulate(events=1e5, seed=1).delay("wait")
            >>> 0.4 < wait.mean() < 0.5
            True
        """
        from markov.explore.tagging.space import declared_delay
        from markov.simulation.delays import SimulatedDelay, replicate
        from markov.simulation.timed import TimedWalker

        delay = declared_delay(self._program, name)
        if name not in self._delays:
            length = (self._wanted or TimedWalker.default_events) // REPLICATIONS
            runs = replicate(self._program, delay, self._seeds(), _stretches(length))
            self._delays[name] = SimulatedDelay(name, [np.concatenate(parts) for parts in runs], self._interval)
            self.events = self.events or length * REPLICATIONS
            if all(len(part) for parts in runs for part in parts):
                self._warn_of(f"delay {name!r}", np.array([[part.mean() for part in parts] for parts in runs]))
        return cast("SimulatedDelay", self._delays[name])

    def _repr_html_(self) -> str:
        from markov.display.answers import answers_html, heading

        return heading(self) + answers_html(self.results(), self.distributions())

    def __repr__(self) -> str:
        return f"<Simulation: {self.events:,} events, seed {self.seed}>"

    def _seeds(self) -> list[np.random.SeedSequence]:
        return np.random.SeedSequence(self.seed).spawn(REPLICATIONS)

    def _run(self, walker: Walker, length: int) -> None:
        plans = np.tile(_stretches(length), (REPLICATIONS, 1))
        if self._program.general:
            plans = _staggered(plans, np.random.default_rng(self.seed))
        for replication, seed in enumerate(self._seeds()):
            random, slots = np.random.default_rng(seed), range(replication * _PARTS, (replication + 1) * _PARTS)
            walker.restart(random.random())
            for slot, steps in zip([None, *slots], plans[replication].tolist(), strict=True):
                if (stuck := self._walk(walker, random, slot, steps)) is not None:
                    self._tally.absorb(slots, stuck)
                    break
        self._tally.observe()

    def _walk(self, walker: Walker, random: Any, slot: int | None, steps: int) -> int | None:
        for done in range(0, steps, walker.stride):
            if self._tally.full:
                self._tally.collect(slot)
                self._tally.observe()
            count = min(walker.stride, steps - done)
            stuck = walker.advance(random.random(count))
            if stuck is not None:
                self.events += walker.steps
                return stuck
            self.events += count
            progress.report(f"simulating: {self.events:,} events")
        self._tally.collect(slot)
        return None

    def _estimate(self, measure: Measure) -> Estimate:
        """The jackknife gives the standard error of arithmetic on means."""
        means = {statistic: self._tally.means(self._tally.sums[statistic]) for statistic in measure.statistics}

        def without(replication: int | None) -> float:
            kept = np.arange(REPLICATIONS) != replication
            return float(measure.combine({key: Bounded(each[kept].mean()) for key, each in means.items()}))

        try:
            value, others = without(None), np.array([without(left) for left in range(REPLICATIONS)])
        except InputError as error:
            raise ToleranceError(f"{error} If it rests on a rare event, simulate more events.") from None
        return self._interval(value, math.sqrt(REPLICATIONS - 1) * others.std())

    def _law(self, law: Mapping[Any, Floats], *, seen: bool) -> dict[Any, Estimate]:
        if not (keys := [key for key, sums in law.items() if sums.any()]):
            return {}
        with suppress(TypeError):
            keys = sorted(keys)
        means = self._tally.means(np.array([law[key] for key in keys]))
        if seen:  # a ratio to all firings, made linear about its value
            firings = means.sum(axis=0)
            shares = means.mean(axis=1, keepdims=True) / firings.mean()
            means = shares + (means - shares * firings) / firings.mean()
        errors = means.std(axis=1, ddof=1) / math.sqrt(REPLICATIONS)
        return dict(zip(keys, map(self._interval, means.mean(axis=1).tolist(), errors.tolist()), strict=True))

    def _interval(self, value: float, error: float) -> Estimate:
        if error <= 1e-12 * abs(value):  # an event that was never seen is not thereby impossible
            return Estimate(value, math.nan, "simulation, in which it never varied, so there is no interval")
        return Estimate(value, self._quantile * error, self._method)

    def _warn_of_trends(self, results: Mapping[str, list[Floats]]) -> None:
        for label, statistics in results.items():
            for sums in statistics:
                if self._warn_of(label, (sums / self._tally.times).reshape(REPLICATIONS, _PARTS)):
                    return

    def _warn_of(self, label: str, parts: Floats) -> bool:
        if moves := _unsettled(parts):
            warnings.warn(
                f"{label} still moves as the simulation goes on, so the intervals may miss the long-run values. "
                "Simulate more events; if that does not help, the queue is unstable.",
                AccuracyWarning,
                stacklevel=5,
            )
        return moves


def simulated_delays(run: Simulation, names: Iterable[str]) -> list[SimulatedDelay]:
    """The delays of these names, with every member of a family."""
    from markov.explore.tagging.space import declared_delays

    return [run.delay(name) for name in declared_delays(run._program, names)]


def _stretches(length: int) -> list[int]:
    """The events of a replication: its warm-up, and then its parts."""
    part = int(length * (1 - _WARM_UP) / _PARTS)
    return [length - _PARTS * part, *[part] * _PARTS]


def _staggered(plans: Any, random: np.random.Generator) -> Any:
    """The same events in all, but the replications begin and stop counting after different numbers of them.

    Constant times can make events come in a fixed cycle. If all replications cut it at the same place, they would share
    an error that their spread does not show.
    """
    reach = plans[0, -1] // 4
    shifts = random.integers(-reach, reach, (2, REPLICATIONS // 2), endpoint=True)
    first, last = random.permuted(np.hstack([shifts, -shifts]), axis=1)
    return np.column_stack([plans[:, 0] + first, plans[:, 1:-1], plans[:, -1] + last - first])


class _Tally:
    """Integrals over time, for each part of each replication. States are observed in bulk, and then forgotten."""

    def __init__(self, walker: Walker, statistics: list[Expr], distributions: Mapping[str, Expr]) -> None:
        self._walker, self._quantities = walker, distributions
        self._pending: list[tuple[int, Any, Floats]] = []
        self._entries = 0
        self.times = np.zeros(_SLOTS)
        self.sums = {statistic: np.zeros(_SLOTS) for statistic in statistics}
        self.laws: dict[str, dict[Any, Floats]] = {
            name: defaultdict(lambda: np.zeros(_SLOTS)) for name in distributions
        }

    @property
    def full(self) -> bool:
        return len(self._walker) > self._walker.room or self._entries > _ENTRIES_KEPT

    def collect(self, slot: int | None) -> None:
        weights = self._walker.take()
        if slot is not None:
            states = np.flatnonzero(weights)
            self._entries += len(states)
            self._pending.append((slot, states, weights[states]))

    def absorb(self, slots: range, state: int) -> None:
        """In the long run, a replication that ends in a state spends all its time there."""
        self._walker.take()
        for sums in (self.times, *self.sums.values(), *[each for law in self.laws.values() for each in law.values()]):
            sums[slots] = 0
        self._pending = [entry for entry in self._pending if entry[0] not in slots]
        self._pending += [(slot, np.array([state]), np.ones(1)) for slot in slots]

    def observe(self) -> None:
        space, pending, self._pending, self._entries = self._walker.forget(), self._pending, [], 0
        if not any(len(states) for _, states, _ in pending):
            return
        slots, states, weights = zip(*pending, strict=True)
        places = np.concatenate(states), np.repeat(slots, list(map(len, states)))
        spent = sparse.coo_array((np.concatenate(weights), places), shape=(len(space), _SLOTS))
        lasting = np.ones(len(space)) * self._walker.lasting(space)
        self.times += lasting @ spent
        for statistic, sums in self.sums.items():
            sums += (
                space.observe(integrand(statistic)).floats()[0] * (lasting if statistic.op == "mean" else 1)
            ) @ spent

        def grouped(amounts: Floats, labels: Any, count: int) -> list[Floats]:
            cells = labels[spent.row] * _SLOTS + spent.col
            return list(np.bincount(cells, amounts, count * _SLOTS).reshape(count, _SLOTS))

        for name, law in self.laws.items():
            quantities, rules = observed([self._quantities[name]], None)
            amounts = spent.data * (space.observe(throughput(*rules)).floats()[0] if rules else lasting)[spent.row]
            for key, part in marginal(space, quantities, partial(grouped, amounts)).items():
                law[key] += part.astype(float)

    def means(self, sums: Floats) -> Floats:
        """By replication, along the last axis."""
        by_part = sums.reshape(*sums.shape[:-1], REPLICATIONS, _PARTS)
        means: Floats = by_part.sum(axis=-1) / self.times.reshape(REPLICATIONS, _PARTS).sum(axis=-1)
        return means


def _walker(program: Program) -> Walker:
    if not program.general:
        return NativeWalker(program)
    from markov.simulation.timed import TimedWalker

    return TimedWalker(program)


def _unsettled(parts: Floats) -> bool:
    """From the mean in each part, a row for each replication."""
    spread = parts.var(axis=1, ddof=1).mean()
    if spread <= (1e-9 * abs(parts).mean()) ** 2:
        return False
    change = (parts[:, _PARTS // 2 :] - parts[:, : _PARTS // 2]).mean(axis=1)
    trends = abs(change.mean()) > _ALARM * change.std(ddof=1) / math.sqrt(REPLICATIONS)
    return bool(trends or (np.diff(parts) ** 2).mean() / 2 < _SMOOTH * spread)


def _ranks(law: Mapping[Any, Floats]) -> list[Floats]:
    """The integral of the position of a value among all, which shows a distribution that is on the move."""
    try:
        return [sum((rank * law[key] for rank, key in enumerate(sorted(law))), np.zeros(_SLOTS))]
    except TypeError:
        return []


def _check(program: Program, quantity: Expr) -> None:
    if quantity.op == "throughput" and quantity.args[0].op != "python":
        program.flow(quantity.data, quantity.args[0])
    elif quantity.op not in ("throughput", "python"):
        program.quantity(quantity)


def _refuse_unstable(program: Program) -> None:
    from markov.infinite.rays import Irregular
    from markov.infinite.repetition import find_blocks
    from markov.infinite.stability import check_stable

    with suppress(Irregular):
        check_stable(program, find_blocks(program, _STABILITY_STATES, _STABILITY_STATES))
