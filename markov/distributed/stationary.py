"""Results from a distributed vector. Every rank gets the same numbers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

from markov.analysis.distribution import evaluated, sums_by_label
from markov.analysis.marginals import marginal
from markov.analysis.measures import Measure
from markov.analysis.seen import seen_from_joint
from markov.analysis.stationary import CertifiedStationary
from markov.codegen.packing import Packing
from markov.distributed.certifier import Certifier
from markov.distributed.patches import Words
from markov.distributed.ranks import world
from markov.distributed.share import Share
from markov.errors import InputError, ToleranceError
from markov.explore.interpreter import Interpreter
from markov.explore.limits import Limits
from markov.explore.rule_space import NativeSpace, RuleSpace
from markov.explore.space import States
from markov.language.delays import Names
from markov.language.expressions import Expr
from markov.language.measures import Quantity, throughput
from markov.results import Bounded
from markov.solve.law import Law
from markov.solve.rounding import Indices, Vector, quietly

_STATES_AT_ONCE = 1 << 14


class SomeStates(NativeSpace):
    """Packed states without their rates: enough to evaluate quantities."""

    def __init__(self, interpreter: Interpreter, packing: Packing, words: Words) -> None:
        RuleSpace.__init__(self, interpreter, len(words), Limits())
        self.packing, self.words = packing, words

    def of(self, words: Words) -> SomeStates:
        return SomeStates(self.interpreter, self.packing, words)


class SharedSolution:
    """`probabilities` is this rank's part of a vector within `error_bound` of the true distribution."""

    def __init__(self, certifier: Certifier, share: Share, tol: float) -> None:
        self._members, self._tol, self.size = certifier.members, tol, share.size
        self._law = Law(certifier.solve(min(tol, 0.5)), certifier.sharpen)
        best = self._law.best
        self.solver, self.iterations, self.error_bound = certifier.solver, certifier.iterations, best.distance
        if not self.error_bound <= tol:
            bound = min(self.error_bound, 2.0)
            raise ToleranceError(
                f"after {self.iterations:,} iterations, {self.solver} could not prove the stationary distribution to "
                f"{tol:g}: the best error bound is {bound:.2g}. Choose a stronger preconditioner in PETSC_OPTIONS, "
                f"{'ask for a larger tolerance, ' if bound < 1 else ''}or solve on one machine.",
                bound,
            )
        self.probabilities = np.zeros(len(self._members))
        self.probabilities[self._members] = best.x
        self.probabilities.flags.writeable = False

    @quietly
    def expectation(self, f: Vector, f_error: float = 0.0, tol: float | None = None) -> Bounded:
        if not np.isfinite(values := f[self._members]).all():
            raise InputError("a mean needs a finite value in every recurrent state, but one is infinite or NaN.")
        return self._law.mean(values, f_error, self._tol if tol is None else tol)

    def grouped(self, labels: Indices, count: int) -> tuple[Vector, Vector]:
        return self._law.sums(labels[self._members], count)


class DistributedStationary(CertifiedStationary):
    """`probabilities` follows `chain.states`, so it is this rank's part. Every rank must ask for each result."""

    _space: SomeStates
    _solution: Any

    def __getitem__(self, measure: str | Expr) -> Bounded:
        with world.together():
            return super().__getitem__(measure)

    def marginal(self, *quantities: Quantity, seen_by: Names | None = None) -> dict[Any, Bounded]:
        with world.together():
            return super().marginal(*quantities, seen_by=seen_by)

    def delay(self, name: str) -> NoReturn:
        """Refused: a customer cannot be followed from rank to rank."""
        raise InputError("a delay needs all the states in one process; build the model with model.build() for it.")

    def _seen(self, quantities: list[Expr], rules: tuple[str, ...]) -> dict[Any, Bounded]:
        return seen_from_joint(self._marginal([*quantities, throughput(*rules)]), rules)

    def _marginal(self, exprs: list[Expr]) -> dict[Any, Bounded]:
        """Each rank groups its own states and shows one of each group. Grouping those joins the groups up."""
        with world.together():
            space = self._space
            groups = examples = np.zeros(0, np.int64)

            def note(labels: Indices, count: int) -> list[Bounded]:
                nonlocal groups, examples
                groups, examples = np.asarray(labels, np.int64), np.empty(count, np.int64)
                examples[labels] = np.arange(len(labels))
                return [Bounded(0.0)] * count

            if len(space):
                marginal(space, exprs, note)
            first = world.each(len(examples))[: world.rank].sum()
            shown = space.of(world.joined(space.words[examples]))
            return marginal(shown, exprs, lambda labels, count: sums_by_label(self, labels[first + groups], count))

    def of(self, state: Any) -> Any:
        with world.together():
            if not hasattr(state, "keys"):
                raise InputError(f"give a state as {{variable: value}}, not as {state!r}.")
            layout, indicator = self._space.program.layout, np.zeros(len(self._space))
            if (number := self._space.find(flat := layout.encode(state))) is not None:
                indicator[number] = 1
            if (owners := world.count(number is not None)) != 1:
                cause = "is not reachable" if not owners else "is not the one that the other ranks ask for"
                raise InputError(f"the state {layout.decode(flat)} {cause}; give every rank one reachable state.")
            return self._solution.expectation(indicator)

    def labelled(self, measure: Expr, name: str) -> Bounded:
        """A measure that goes by this name in messages."""
        return evaluated(self, Measure(measure, self._space.stateless, name))

    def __repr__(self) -> str:
        size = f"{self._solution.size:,} states on {world.size} ranks"
        return f"<Stationary: {size}, by {self.solver}, error bound {self.error_bound:.1e}>"

    def batches(self) -> Iterator[list[tuple[Any, Bounded]]]:
        """Every state with its probability, a few at a time, for rank 0 to print. The others get empty lists."""
        for rank, count in enumerate(world.each(len(self._space)).tolist()):
            for start in range(0, count, _STATES_AT_ONCE):
                part = slice(start, start + _STATES_AT_ONCE) if rank == world.rank else slice(0)
                words, values = world.joined(self._space.words[part]), world.joined(self.probabilities[part])
                each = [Bounded(value, self.error_bound) for value in values.tolist()]
                yield [] if world.rank else list(zip(States(self._space.of(words)), each, strict=True))
