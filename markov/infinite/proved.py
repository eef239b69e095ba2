"""The long-run law of a chain that has a Lyapunov function, with proved bounds."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from markov.analysis.marginals import marginal
from markov.analysis.measures import Measure, integrand
from markov.analysis.weights import Homeward, Weights
from markov.errors import InputError, LimitError, MarkovError, ToleranceError
from markov.ground.layout import Flat
from markov.ground.program import Program
from markov.ground.terms import Term
from markov.infinite.cells import OnCell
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

_SOLVER_SHARE = 0.2  # of the tolerance
_COARSEST = 1e-6  # the tolerance of a solve that still shows where the probability goes
_FOLLOWED = 30_000  # states, through which a delay may be followed
_HIGHEST_FOR_DELAYS = 4  # the degree of a drift that is still worth a search


class OutOfStates(LimitError, ToleranceError):
    """The chain is stable, but the bound that its kept states allow is wider than was asked."""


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

    def __init__(self, kept: Kept, search: Search, lyapunov: Lyapunov, tol: float, solver: Any) -> None:
        self.lyapunov, self._kept, self._search = lyapunov, kept, search
        self._program = kept.interpreter.program
        self._proof = proof = prove_homing(kept, lyapunov)
        self._proofs: dict[int, Homing | None] = dict.fromkeys(range(lyapunov.degree + 1), proof)
        self._truncation = truncation = Truncation(kept, proof, min(_SOLVER_SHARE * tol, _COARSEST), solver)
        enough = (1 - _SOLVER_SHARE) * tol / 2.01
        if self._reach(proof, max(enough, 1e-3), kept.most, aim=enough):
            aim = min([enough, *self._declared_goals(tol)])
            self._reach(proof, enough, kept.most, aim=max(aim, enough * 1e-6))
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
    def _stages(self) -> tuple[Stage | None, Stage]:
        return self._truncation.before, self._truncation.stage

    def _deepen(self) -> bool:
        return self._truncation.grow(self._proof, 0.0, self._most)

    def _reach(self, proof: Homing, goal: float, most: int, aim: float | None = None) -> bool:
        """Grow until E is at most the goal, in steps that suit the `aim`."""
        while self._truncation.stage.escape(proof) > goal:
            if not self._truncation.grow(proof, goal if aim is None else aim, most):
                return False
        return True

    def _declared_goals(self, tol: float) -> list[float]:
        """About the E that each of the model's measures will need, so that one last round can serve them all."""
        goals, stage = [], self._truncation.stage
        for expr in self._program.spec.measures.values():
            with suppress(MarkovError):
                statistics = Measure(expr, self._program.stateless).statistics
                share = tol if statistics == [expr] else tol / (2 * max(len(statistics), 1))
                for quantity in map(integrand, statistics):
                    shape = envelope(term_of(self._program, quantity))
                    if shape and shape.degree <= self.lyapunov.degree:
                        mean = float(stage.cut.space.observe(quantity).floats()[0] @ stage.solution.probabilities)
                        if mean and shape.reach(mean):
                            goals.append(_goal(mean, shape, share))
        return goals

    def _proof_for(self, degree: int) -> Homing | None:
        if degree not in self._proofs:
            self._proofs[degree] = None
            with suppress(Irregular):
                self._proofs[degree] = prove_homing(self._kept, self._search.find(degree), self._proof.home)
        return self._proofs[degree]

    def _mean(self, statistic: Expr, tol: float) -> Bounded | Estimate:
        quantity = integrand(statistic)
        first, observed = self._truncation.stage, self._truncation.stage.cut.space.observe(quantity)
        shape = envelope(term := term_of(self._program, quantity))
        if not len(first.cut.rim):  # the chain stays in these states for ever
            return certified_mean(first, *observed.floats(), tol)
        if term is None or shape is None or (proof := self._proof_for(shape.degree)) is None:
            return self._settled(statistic, tol, tame=shape is not None)
        values = observed.floats()
        if not values[0].any() and self._vanishes(term):
            return Bounded(0)
        return self._bounded(
            lambda s: values if s is first else s.cut.space.observe(quantity).floats(), shape, proof, tol
        )

    def _chance(self, state: Flat) -> Bounded:
        return self._bounded(lambda stage: (indicator(stage, state), 0.0), CHANCE, self._proof, self._tol)

    def _bounded(self, values: Callable[[Stage], Any], shape: Envelope, proof: Homing, tol: float) -> Bounded:
        while True:
            stage = self._truncation.stage
            f, error = values(stage)
            mean, escape = certified_mean(stage, f, error, _SOLVER_SHARE * tol), stage.escape(proof)
            reach = shape.reach(mean) + mean.error_bound
            result = Bounded(mean, (mean.error_bound + (reach * escape if reach else 0)) * SLACK)
            if result.error_bound <= tol * abs(mean) or reach * escape <= mean.error_bound / 4:
                return result
            if not self._truncation.grow(proof, _goal(mean, shape, tol), self._most):
                return result

    def _vanishes(self, term: Term) -> bool:
        """Whether a quantity is 0 wherever the chain can be."""
        cover = self._search.cover
        closure = cover.closures.of(term)

        def decide(case: Any) -> None:
            if isinstance(value := closure(case.state, {}), OnCell) or value:
                raise Irregular

        try:
            cover.refined(decide, cover.cases, len(cover.cases) + 1000)
        except (Irregular, InputError, TypeError):
            return False
        return True

    def _listed(self, stage: Stage) -> _Listed:
        return _Listed(stage, stage.escape(self._proof), self.lyapunov.degree)

    def _marginal(self, quantities: list[Expr]) -> dict[Any, Any]:
        """It leaves out the values that no kept state has, whose probability is below `error_bound` in all."""
        stage = self._truncation.stage
        return marginal(stage.cut.space, quantities, lambda labels, count: self._grouped(stage, labels, count))

    def _sums(self, labels: Any, count: int) -> list[Any]:
        return self._grouped(self._first, self._labels(labels), count)

    def _grouped(self, stage: Stage, labels: Any, count: int) -> list[Bounded]:
        sums, bounds = self._listed(stage).grouped(labels, count)
        return list(map(Bounded, sums.tolist(), bounds.tolist()))

    def _weights(self, clock: Timer | None, rest: float) -> Weights:
        self._reach(self._proof, rest, min(self._most, _FOLLOWED))
        stage = self._truncation.stage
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
    degrees = [1]
    for expr in program.spec.measures.values():
        with suppress(MarkovError):  # it is raised again when the measure is asked for
            for statistic in Measure(expr, program.stateless).statistics:
                if shape := envelope(term_of(program, integrand(statistic))):
                    degrees.append(shape.degree)
    return max(degrees)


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


def _goal(mean: float, shape: Envelope, tol: float) -> float:
    """The E at which a mean has the relative error `tol`."""
    return (1 - _SOLVER_SHARE) * tol * abs(mean) / shape.reach(mean)
