"""The long-run law of a chain that has a Lyapunov function, with proved bounds."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from markov.analysis.marginals import marginal
from markov.analysis.measures import Measure, integrand
from markov.analysis.weights import Homeward, Weights
from markov.errors import InputError, LimitError, MarkovError, ToleranceError
from markov.ground.layout import Flat
from markov.ground.program import Program
from markov.ground.terms import Term
from markov.infinite.cells import OnCell
from markov.infinite.cover import Case
from markov.infinite.envelopes import CHANCE, Envelope, envelope, term_of
from markov.infinite.homing import Homing, prove_homing
from markov.infinite.kept import Kept, KeptSpace
from markov.infinite.kept_law import AFFORDABLE, KeptStationary, certified_mean, indicator
from markov.infinite.lyapunov import Lyapunov, Monomial
from markov.infinite.rays import Irregular
from markov.infinite.search import Search
from markov.infinite.truncation import Stage, Truncation
from markov.language.clocks import Timer
from markov.language.expressions import Expr
from markov.results import Bounded, Estimate
from markov.solve.rounding import SLACK, Indices, Vector

_SOLVER_SHARE = 0.1  # of the tolerance
_COARSEST = 1e-6  # the tolerance of a solve that still shows where the probability goes
_SHAPED = 0.01  # the E below which the size of the results shows
_FEW_CASES = 500
_FOLLOWED = 30_000  # states, through which a delay may be followed
_HIGHEST_FOR_DELAYS = 4  # the degree of a drift that is still worth a search


class OutOfStates(LimitError, ToleranceError):
    """The chain is stable, but the bound that its kept states allow is wider than was asked."""


class _Wanted(NamedTuple):
    """A quantity whose mean a declared measure needs, to a `share` of the tolerance."""

    quantity: Expr
    term: Term
    shape: Envelope
    share: float


@dataclass(frozen=True, eq=False)
class _Listed:
    """Sums over the kept states of the true law."""

    stage: Stage
    escape: float
    degree: int

    def expectation(self, f: Vector, f_error: float = 0.0, tol: float | None = None) -> Bounded:
        mean, cut = self.stage.solution.expectation(f, f_error, tol), self.stage.cut
        factor = float((np.abs(f) / cut.kept.sizes(cut.states) ** self.degree).max()) * (1 + 2 * f_error)
        return Bounded(mean, (mean.error_bound + (factor + abs(mean) + mean.error_bound) * self.escape) * SLACK)

    def grouped(self, labels: Indices, count: int) -> tuple[Vector, Vector]:
        sums, bounds = self.stage.solution.grouped(labels, count)
        return sums, (bounds + self.escape) * SLACK


class ProvedStationary(KeptStationary):
    """`lyapunov` is the function that proves the chain stable. Raises Irregular if the proof cannot be completed."""

    lyapunov: Lyapunov

    def __init__(self, kept: Kept, search: Search, lyapunov: Lyapunov, tol: float, solver: Any) -> None:
        self.lyapunov, self._kept, self._search = lyapunov, kept, search
        self._program, self._supports = kept.interpreter.program, dict[Term, Indices | None]()
        self._proof = proof = prove_homing(kept, lyapunov)
        self._proofs: dict[int, Homing | None] = dict.fromkeys(range(lyapunov.degree + 1), proof)
        self._truncation = truncation = Truncation(kept, proof, min(_SOLVER_SHARE * tol, _COARSEST), solver)
        enough = (1 - _SOLVER_SHARE) * tol / 2.01
        wanted, means = list(_declared(self._program)), dict[Expr, float]()
        while (escape := truncation.escape(proof, enough)) > enough:
            goals = self._goals(wanted, means, escape, tol) if escape < _SHAPED else []
            if not truncation.grow(proof, max(min([enough, *goals]), enough * 1e-6), kept.most):
                break
        stage = truncation.stage
        bound = (stage.solution.error_bound + 2 * stage.escape(proof)) * SLACK
        if not bound <= tol:
            reached = f"a bound of {bound:.2g} on the L1 error" if bound < 2 else "no useful bound on the error"
            raise OutOfStates(
                f"the chain is stable, but its {len(stage.cut):,} likeliest states give {reached}, where {tol:g} was "
                "asked for. Raise --tol or --max-states, lower the load, or simulate it.",
                min(bound, 2.0),
            )
        self._most = min(kept.most, max(3 * len(stage.cut), AFFORDABLE))
        super().__init__(stage, bound, f"truncation and {stage.solution.solver}", tol)

    def __repr__(self) -> str:
        kept = f"{len(self.probabilities):,} states kept"
        return f"<Stationary: unbounded, {kept}, by {self.solver}, error bound {self.error_bound:.1e}>"

    def _repr_html_(self) -> str:
        from markov.display.markup import paragraph

        return super()._repr_html_() + paragraph(f"It is stable, by {self.lyapunov!r}.")

    @property
    def _stage(self) -> Stage:
        return self._truncation.stage

    def _deepen(self) -> bool:
        return self._truncation.grow(self._proof, 0.0, self._most)

    def _goals(self, wanted: list[_Wanted], means: dict[Expr, float], escape: float, tol: float) -> Iterator[float]:
        """About the E that each of the model's measures will need, so that one last round can serve them all."""
        stage = self._stage
        for quantity, term, shape, share in wanted:
            with suppress(MarkovError):
                if abs(means.get(quantity, 0)) < escape:
                    values = stage.cut.space.observe(quantity).floats()[0]
                    means[quantity] = float(values @ stage.solution.probabilities)
                if (mean := means[quantity]) and shape.degree <= self.lyapunov.degree:
                    reach = self._reach_of(mean, shape, self._support(term), self._proof)
                    yield _goal(mean, reach, share * tol) if reach else math.inf

    def _proof_for(self, degree: int) -> Homing | None:
        if degree not in self._proofs:
            self._proofs[degree] = None
            with suppress(Irregular):
                self._proofs[degree] = prove_homing(self._kept, self._search.find(degree), self._proof.home)
        return self._proofs[degree]

    def _mean(self, statistic: Expr, tol: float) -> Bounded | Estimate:
        quantity = integrand(statistic)
        cut = self._stage.cut
        observed = cut.space.observe(quantity)
        shape = envelope(term := term_of(self._program, quantity))
        if not len(cut.rim):  # the chain stays in these states for ever
            return certified_mean(self._stage, *observed.floats(), tol)
        if term is None or shape is None or (proof := self._proof_for(shape.degree)) is None:
            return self._settled(statistic, tol, tame=shape is not None)
        values, support = observed.floats(), self._support(term)
        if support is not None and not len(support):
            return Bounded(0)

        def observe(stage: Stage) -> Any:
            return values if stage.cut is cut else stage.cut.space.observe(quantity).floats()

        return self._bounded(observe, shape, support, proof, tol)

    def _chance(self, state: Flat) -> Bounded:
        support = self._kept.numbers([state])
        return self._bounded(lambda stage: (indicator(stage, state), 0.0), CHANCE, support, self._proof, self._tol)

    def _bounded(
        self,
        values: Callable[[Stage], tuple[Vector, float]],
        shape: Envelope,
        support: Indices | None,
        proof: Homing,
        tol: float,
    ) -> Bounded:
        while True:
            mean = certified_mean(self._stage, *values(self._stage), _SOLVER_SHARE * tol)
            reach = self._reach_of(mean, shape, support, proof) + mean.error_bound
            missed = reach and reach * self._stage.escape(proof)
            result = Bounded(mean, (mean.error_bound + missed) * SLACK)
            if result.error_bound <= tol * abs(mean) or missed <= mean.error_bound / 4:
                return result
            try:
                if not self._truncation.grow(proof, _goal(mean, reach, tol), self._most):
                    return result
            except ToleranceError:
                return result

    def _reach_of(self, mean: float, shape: Envelope, support: Indices | None, proof: Homing) -> float:
        """The error of a mean, per unit of E.

        A quantity with a finite `support` earns nothing until it is there, and then at most V + G of that state.
        """
        rim = self._stage.cut.rim
        if support is None or not len(rim):
            return shape.reach(mean)
        least = proof.lyapunov.function.enclose(KeptSpace(self._kept, rim))[0].min() + proof.constant
        share = proof.costs(self._kept, support).max(initial=0) / least if least > 0 else 1
        return min(shape.reach(mean), (float(shape.factor) * share + abs(mean)) * SLACK)

    def _support(self, term: Term) -> Indices | None:
        """The states in which a quantity may differ from 0, if they are shown to be few."""
        if term in self._supports:
            return self._supports[term]
        cover, states, self._supports[term] = self._search.cover, [], None
        closure = cover.closures.of(term)

        def decide(case: Case) -> None:
            if isinstance(value := closure(case.state, {}), OnCell) or (value and case.cell.rays):
                raise Irregular
            if value:
                states.append(case.state)

        try:
            cover.refined(decide, cover.cases, len(cover.cases) + _FEW_CASES)
        except (Irregular, InputError, TypeError):
            return None
        self._supports[term] = self._kept.numbers(states)
        return self._supports[term]

    def _listed(self, stage: Stage) -> _Listed:
        return _Listed(stage, stage.escape(self._proof), self.lyapunov.degree)

    def _marginal(self, quantities: list[Expr]) -> dict[Any, Any]:
        """It leaves out the values that no kept state has, whose probability is below `error_bound` in all."""
        stage = self._stage
        return marginal(stage.cut.space, quantities, lambda labels, count: self._grouped(stage, labels, count))

    def _sums(self, labels: Any, count: int) -> list[Any]:
        return self._grouped(self._first, self._labels(labels), count)

    def _grouped(self, stage: Stage, labels: Any, count: int) -> list[Bounded]:
        sums, bounds = self._listed(stage).grouped(labels, count)
        return list(map(Bounded, sums.tolist(), bounds.tolist()))

    def _weights(self, clock: Timer | None, rest: float) -> Weights:
        while self._truncation.escape(self._proof, rest) > rest:
            if not self._truncation.grow(self._proof, rest, min(self._most, _FOLLOWED)):
                break
        stage = self._stage
        return Weights(stage.cut.space, self._listed(stage), returns=lambda: self._homeward(stage))

    def _homeward(self, stage: Stage) -> Homeward:
        """V + G bounds the time to get home, and E bounds the sum of pi w over the states that are not kept."""
        proof, cut = self._proof, stage.cut
        cost = _cost_envelope(proof)

        def beyond(quantity: Expr, timed: bool) -> float:
            if (shape := envelope(term_of(self._program, quantity))) is None or (timed and cost is None):
                return math.inf
            factor, degree = cost if timed and cost else (1.0, 0)
            if shape.degree + degree > _HIGHEST_FOR_DELAYS or not (sharper := self._proof_for(shape.degree + degree)):
                return math.inf
            return float(shape.factor) * factor * stage.escape(sharper) * SLACK

        longest = float(proof.costs(self._kept, np.append(cut.states, cut.rim)).max())
        return Homeward([KeptSpace(self._kept, np.array([proof.home])).flat(0)], longest, beyond)


def declared_degree(program: Program) -> int:
    """The highest among the model's measures, and at least 1."""
    return max([1, *[wanted.shape.degree for wanted in _declared(program)]])


def _declared(program: Program) -> Iterator[_Wanted]:
    for expr in program.spec.measures.values():
        with suppress(MarkovError):  # it is raised again when the measure is asked for
            statistics = Measure(expr, program.stateless).statistics
            for quantity in map(integrand, statistics):
                if (term := term_of(program, quantity)) and (shape := envelope(term)):
                    yield _Wanted(quantity, term, shape, 1 if expr is statistics[0] else 1 / (2 * len(statistics)))


def _cost_envelope(proof: Homing) -> tuple[float, int] | None:
    """c and d with V + G <= c (1 + |x|) ** d."""
    function = proof.lyapunov.function
    factor, degree = abs(float(function.constant)) + proof.constant, 0
    for multiple, part in zip(function.multiples, function.basis.parts, strict=True):
        shape = Envelope(0, math.inf, 1, sum(part.powers)) if isinstance(part, Monomial) else envelope(part.term)
        if multiple and shape is None:
            return None
        if multiple and shape:
            factor, degree = factor + abs(float(multiple * shape.factor)), max(degree, shape.degree)
    return factor * SLACK, degree


def _goal(mean: float, reach: float, tol: float) -> float:
    """The E at which a mean has the relative error `tol`."""
    return (1 - _SOLVER_SHARE) * tol * abs(mean) / reach
