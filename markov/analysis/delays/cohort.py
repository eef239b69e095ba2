"""The delays that start in one unit of time: a tagged chain, and how often each of its states is the first.

A *total* is the sum, over those delays, of a value of the first state. Every result is a ratio of two totals.
"""

from __future__ import annotations

import math
from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from markov.analysis.distribution import Distribution, ExactDistribution, space_under
from markov.analysis.marginals import exact_sum
from markov.analysis.paths import Paths
from markov.analysis.values import Mask, Values
from markov.analysis.weights import Entrywise, Weights
from markov.errors import InputError
from markov.explore.rates import to_float
from markov.explore.rule_space import RuleSpace
from markov.explore.tagging.follower import ABANDONED, SERVED, UNKNOWN, Step
from markov.explore.tagging.space import ENDS, TaggedSpace, follower_of
from markov.ground.layout import Flat
from markov.language.clocks import Timer
from markov.language.delays import DelaySpec
from markov.results import Bounded
from markov.solve.rounding import SLACK, TINY, UNIT, Vector

_COUNTED = {"served": (SERVED, UNKNOWN), "abandoned": (ABANDONED,), "all": (SERVED, ABANDONED, UNKNOWN)}


class Cohort:
    """Of an unbounded chain it keeps the states that the law lists for `rest`, and `Truncation` bounds the others."""

    def __init__(self, law: Distribution[Any], delay: DelaySpec, rest: float, tol: float) -> None:
        self.law, self.delay, self.tol = law, delay, tol
        self.exact = isinstance(law, ExactDistribution)
        self._rest, self._by_clock = rest, dict[Timer | None, Weights]()
        space = space_under(law) if self.exact else self.weights(None).space
        assert isinstance(space, RuleSpace)
        self.space, self.program = space, space.program
        self.numbers = {space.flat(number): number for number in range(len(space))}
        returns = None if self.exact else self.weights(None).returns
        self.returns = returns() if returns else None
        self.follower = follower_of(space.interpreter, delay)
        self._build()
        if self.returns and self._endless() is not None:  # perhaps only from a tag that no customer ever has
            self.returns = None
            self._build()
        if (stuck := self._endless()) is not None:
            raise InputError(
                f"delay {delay.name!r} never ends for a customer in state {self.tagged.state(stuck)}; say where it "
                "does with until=, or let a rule take it."
            )
        self._moments: dict[str, list[Values]] = {}

    def weights(self, clock: Timer | None) -> Weights:
        if clock not in self._by_clock:
            if isinstance(self.law, ExactDistribution):
                values = np.array([to_float(p) for p in self.law.probabilities])
                bounds = Values.rounded(values, UNIT).bounds
                self._by_clock[clock] = Weights(self.space, Entrywise(values, bounds))
            else:
                self._by_clock[clock] = self.law._weights(clock, self._rest)
        return self._by_clock[clock]

    def clock(self, step: Step) -> Timer | None:
        """The clock whose endings weigh a move, if it is general."""
        source = self.program.rules[step.rule].source
        return source.after if source and source.after in self.program.general else None

    def ending(self, paths: Paths, ends: tuple[int, ...]) -> Values:
        """The chance of ending in one of these ways."""
        target = np.isin(np.arange(len(self.ends)), ends)
        return paths.eventually(paths.everywhere, target)

    def counted(self, paths: Paths, among: str | None = None) -> Values:
        """The chance that a delay counts."""
        return self.ending(paths, _COUNTED[among or self.delay.among])

    def moment(self, order: int, among: str | None = None) -> Values:
        """The mean of a power of the time until the end, where the delay counts, and of 0 where it does not."""
        among, paths = among or self.delay.among, self.paths
        among = among if self.delay.abandons else "all"
        moments = self._moments.setdefault(among, [])
        for k in range(len(moments), order + 1):
            if not k:
                moments.append(self.counted(paths, among))
                continue
            reward = moments[-1].times(k)
            if self.tagged.kind == "dtmc":  # one step earns T^k - (T - 1)^k
                for j in range(k - 1):
                    reward += moments[j].times((-1) ** (k - j + 1) * math.comb(k, j))
            moments.append(paths.reward_until(reward, self.ends))
        return moments[order]

    def total(self, values: Values, tol: float | None = None) -> Any:
        """Exact for exact values, and otherwise `Bounded`."""
        if values.exact:
            return exact_sum([weight * values.values[j] for j, weight in self._exact_start.items()])
        tol, parts, sizes = tol or self.tol / 16, [], np.abs(values.values)
        for clock, (matrix, rounding) in self._starts.items():
            sums = self.weights(clock).sums
            f, lost = matrix @ sizes, TINY * (matrix @ (sizes > 0) > 0) * rounding / UNIT
            parts.append(sums.expectation(f, rounding, tol))
            if (doubts := matrix @ values.bounds + lost).any():
                extra = sums.expectation(doubts, rounding, 0.5)
                parts.append(Bounded(0, extra + extra.error_bound))
        value = math.fsum(parts)
        return Bounded(value, (sum(part.error_bound for part in parts) + UNIT * value) * SLACK)

    def flow(self, moves: list[tuple[Flat, Step, float]]) -> float:
        """An upper bound on the long-run sum of a number over some moves."""
        rates: dict[Timer | None, Vector] = defaultdict(lambda: np.zeros(len(self.space)))
        for state, step, number in moves:
            rates[self.clock(step)][self.numbers[state]] += to_float(step.rate) * number
        sums = [self.weights(clock).sums.expectation(f, 0.0, 0.1) for clock, f in rates.items()]
        return float(sum(each + each.error_bound for each in sums)) * SLACK

    @cached_property
    def start(self) -> Vector:
        """How often each tagged state is the first, with no proof."""
        start, size = np.zeros(len(self.tagged)), len(self.space)
        for clock, (matrix, _) in self._starts.items():
            start += self.weights(clock).sums.grouped(np.arange(size), size)[0] @ matrix
        return start

    @cached_property
    def _starts(self) -> dict[Timer | None, tuple[csr_array, float]]:
        """The rates from the model's states to first tagged states, and the relative error of a product with them."""
        entries = defaultdict(list)
        for state, step, number, count in self.tagged.arrivals:
            rate = step.rate if count == 1 else step.rate * count
            entries[self.clock(step)].append((to_float(rate), self.numbers[state], number))
        starts = {}
        for clock, found in entries.items():
            rates, sources, targets = zip(*found, strict=True)
            matrix = csr_array((rates, (sources, targets)), shape=(len(self.space), len(self.tagged)))
            starts[clock] = matrix, (2 * int(np.bincount(sources).max()) + 2) * UNIT * SLACK
        return starts

    @cached_property
    def _exact_start(self) -> dict[int, Any]:
        parts = defaultdict(list)
        for state, step, number, count in self.tagged.arrivals:
            parts[number].append(self.law.probabilities[self.numbers[state]] * step.rate * count)
        return {number: exact_sum(each) for number, each in parts.items()}

    def _build(self) -> None:
        home, apart = self.returns.home if self.returns else (), self._general_rules()
        self.tagged = TaggedSpace(self.follower, self.numbers, self._seeds(home), self.space.limits, home, apart)
        self._refuse_general(apart)
        self.first = sorted({number for *_, number, _ in self.tagged.arrivals})
        self.ends: Mask = np.arange(len(self.tagged)) < ENDS
        self.paths = Paths(self.tagged, exact=self.exact, tol=self.tol / 16)

    def _seeds(self, home: Any) -> list[Flat]:
        """The states that recur. A weight that is lost to underflow is found from its neighbours."""
        if self.exact:
            return [state for state, p in zip(self.numbers, self.law.probabilities, strict=True) if p != 0]
        values, bounds = self.weights(None).sums.grouped(np.arange(len(self.space)), len(self.space))
        kept = values > 0 if self.program.spec.levels else values + bounds > 0  # with a level, the rest count as missed
        at_home = [self.numbers[state] for state in home]
        kept[at_home] |= bounds[at_home] > 0
        return [state for state, keep in zip(self.numbers, kept.tolist(), strict=True) if keep]

    def _general_rules(self) -> dict[int, Timer]:
        """The rules by which a clock with no phases ends, or seems to move on."""
        return {
            number: clock
            for number, rule in enumerate(self.program.rules)
            for clock in self.program.general
            if rule.source and (rule.source.after is clock or rule.name == f"{clock.name} phase")
        }

    def _refuse_general(self, rules: dict[int, Timer]) -> None:
        for state, step in self.tagged.felt() if rules else ():
            if step.rule in rules:
                raise InputError(
                    f"delay {self.delay.name!r} depends on the clock {rules[step.rule].name!r}, which has no phases, "
                    f"as in state {self.program.layout.decode(state)}. Estimate it with markov simulate --of "
                    f"{self.delay.name}, or give the clock a phase-type time, such as an Erlang with the same mean."
                )

    def _endless(self) -> int | None:
        leaves = self.paths.reaching(self.ends, self.paths.everywhere)
        return None if leaves.all() else int(leaves.argmin())
