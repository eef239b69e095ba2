"""A frozen SciPy distribution as a time. Expectations come from a Gauss rule on panels fitted to its density."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from markov.arithmetic.numerics import Array, poisson, real
from markov.arithmetic.values import Exact, exact_number
from markov.errors import InputError, LimitError
from markov.results import Estimate
from markov.times.laws import Time, gamma, uniform
from markov.times.phase_laws import erlang, exponential

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_MAX_PANELS = 50_000
_LOG_RANGE, _LOG_STEP = 690, 0.125
_STEEPEST = 16  # the change in the log of a density that one panel integrates to 12 digits
_FARTHER = 1024


def from_scipy(law: Any, what: str) -> Time:
    """Families that have exact counterparts become those."""
    if not hasattr(law, "dist"):
        if law.numargs:
            raise InputError(f"{what} is a SciPy family; freeze it by giving its parameters, as in lognorm(0.5).")
        law = law()
    low, mean = float(law.support()[0]), float(law.mean())
    if not (low >= 0 and 0 < mean < math.inf):
        raise InputError(
            f"{what} starts at {low} and has the mean {mean}; a time needs values of 0 or more and a finite mean."
        )
    family = law.dist.name if type(law.dist).__module__.startswith("scipy.") else None
    if family == "uniform":
        return uniform(low, float(law.support()[1]))
    if family == "expon" and low == 0:
        return exponential(mean)
    if family in ("gamma", "erlang") and low == 0:
        shape = exact_number(law.args[0] if law.args else law.kwds["a"])
        return erlang(shape, mean) if isinstance(shape, int) and shape <= 1000 else gamma(shape, mean)
    return SciPyTime(law)


class SciPyTime(Time):
    _accuracy = 1e-12

    def __init__(self, law: Any) -> None:
        self._law = law
        self._moments: dict[int, Exact] = {}

    def __str__(self) -> str:
        arguments = [*map(str, self._law.args), *(f"{name}={value}" for name, value in self._law.kwds.items())]
        return f"scipy.stats.{self._law.dist.name}({','.join(arguments)})"

    @property
    def variance(self) -> Exact:
        """The variance of the time, as an estimate."""
        first, second = self.moment(1), self.moment(2)
        return Estimate(second - first**2, second.uncertainty + 2 * first * first.uncertainty, "quadrature")

    def _key(self) -> object:
        return self._law

    def _moment(self, order: int) -> Exact:
        if order not in self._moments:
            self._moments[order] = self._integrated(order)
        return self._moments[order]

    def _integrated(self, order: int) -> Exact:
        """SciPy's own higher moments can be far off, and finite where the true ones are not."""
        split = float(self._law.support()[1])
        split = split if split < math.inf else float(self._law.ppf(7 / 8))
        nodes, weights = self._atoms(np.array([split]))
        with np.errstate(all="ignore"):
            far, rest = self._far_moment(order, split)
            value = float(nodes[nodes <= split] ** order @ weights[nodes <= split]) + far + rest
        if not 0 < value < math.inf:
            remedy = "ask for a lower order" if order > 1 else "a time needs a finite mean"
            raise InputError(f"{self} has no finite moment of order {order} that floats can hold; {remedy}.")
        uncertainty = 1e-10 * value + rest
        if order == 1 and abs((mean := float(self._law.mean())) - value) <= uncertainty:
            value = mean
        return Estimate(value, uncertainty, "quadrature")

    def _far_moment(self, order: int, start: float) -> tuple[float, float]:
        """The part of a moment from `start` until the density underflows, and what a power law would add to that."""
        if start >= self._law.support()[1]:
            return 0.0, 0.0
        steps = np.arange(math.log(start), _LOG_RANGE, _LOG_STEP)
        edges = np.union1d(steps, np.log(self._edges[self._edges > start]))
        half = np.diff(edges)[:, None] / 2
        logs = edges[:-1, None] + half * (1 + _NODES)
        density = self._law.logpdf(np.exp(logs))
        parts = np.nan_to_num(np.exp((order + 1) * logs + density) * half, posinf=np.inf) @ _WEIGHTS
        end = np.flatnonzero((density > -_LOG_RANGE).all(axis=1)).max(initial=0)
        step = np.searchsorted(steps, edges[:-1], side="right") - 1
        sums = np.bincount(step, parts)
        if step[end] < 2 or not sums[step[end] - 1] > 1e-18 * sums.sum():
            return float(sums.sum()), 0.0
        sums = sums[: step[end]]
        ratio = sums[-1] / sums[-2]
        return float(sums.sum()), float(sums[-1] * ratio / (1 - ratio)) if ratio < 1 - 1e-6 else math.inf

    def _rule(self, edges: Array) -> tuple[Array, Array, Array]:
        """Nodes and weights on each panel, and the panel's true probability."""
        half = np.diff(edges)[:, None] / 2
        nodes = edges[:-1, None] + half * (1 + _NODES)
        with np.errstate(all="ignore"):
            weights = np.nan_to_num(self._law.pdf(nodes), posinf=0) * half * _WEIGHTS
            below, above = self._law.cdf(edges), self._law.sf(edges)
        return nodes, weights, np.where(below[1:] < 0.5, np.diff(below), -np.diff(above)).clip(0)

    @cached_property
    def _edges(self) -> Array:
        low, high = map(float, self._law.support())
        scale = float(self._law.median()) - low
        steps = low + scale * 2.0 ** np.arange(-40, 80)
        with np.errstate(all="ignore"):
            spent = (steps >= high) | ~(self._law.sf(steps) * steps > 1e-20 * scale)
        top = min(high, steps[spent.argmax() if spent.any() else -1])
        edges = np.unique(np.r_[low, steps[steps < top], self._law.ppf(np.arange(1, 8) / 8), top])
        for _ in range(50):
            _, weights, mass = self._rule(edges)
            # Weights are rescaled to the true mass, so an error can only move mass within its panel. Beside a
            # pole at 0, panels become too short for that to matter.
            widths = np.diff(edges) / np.maximum(edges[1:], scale * 2.0**-40)
            rough = abs(weights.sum(axis=1) - mass) * widths > 1e-15
            if not rough.any():
                return edges
            if edges.size > _MAX_PANELS:
                break
            edges = np.union1d(edges, (edges[:-1] + edges[1:])[rough] / 2)
        raise LimitError(f"the density of {self} is too rough to integrate; use markov.times.erlang_approximation.")

    def _atoms(self, cuts: Array) -> tuple[Array, Array]:
        """A discrete law with the same expectations, for functions that are smooth between `cuts`."""
        edges = self._edges
        return _weighed(*self._rule(np.union1d(edges, cuts[(cuts > edges[0]) & (cuts < edges[-1])])))

    def _far_atoms(self, cuts: Array) -> tuple[Array, Array]:
        """As `_atoms`, but right in relative terms where the density is tiny, since a rare event may rest on that."""
        top = min(float(self._law.support()[1]), _FARTHER * max(self._edges[-1], cuts[-1]))
        edges = np.r_[self._edges, cuts, np.geomspace(self._edges[-1], top, 64)]
        edges = np.unique(edges[(edges >= self._edges[0]) & (edges <= top)])
        for _ in range(12):
            half = np.diff(edges)[:, None] / 2
            with np.errstate(all="ignore"):
                logs = self._law.logpdf(edges[:-1, None] + half * np.r_[1e-9, 1 + _NODES, 2 - 1e-9])
            steep = np.ptp(np.nan_to_num(logs, nan=-np.inf).clip(-_LOG_RANGE, _LOG_RANGE), axis=1) > _STEEPEST
            if not steep.any() or edges.size > _MAX_PANELS:
                break
            edges = np.union1d(edges, (edges[:-1] + edges[1:])[steep] / 2)
        nodes, weights, mass = self._rule(edges)
        # A tail that SciPy finds as 1 - cdf has no digits left there, while the density has.
        faint = (mass < 1e-4) & (abs(weights.sum(axis=1) - mass) < 1e-15)
        return _weighed(nodes, weights, np.where(faint, weights.sum(axis=1), mass))

    def _expect(self, function: Any, s: Array) -> Array:
        """E function(-sT), on panels shorter than one turn of exp(-sT)."""
        flat = s.ravel()
        turns, decay = abs(flat.imag).max(initial=0) / 5, flat.real.min(initial=np.inf)
        panels = turns * min(self._edges[-1], 40 / decay if decay > 0 else np.inf)
        if panels > _MAX_PANELS:
            raise LimitError(f"the transform of {self} oscillates too fast here; give s a larger real part.")
        nodes, weights = self._atoms(np.arange(1, panels + 1) / (turns or 1))
        parts = np.array_split(flat, 1 + flat.size * nodes.size // 2**20)
        return np.concatenate([function(-part[:, None] * nodes) @ weights for part in parts]).reshape(s.shape)

    def _exact_transform(self, s: Exact) -> Exact:
        return Estimate(self.transform(real(s, "the argument of the transform")), self._accuracy, "quadrature")

    def _transform(self, s: Array) -> Array:
        return self._expect(np.exp, s)

    def _tail_transform(self, s: Array) -> Array:
        return -self._expect(np.expm1, s) / s

    def _poisson_counts(self, rate: float, size: int) -> Array:
        nodes, weights = self._atoms(np.arange(1, math.sqrt(size) + 12) ** 2 / rate)
        counts, roots = np.empty(size), np.sqrt(rate * nodes)
        for start in range(0, size, 128):
            n = np.arange(start, min(start + 128, size))
            near = (roots > math.sqrt(start) - 12) & (roots < math.sqrt(n[-1]) + 12)
            counts[n] = poisson(n[:, None], rate * nodes[near]) @ weights[near]
        return counts

    def _cdf(self, x: Array) -> Array:
        return self._law.cdf(x)

    def _tail(self, x: Array) -> Array:
        return self._law.sf(x)

    def _sample(self, rng: Any, size: int) -> Array:
        return self._law.rvs(size=size, random_state=rng)


def _weighed(nodes: Array, weights: Array, mass: Array) -> tuple[Array, Array]:
    """The atoms of panels that each get their `mass`."""
    weights = np.where(weights.any(axis=1, keepdims=True), weights, _WEIGHTS)
    weights = weights / weights.sum(axis=1, keepdims=True) * mass[:, None]
    return nodes[weights > 0], weights[weights > 0]
