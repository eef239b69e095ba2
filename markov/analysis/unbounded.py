"""Questions with no deadline, answered for every start state at once."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from markov.analysis.marginals import exact_sum
from markov.analysis.values import Mask, Values
from markov.arithmetic.values import Exact, is_symbolic
from markov.errors import InputError
from markov.explore.space import Observable, Space
from markov.language.expressions import Expr
from markov.solve.absorbing import Absorbing
from markov.solve.classes import Classes, classify, edges_into, irreducible, reaching, restrict
from markov.solve.rounding import SLACK, TINY, UNIT, Indices
from markov.solve.stationary import Solution, check_tolerance, solve_stationary

if TYPE_CHECKING:
    from markov.solve.solvers.base import Solver

At: TypeAlias = "Indices | list[int] | None"
MAX_ORDER = 100


class Unbounded:
    """Sets of states are masks, and a reward is earned per unit of time or per step.

    Answers are refined to the relative error `tol` at the states `at` (all by default). Where that fails they keep
    their true, wider bounds, which the caller checks. With `exact`, or with symbolic rates, they are exact.
    """

    def __init__(
        self, space: Space, *, exact: bool = False, tol: float = 1e-9, solver: str | Solver | None = None
    ) -> None:
        check_tolerance(tol)
        self.space, self.exact, self.tol, self._solver = space, exact or space.symbolic, min(tol, 0.01), solver
        self.everywhere: Mask = np.ones(len(space), bool)
        self.laws: dict[int, Any] = {}
        self._factored: Absorbing | None = None

    def observe(self, quantity: Expr | Observable) -> Values:
        """A function of the state, or the rate of a `throughput`, which is a reward on rules. Add rewards with +."""
        observable = self.space.observe(quantity) if isinstance(quantity, Expr) else quantity
        if self.exact:
            return Values(np.array(observable.exact(), object), None)
        return Values.rounded(*observable.floats())

    def indicator(self, states: Mask) -> Values:
        return Values.of(states, self.exact)

    def reaching(self, target: Mask, through: Mask) -> Mask:
        """The states with a path to the target that stays in `through` until then."""
        return reaching(self.graph, target, through)

    def certainty(self, allowed: Mask, target: Mask) -> tuple[Mask, Mask]:
        """Where `allowed` until `target` has probability 0, and where it has probability 1."""
        never = ~self.reaching(target, allowed)
        return never, ~self.reaching(never, ~target)

    def eventually(self, allowed: Mask, target: Mask, at: At = None, tol: float | None = None) -> Values:
        """The probability of reaching the target without leaving `allowed` before."""
        never, surely = self.certainty(allowed, target)
        ends = self.indicator(surely)
        return self._absorb(~never & ~surely, self.inflow(ends), at, tol).where(~surely, ends).capped()

    def reward_until(self, reward: Values, target: Mask, at: At = None) -> Values:
        """The mean reward before the target is reached. It is infinite if the target may be missed, as in PRISM."""
        surely = self.certainty(self.everywhere, target)[1]
        return self._absorb(surely & ~target, reward, at).where(surely, math.inf)

    def order(self, order: Any) -> int:
        if not isinstance(order, int | np.integer) or not 1 <= order <= MAX_ORDER:
            raise InputError(f"the order of a moment must be a whole number from 1 to {MAX_ORDER}, not {order!r}.")
        return int(order)

    def passage_time(self, target: Mask, at: At = None, order: int = 1, allowed: Mask | None = None) -> Values:
        """The mean of the time to reach the target, raised to the power `order`."""
        surely = self.certainty(self.everywhere if allowed is None else allowed, target)[1]
        moments = [self.indicator(surely & ~target)]
        for k in range(1, order + 1):
            reward = moments[-1].times(k)
            if self.space.kind == "dtmc":  # one step earns T^k - (T - 1)^k
                for j in range(k - 1):
                    reward += moments[j].times((-1) ** (k - j + 1) * math.comb(k, j))
            tol = self.tol if order == 1 else self.tol / (8 * order) ** (1 + (k < order))
            moments.append(self._absorb(surely & ~target, reward, at if k == order else None, tol))
        return moments[-1].where(surely, math.inf)

    def total(self, reward: Values, at: At = None, stop: Mask | None = None) -> Values:
        """The mean reward over all time, or until a state of `stop` if one is reached.

        It is infinite if a closed class earns for ever, and NaN where gains and losses leave it undefined.
        """
        going = self.everywhere if stop is None else ~stop
        recurrent = self._trapped(going)
        earning = self.reaching(recurrent & reward.support(), recurrent)
        signs = self._signs(reward, earning) if earning.any() else np.zeros(len(going))
        up, down = (self.reaching(earning & (signs != sign), going) for sign in (-1, 1))
        finite = self._absorb(going & ~recurrent & ~up & ~down, reward, at)
        return finite.where(~up, math.inf).where(~down, -math.inf).where(~(up & down), math.nan)

    def long_run(self, reward: Values, at: At = None, within: Mask | None = None, tol: float | None = None) -> Values:
        """The long-run reward per unit of time or per step. A path that leaves `within` earns nothing."""
        within, tol = self.everywhere if within is None else within, tol or self.tol
        recurrent = self._trapped(within)
        if len(self.classes.closed) == 1 and within.all():
            gains, first = self._gains(reward, recurrent, tol), np.full(len(within), recurrent.argmax())
            return Values(gains.values[first], None if self.exact else gains.bounds[first])
        gains = self._gains(reward, recurrent, tol / 4)
        # Graph analysis keeps a certain outcome exact.
        whole = (gains.values == 1) & (self.exact or gains.bounds == 0)
        surely = self.certainty(within, whole)[1]
        gains, known = gains.where(~surely, 1), recurrent | surely
        return self._absorb(within & ~known, self.inflow(gains), at, tol / 2).where(~known, gains)

    def inflow(self, values: Values) -> Values:
        """The sum over each state's moves to other states of the rate times the value there."""
        if self.exact:
            given, rows = values.values, enumerate(self.space.rows)
            sums = [exact_sum([r * given[j] for j, r in row.items() if j != i and given[j] != 0]) for i, row in rows]
            return Values(np.array(sums, object), None)
        numeric = self.space.transitions
        rates, terms = numeric.rates, self._count(values.support())
        sums = rates @ values.values
        bounds = (terms * UNIT + numeric.error) * (rates @ np.abs(values.values) if values.values.min() < 0 else sums)
        bounds[terms > 0] += TINY * int(terms.max())
        if values.bounds.any():
            bounds += (rates @ values.bounds) * (1 + numeric.error)
        bounds *= SLACK
        return Values(sums, bounds)

    @cached_property
    def graph(self) -> Any:
        return self.space.graph

    @cached_property
    def classes(self) -> Classes:
        return classify(self.graph)

    def _count(self, states: Mask) -> Any:
        """How many of each state's edges lead into a set."""
        return edges_into(self.graph, np.arange(len(states)), states)[1]

    def _asked(self, at: At) -> Mask:
        if at is None:
            return self.everywhere
        asked = ~self.everywhere
        asked[at] = True
        return asked

    def _trapped(self, within: Mask) -> Mask:
        """The states of the closed classes that lie wholly in a set."""
        labels = self.classes.labels
        kept = np.zeros(self.classes.count, bool)
        kept[self.classes.closed] = True
        kept[labels[~within]] = False
        return np.asarray(kept[labels])

    def _absorb(self, inside: Mask, reward: Values, at: At, tol: float | None = None) -> Values:
        """The mean reward until the chain leaves a set, as it surely does. It is 0 outside."""
        result, states = self.indicator(~self.everywhere), np.flatnonzero(inside)
        if not len(states):
            return result
        if self.exact:
            from markov.solve.exact import solve_absorbing_exact

            result.values[states] = solve_absorbing_exact(self.space.rows, states.tolist(), list(reward.values[states]))
            return result
        if (factored := self._factored) is None or not np.array_equal(factored.states, states):
            numeric = self.space.transitions
            factored = self._factored = Absorbing(numeric.rates, states, rate_error=numeric.error, solver=self._solver)
        tol, wanted = tol or self.tol, np.flatnonzero(self._asked(at)[inside])
        b = Values(reward.values[inside], reward.bounds[inside])
        del reward, states
        error = share if (share := b.relative_error()) < tol / 16 else b.bounds
        x, bounds = factored.solve(b.values, b_error=error, tol=tol, at=wanted)
        if b.values.min() < 0 < b.values.max() and (bounds > tol * np.abs(x))[wanted].any():  # gains and losses cancel
            x, bounds = factored.solve(b.values, b_error=b.bounds, tol=min(tol, 1e-14), at=wanted)
        result.values[inside], result.bounds[inside] = x, bounds
        return result

    def _members(self, recurrent: Mask) -> list[Indices]:
        """The classes of several states among some closed ones."""
        labels = self.classes.labels
        if self.classes.count == 1 < len(labels) and recurrent.all():
            return [np.arange(len(labels))]
        states = np.flatnonzero(recurrent & (np.bincount(labels)[labels] > 1))
        states = states[np.argsort(labels[states], kind="stable")]
        return np.split(states, np.flatnonzero(np.diff(labels[states])) + 1) if len(states) else []

    def _gains(self, reward: Values, recurrent: Mask, tol: float) -> Values:
        """The long-run reward in some closed classes, and 0 elsewhere."""
        gains = reward.where(recurrent)
        for members in self._members(recurrent):
            values = reward.values[members]
            if (values == values[0]).all():
                if not self.exact:
                    gains.bounds[members] = reward.bounds[members].max()
            elif self.exact:
                gains.values[members] = exact_sum(
                    [p * v for p, v in zip(self._exact_law(members), values, strict=True)]
                )
            else:
                law, errors = self._law(members), reward.bounds[members]
                share = Values(values, errors).relative_error()
                mean = law.expectation(values, share if share < tol / 2 else 0.0, tol)
                doubt = law.expectation(errors, 0.0, 0.01) if share >= tol / 2 else None
                gains.values[members] = mean
                gains.bounds[members] = (mean.error_bound + (0 if doubt is None else doubt + doubt.error_bound)) * SLACK
        return gains

    def _law(self, members: Indices) -> Solution:
        if (key := int(members[0])) not in self.laws:
            numeric = self.space.transitions
            rates, classes = restrict(numeric.rates, members), irreducible(len(members))
            self.laws[key] = solve_stationary(
                rates, rate_error=numeric.error, tol=self.tol, solver=self._solver, classes=classes
            )
        return self.laws[key]  # type: ignore[no-any-return]

    def _exact_law(self, members: Indices) -> list[Exact]:
        from markov.solve.exact import solve_exact

        if (key := int(members[0])) not in self.laws:
            place = {state: k for k, state in enumerate(members.tolist())}
            self.laws[key] = solve_exact([{place[j]: rate for j, rate in self.space.rows[i].items()} for i in place])
        return self.laws[key]  # type: ignore[no-any-return]

    def _signs(self, reward: Values, earning: Mask) -> Any:
        """In some closed classes, the sign of the long-run reward, or 0 where it has none that can be proved."""
        labels, own = self.classes.labels, _sign(reward.where(earning))
        unsure = earning & reward.support()
        up, down = (np.isin(labels, labels[unsure & (own != sign)]) for sign in (-1, 1))
        return np.where(up & down, _sign(self._gains(reward, up & down, self.tol)), up.astype(int) - down)


def _sign(numbers: Values) -> Any:
    if not numbers.exact:
        return np.sign(numbers.values) * (np.abs(numbers.values) > numbers.bounds)
    return np.array([_exact_sign(value) for value in numbers.values])


def _exact_sign(value: Exact) -> int:
    if not is_symbolic(value):
        return int(Fraction(value) > 0) - int(Fraction(value) < 0)
    import sympy

    positive = sympy.posify(value)[0]  # as symbolic rates are taken to be
    return int(bool(positive.is_positive)) - int(bool(positive.is_negative))
