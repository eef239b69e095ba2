"""Questions about the paths of an unbounded chain, answered on a chain that stops when it leaves the kept states.

The two are the same until then. So the probability that escapes, times the most that an escaped path can change, bounds
the difference. The kept states grow where it escapes.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property

import numpy as np

from markov import progress
from markov.analysis.distribution import mean_under
from markov.analysis.paths import Paths
from markov.analysis.values import Mask, Values
from markov.analysis.weights import doubt
from markov.arithmetic.floats import Floats
from markov.arithmetic.values import Exact
from markov.errors import AccuracyWarning, InputError, LimitError, MarkovError, ToleranceError
from markov.explore.interpreter import Interpreter
from markov.explore.limits import Limits
from markov.explore.rates import to_float
from markov.ground.layout import Flat
from markov.infinite.cover import Cover
from markov.infinite.envelopes import Envelope, moment_growth, term_of
from markov.infinite.homing import Homing, prove_homing
from markov.infinite.kept import Kept, StoppedSpace
from markov.infinite.kept_law import AFFORDABLE, METHOD
from markov.infinite.proved import ProvedStationary
from markov.infinite.rays import Irregular
from markov.infinite.search import Search
from markov.infinite.truncation import FAINTEST
from markov.language.expressions import Expr, walk
from markov.language.measures import mean
from markov.results import Bounded, Estimate
from markov.solve.absorbing import Absorbing
from markov.solve.rounding import SLACK, Indices
from markov.solve.uniformisation import evolve

_FIRST = 100  # states
_ROUGH = 1e-3
_UNSEEN = 1e-100  # an escape that an estimate neglects, whatever it may earn
_SETTLING = 20_000  # states, from which a path that has escaped is taken to be gone for good


class Stopped:
    """One truncation. `start` is the initial distribution on it."""

    def __init__(self, kept: Kept, states: Indices, first: Indices, masses: Sequence[Exact], tol: float) -> None:
        self.cut = kept.cut(states, first)
        self.space = StoppedSpace(self.cut)
        self.paths, self.rim = Paths(self.space, tol=tol / 2), self.space.rim
        self.start = {self.place(number): mass for number, mass in zip(first, masses, strict=False)}
        self.at = list(self.start)

    def place(self, number: int) -> int:
        return int((self.cut.states == number).argmax())

    def escape(self, going: Mask, time: Fraction | None) -> float:
        """From above, the chance of reaching the rim by that time, within the `going` states."""
        paths, gone = self.paths, going & self.rim
        if not paths.reaching(gone, going)[self.at].any():
            return 0.0
        if time is None:
            chance = paths.eventually(going, gone, self.at, _ROUGH).mean(self.start)
        else:
            chance = paths.reached_by(going, gone, [time], self.at, _ROUGH)[0].mean(self.start)
        return min(float(chance + chance.error_bound) * SLACK, 1.0)

    def exits(self, going: Mask, time: Fraction | None) -> Floats:
        """About where on the rim it escapes."""
        paths, size = self.paths, len(self.cut)
        inside, x = paths.reaching(going & self.rim, going), np.zeros(len(going))
        x[self.at] = [to_float(mass) for mass in self.start.values()]
        if time is None:
            inside[size:] = False
            stays = Absorbing(paths.graph, inside).solve(x[inside], left=True, tol=0.1)[0]
            x = stays @ paths.graph[np.flatnonzero(inside)]
        else:
            states = np.flatnonzero(inside)
            x[states] = evolve(paths.motion(states, left=True)[0], x[states], [time], tol=1e-11)[0].values
        flows = np.maximum(x[size:], 0)
        return np.asarray((flows + (flows.max() * 1e-9 or 1)) * going[size:])


Going = Callable[[Stopped], Mask]  # the states in which the answer is still open
Ask = Callable[[Stopped], Sequence[Bounded]]


class Horizon:
    def __init__(self, interpreter: Interpreter, limits: Limits, start: Mapping[Flat, Exact], tol: float) -> None:
        self._kept, self._start, self._tol = Kept(interpreter, limits), start, min(tol, 0.01)
        self._first = self._kept.numbers(list(start))
        states = self._kept.including(self._first[:0], self._first)
        rim = self._kept.cut(states).rim
        self._keep(self._kept.grown(states, rim, np.ones(len(rim)), min(_FIRST, self._room(states)), math.inf))
        self._homings: dict[int, Homing | None] = {}
        self._growths: dict[int, tuple[float, float, float]] = {}
        self._is_unstable = False

    def follow(self, time: Fraction, goal: float) -> float:
        """Keep so many states that at most `goal` escapes by that time, if they fit. It returns what does."""
        while (escape := self.stopped.escape(going := self.stopped.paths.everywhere, time)) > goal:
            if not self._grow(going, time, self._kept.most if escape > self._tol / 4 else AFFORDABLE):
                break
        return escape

    def by_time(
        self, ask: Ask, time: Fraction, shape: Envelope | None, going: Going | None = None, *, summing: bool = False
    ) -> list[Bounded | Estimate]:
        """Means of a quantity at times up to this one, or with `summing` of its integral until then."""

        def error(stopped: Stopped, escape: float) -> float | None:
            gap = self.gap(shape, time, stopped) if escape else 0.0
            return None if gap is None else escape * gap * (float(time) if summing else 1)

        return self._answer(ask, time, going, error)

    def gap(self, shape: Envelope | None, time: Fraction, stopped: Stopped) -> float | None:
        """The most that the mean of a quantity can be off, up to that time, on a path that has escaped."""
        if shape is None or not shape.degree:
            return None if shape is None else float(max(shape.high, 0) - min(shape.low, 0)) * SLACK
        try:
            if shape.degree not in self._growths:
                self._growths[shape.degree] = moment_growth(self._search.cover, shape.degree)
            rate, speed, weight = self._growths[shape.degree]
            size = weight * self._kept.sizes(stopped.cut.rim).max(initial=1) + speed * float(time)
            return float(2 * float(shape.factor) * math.exp(rate * time) * float(size) ** shape.degree * SLACK)
        except (Irregular, OverflowError):
            return None

    def ever(self, ask: Ask, going: Going) -> Bounded | Estimate:
        """A probability with no deadline."""
        return self._answer(ask, None, going, lambda stopped, escape: escape)[0]

    def is_certain(self, target: Going) -> bool:
        """Whether the chain is proved stable, with a target that it keeps coming back to."""
        if (proof := self._homing(0)) is None:
            return False
        paths, home = self.stopped.paths, self.stopped.place(proof.home)
        return bool(paths.reaching(target(self.stopped), paths.everywhere)[home])

    def never_meets(self, condition: object) -> bool:
        """Whether a condition is proved false in every state that the start can lead to."""
        if not isinstance(condition, Expr) or any(part.op == "python" for part in walk(condition)):
            return False
        with suppress(Irregular, InputError):
            term = term_of(self._kept.interpreter.program, condition)
            return term is not None and self._search.cover.excludes(term)
        return False

    def total(
        self, reward: Callable[[Stopped], Values], shape: Envelope | None, target: Going, *, needed: bool
    ) -> Bounded | Estimate:
        """The mean reward until the target. If that is `needed`, the mean is infinite where it may be missed.

        From the rim, the way home earns at most factor (V + G). From home it is what the stopped chain earns, and as
        much again after each escape.
        """

        def earned(stopped: Stopped, values: Values, at: list[int]) -> Values:
            stop, paths = target(stopped) | stopped.rim, stopped.paths
            return paths.reward_until(values, stop, at) if needed else paths.total(values, at, stop)

        def error(stopped: Stopped, escape: float) -> float | None:
            if not escape:
                return 0.0
            if shape is None or (proof := self._homings.get(shape.degree)) is None:
                return None
            paths = stopped.paths
            home, going, values = stopped.place(proof.home), ~target(stopped), reward(stopped)
            sizes = Values(np.abs(values.values), values.bounds)
            cost = float(shape.factor) * proof.costs(self._kept, stopped.cut.rim).max(initial=0)
            near = earned(stopped, sizes, [home])[home]
            again = paths.eventually(going, going & stopped.rim, [home], _ROUGH)[home]
            if (rest := 1 - (again + again.error_bound) * SLACK) <= 0:
                return math.inf
            return float(escape * (cost + (near + near.error_bound + cost) / rest) * SLACK)

        def ask(stopped: Stopped) -> list[Bounded]:
            return [earned(stopped, reward(stopped), stopped.at).mean(stopped.start)]

        if shape is not None and self.stopped.escape(~target(self.stopped), None):
            self._homing(shape.degree)
        endless = needed or (shape is not None and (shape.low >= 0 or shape.high <= 0))
        value = self._answer(ask, None, lambda stopped: ~target(stopped), error, endless=endless)[0]
        if isinstance(value, Estimate) and not self.is_certain(target):
            return self._unless_caught(value, ask if endless else None)
        return value

    def for_ever(
        self, reward: Callable[[Stopped], Values], shape: Envelope | None, parts: Sequence[Expr]
    ) -> Bounded | Estimate:
        """The mean reward over all time. It is infinite if it has one sign, and the chain keeps coming back to it.

        With both signs the long-run mean decides. `parts` are the quantities that it adds up.
        """
        if shape is not None and (shape.low >= 0 or shape.high <= 0):

            def earning(stopped: Stopped) -> Mask:
                values = reward(stopped)
                return np.asarray(np.abs(values.values) > values.bounds)

            if self.is_certain(earning):
                return Bounded(math.inf if shape.low >= 0 else -math.inf)
        elif shape is not None and (proof := self._homing(shape.degree)) is not None:
            paths, values = self.stopped.paths, reward(self.stopped)
            home = self.stopped.place(proof.home)
            if paths.reaching(values.support() | self.stopped.rim, paths.everywhere)[home]:
                return Bounded(math.copysign(math.inf, self._gain(proof, parts)))
        return self.total(reward, shape, lambda stopped: ~stopped.paths.everywhere, needed=False)

    def _gain(self, proof: Homing, parts: Sequence[Expr]) -> float:
        """The long-run mean of a reward, with its sign proved."""
        tol = min(self._tol, _ROUGH)
        for each in dict.fromkeys([_ROUGH, tol]):
            with suppress(Irregular):
                law = ProvedStationary(self._kept, self._search, proof.lyapunov, each, None)
                means = [mean_under(law, part if part.op == "throughput" else mean(part), each) for part in parts]
                if all(isinstance(value, Bounded) for value in means):
                    gain = math.fsum(means)
                    if abs(gain) > math.fsum(map(doubt, means)) * SLACK:
                        return gain
        raise ToleranceError(
            "the reward over all time has no value that can be found: it has both signs, and its long-run mean is "
            "not shown to differ from 0. Give a deadline."
        )

    def estimate(self, ask: Ask, going: Going, target: Going | None) -> Bounded | Estimate:
        """What an escaped path may change without limit. It has a bound only if none can escape.

        `target` is given if nothing else ends a path.
        """
        value = self._answer(ask, None, going, lambda stopped, escape: None if escape else 0.0, endless=True)[0]
        if isinstance(value, Estimate) and not (target and self.is_certain(target)):
            return self._unless_caught(value, ask)
        return value

    def _unless_caught(self, value: Estimate, ask: Ask | None) -> Bounded | Estimate:
        """Any chance of missing the end makes a total infinite, so `ask` again with states however unlikely."""
        cut, most = self.stopped.cut, min(_SETTLING, self._kept.most)
        with suppress(MarkovError), warnings.catch_warnings(action="ignore"):  # a rule may fail so far out
            while ask and len(cut.rim) and (count := min(3 * len(cut), most - len(cut))) > 0:
                states = self._kept.grown(cut.states, cut.rim, np.ones(len(cut.rim)), count, math.inf)
                wider = Stopped(self._kept, states, self._first, list(self._start.values()), _ROUGH)
                if math.isinf(total := ask(wider)[0]):
                    return total
                if len(wider.cut) <= len(cut):
                    break
                cut = wider.cut
        warnings.warn(
            f"this estimate holds only if no path beyond the first {len(cut):,} states misses its end, which is not "
            "proved. Any chance of that, however small, can make the answer infinite. Check the rules there, or give "
            "a deadline.",
            AccuracyWarning,
            stacklevel=5,
        )
        return value

    def _answer(
        self,
        ask: Ask,
        time: Fraction | None,
        going: Going | None,
        error: Callable[[Stopped, float], float | None],
        *,
        endless: bool = False,
    ) -> list[Bounded | Estimate]:
        """`error` bounds what the escape changes, if it can. With `endless`, an infinite answer stays so."""
        tol, enough = self._tol, 0
        earlier: Sequence[float] = ()
        while True:
            stopped, size = self.stopped, len(self.stopped.cut)
            open_ = going(stopped) if going else stopped.paths.everywhere
            escape = stopped.escape(open_, time)
            if time is not None and escape > tol and self._grow(open_, time, self._kept.most):
                continue
            with warnings.catch_warnings(action="ignore"):  # what is said of a truncation need not hold for the chain
                try:
                    values, extra = ask(stopped), error(stopped, escape)
                except ToleranceError:
                    if time is None and escape > tol:  # the way out is too long for floats
                        raise self.too_far(escape, time) from None
                    raise
            if endless and all(map(math.isinf, values)):
                return list(values)
            changes = [abs(a - b) for a, b in zip(values, earlier or [math.inf] * len(values), strict=True)]
            settled = all(c <= tol * abs(v) + 2 * v.error_bound for c, v in zip(changes, values, strict=True))
            estimates = [
                Estimate(v, v.error_bound + c + escape * max(abs(v), 1), METHOD)
                for c, v in zip(changes, values, strict=True)
            ]
            unseen = not any(v or v.error_bound for v in values)  # all that counts may lie further out
            if extra is not None and all(extra <= tol * abs(value) / 2 for value in values):
                break
            if (
                extra is None
                and settled
                and not unseen
                and escape <= tol
                and (size > _SETTLING / 10 or escape < _UNSEEN)
            ):
                return list(estimates)
            if time is None and settled and size > _SETTLING and extra == escape and values[0] and self._escapes():
                return list(estimates)
            enough = enough or size * (escape <= tol)
            most = max(3 * enough, AFFORDABLE) if enough or time is None else self._kept.most
            if escape < FAINTEST or not self._grow(open_, time, most):
                if escape > tol or extra == math.inf:
                    raise self.too_far(escape, time)
                if extra is None:
                    if unseen:
                        warnings.warn(
                            f"the estimate is 0 only because nothing counts in the {size:,} likeliest states. Larger "
                            "values beyond them would not be seen.",
                            AccuracyWarning,
                            stacklevel=5,
                        )
                    return list(estimates)
                break
            earlier = values
        return [Bounded(value, (value.error_bound + extra) * SLACK) for value in values]

    def too_far(self, escape: float, time: Fraction | None) -> LimitError:
        remedy = "The answer may be infinite. Give a deadline" if time is None else "Ask about a shorter time"
        return LimitError(
            f"paths that matter leave the {len(self.stopped.cut):,} likeliest states with a probability of up to "
            f"{escape:.2g}. {remedy}, raise --max-states, or simulate it."
        )

    def _grow(self, going: Mask, time: Fraction | None, most: int) -> bool:
        cut = self.stopped.cut
        count = min(max(len(cut), _FIRST), most - len(cut), self._room(cut.states))
        if count <= 0:
            return False
        try:
            flows = self.stopped.exits(going, time)
        except ToleranceError:  # paths stay for longer than floats hold, as when no state is a target
            return False
        self._keep(self._kept.grown(cut.states, cut.rim, flows, count))
        return len(self.stopped.cut) > len(cut)

    def _room(self, states: Indices) -> int:
        return max(self._kept.most - len(states), 0)

    def _keep(self, states: Indices) -> None:
        progress.report(f"following the chain through {len(states):,} states")
        self.stopped = Stopped(self._kept, states, self._first, list(self._start.values()), self._tol)

    @cached_property
    def _search(self) -> Search:
        return Search(Cover(self._kept.interpreter.program, list(self._start)), self._kept.most)

    def _homing(self, degree: int) -> Homing | None:
        """Its home is kept from now on."""
        if degree not in self._homings:
            self._homings[degree] = None
            try:
                with suppress(Irregular):
                    self._homings[degree] = proof = prove_homing(self._kept, self._search.find(degree))
                    if proof.home not in self._first:
                        self._first = np.append(self._first, proof.home)
                    self._keep(self._kept.including(self.stopped.cut.states, self._first))
            except InputError:
                self._is_unstable = True
        return self._homings[degree]

    def _escapes(self) -> bool:
        return self._homing(0) is None and self._is_unstable
