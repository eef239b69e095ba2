"""The long-run distribution of a chain that repeats: block k has the probabilities of block 0 times R^k.

Watched only on the boundary and block 0, the chain is finite, and its rates are known to the last bit once R is. The
finite solvers certify that censored chain. A mean is then the ratio of two of its means, each of which adds to a state
of block 0 what lies above it.
"""

from __future__ import annotations

import math
import sys
import warnings
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from markov.analysis.marginals import marginal
from markov.analysis.measures import NO_EXACT, Measure, integrand
from markov.analysis.stationary import Stationary
from markov.analysis.weights import Entrywise, Weights
from markov.arithmetic.floats import UNIT, Floats
from markov.errors import AccuracyWarning, InputError, ToleranceError
from markov.explore.interpreter import Interpreter
from markov.explore.rates import rounded
from markov.explore.rule_space import TermObservable
from markov.explore.space import States
from markov.ground.program import Program
from markov.ground.terms import Term
from markov.infinite.rate_matrix import balls, dense, floats, precision, rate_matrix
from markov.infinite.rays import Irregular, Periodic
from markov.infinite.repetition import Blocks
from markov.infinite.returns import geometric_return
from markov.infinite.spaces import ListedSpace
from markov.infinite.tails import Geometric, pieces
from markov.language.clocks import Timer
from markov.language.expressions import Expr
from markov.results import Bounded, Estimate
from markov.solve.classes import classify, reachable
from markov.solve.rounding import grouped_sums
from markov.solve.stationary import solve_stationary

SUMMED = "a sum over finitely many levels"
_MOST_LISTED = 500_000  # states
_TINY = sys.float_info.min


class GeometricStationary(Stationary):
    """`probabilities` lists the lowest states, which together miss less than `error_bound` unless a warning says so."""

    def __init__(self, program: Program, blocks: Blocks, tol: float, solver: Any) -> None:
        self._blocks, self._tol, self._results = blocks, tol, {}
        self._interpreter = Interpreter(program)
        self._space = self._low = ListedSpace(self._interpreter, blocks.states)
        self.solver = f"matrix-analytic ({blocks.kind})"
        with precision():
            self._powers = Geometric(rate_matrix(blocks))
            self._rate, radius = floats(self._powers.matrix)
            self._rate_error = float((radius / self._rate.clip(_TINY)).max())
            rates, error = self._censored()
        self._above = floats(self._powers.tail(blocks, program.terms.one))
        initial = np.eye(1, len(blocks.states), blocks.start)[0]
        classes = classify(rates)
        if len(np.intersect1d(classes.labels[reachable(rates, initial > 0)], classes.closed)) > 1:
            raise Irregular("it has several closed classes")
        self.error_bound = math.inf
        for share in (max(tol / 8, 1e-10), max(tol / 8 / (1 + self._above[0].max()), 1e-14)):
            try:
                self._solution = solve_stationary(rates, initial, rate_error=error, tol=share, solver=solver)
            except ToleranceError as failure:
                self.error_bound = min(self.error_bound, failure.error_bound)
                break
            self._mass = self._total(np.ones(len(initial)), 0, self._above, 1e-3 * tol)
            self._x, self._x_error = _divide(*self._solution.grouped(np.arange(len(initial)), len(initial)), self._mass)
            spread = self._x_error[: blocks.phases] @ np.add(*self._above).ravel()
            self.error_bound = float(self._x_error.sum() + spread) * 1.01
            if self.error_bound <= tol:
                return
        raise ToleranceError(
            f"the stationary distribution is proved only to {self.error_bound:.2g}, not {tol:g}; raise the tolerance.",
            self.error_bound,
        )

    @cached_property
    def probabilities(self) -> Any:
        return self._listed[1]

    def _marginal(self, exprs: list[Expr]) -> dict[Any, Any]:
        """A quantity with endless values lists them until the rest have less than a tenth of the tolerance."""
        forms = [self._eventually(expr) for expr in exprs]
        settled = max([block for block, _ in forms], default=1)
        constant = np.all([[len(p) == 1 for p in polynomials] for _, polynomials in forms], axis=0)
        count = settled - 1 if constant.all() else max(settled - 1, self._enough(self._tol / 10))
        if count > self._most_blocks:
            count, constant = self._most_blocks, np.zeros_like(constant)
        space, values, errors, rest, rest_error = self._window(count, constant)
        law = marginal(space, exprs, lambda labels, size: _sums(labels, size, values, errors))
        missing = float((rest + rest_error)[~constant].sum())
        if not missing:
            return law
        floors = [_floor(polynomials, count + 1 - block, ~constant) for block, polynomials in forms]
        if missing > self._tol:
            warnings.warn(
                f"the distribution of {', '.join(map(str, exprs))} is too long to list, and leaves out values with "
                f"probability {missing:.2g}; ask for tails with probability(...).",
                AccuracyWarning,
                stacklevel=2,
            )
        for key, p in law.items():
            parts = zip(key if len(exprs) > 1 else [key], floors, strict=True)
            if not any(floor is not None and part < floor for part, floor in parts):
                law[key] = Bounded(p, (p.error_bound + missing) * 1.01)
        return law

    def of(self, state: Any) -> Bounded:
        if not hasattr(state, "keys"):
            raise InputError(f"give a state as {{variable: value}}, not as {state!r}.")
        blocks, flat = self._blocks, self._interpreter.program.layout.encode(state)
        block = max((flat[blocks.cell] - blocks.base) // blocks.width, 0)
        lowered = (*flat[: blocks.cell], flat[blocks.cell] - block * blocks.width, *flat[blocks.cell + 1 :])
        if lowered not in blocks.states:
            raise InputError(f"the state {self._interpreter.program.layout.decode(flat)} is not reachable.")
        number = blocks.states.index(lowered)
        if not block:
            return Bounded(self._x[number], self._x_error[number])
        with precision():
            column = floats(self._powers.times(block, balls([{0: int(i == number)} for i in range(blocks.phases)], 1)))
        return self._ratio(self._total(np.zeros(len(self._x)), 0, column, self._tol / 2))

    def __repr__(self) -> str:
        return f"<Stationary: unbounded, by {self.solver}, error bound {self.error_bound:.1e}>"

    @cached_property
    def _listed(self) -> tuple[ListedSpace, Floats, Floats]:
        count = min(self._enough(self._tol / 10), self._most_blocks)
        space, values, errors, _, _ = self._window(count, np.zeros(self._blocks.phases, bool))
        order = sorted(range(len(space)), key=lambda i: (space.flats[i][self._blocks.cell], space.flats[i]))
        order = [i for i in order if errors[i] or values[i]]
        return ListedSpace(self._interpreter, [space.flats[i] for i in order]), values[order], errors[order]

    @property
    def _most_blocks(self) -> int:
        return max(_MOST_LISTED // self._blocks.phases, 1)

    def _weights(self, clock: Timer | None, rest: float) -> Weights:
        blocks, spec = self._blocks, self._interpreter.program.spec
        count = min(self._enough(rest, np.ones(blocks.phases)), self._most_blocks)  # even if block 0 is rare
        space, values, errors, _, _ = self._window(count, np.zeros(blocks.phases, bool))
        level = spec.handle(spec.levels[0].name)
        above = level >= blocks.base + (count + 1) * blocks.width
        return Weights(space, Entrywise(values, errors), above, lambda: geometric_return(blocks, level, count))

    def _listing(self) -> Iterable[tuple[Any, Bounded]]:
        space, values, bounds = self._listed
        return zip(States(space), map(Bounded, values.tolist(), bounds.tolist()), strict=True)

    def _sums(self, labels: Any, count: int) -> list[Any]:
        return _sums(labels, count, *self._listed[1:])

    def _of(self, number: int) -> Bounded:
        return Bounded(self._listed[1][number], self._listed[2][number])

    def _censored(self) -> tuple[Any, float]:
        """The rates of the chain on the boundary and block 0, and their relative error."""
        blocks, powers, size = self._blocks, self._powers, len(self._blocks.states)
        direct, count = rounded(blocks.rows, self._low.state), blocks.phases
        returns = sparse.lil_array((count, size))
        returns[:, :count] = self._rate @ dense(blocks.down, count)
        error = self._rate_error + (count + 8) * UNIT
        if (nonzero := returns.tocsr().data).size > 0 and nonzero.min() < 1e-280:
            raise Irregular("its rates span more than floating point holds")
        returns = returns.tocsr()
        if targets := sorted({target for row in blocks.fall for target in row}):
            falls = [{targets.index(target): rate for target, rate in row.items()} for row in blocks.fall]
            value, radius = floats(powers.matrix * (powers.total * balls(falls, len(targets))))
            links = sparse.csr_array(self._rate)
            ends = dense(falls, len(targets)).T > 0
            possible = self._rate @ np.array([reachable(links, end, backwards=True) for end in ends]).T > 0
            if not (radius <= 1e-12 * value)[possible].all():
                raise Irregular("its rates span more than floating point holds")
            error += float((radius[possible] / value[possible]).max(initial=0))
            i, j = np.nonzero(possible)
            returns = returns + sparse.csr_array((value[i, j], (i, np.array(targets)[j])), shape=(count, size))
        returns.resize((size, size))
        rates = sparse.csr_array(direct.rates + sparse.triu(returns, 1) + sparse.tril(returns, -1))
        rates.eliminate_zeros()
        rates.sum_duplicates()
        parts = rates.data, rates.indices.astype(np.int32), rates.indptr.astype(np.int32)
        return sparse.csr_array(parts, shape=rates.shape), error

    def _evaluate(self, measure: Measure) -> Bounded | Estimate:
        return measure.labelled(self._mean, self._tol, NO_EXACT)

    def _mean(self, statistic: Expr, tol: float) -> Bounded | Estimate:
        observable = self._low.observe(integrand(statistic))
        values, error = observable.floats()
        try:
            if not isinstance(observable, TermObservable):
                raise Irregular
            above = floats(self._powers.tail(self._blocks, observable.term))
        except Irregular:
            return self._sum(statistic, tol)
        return self._ratio(self._total(values, error, above, tol / 2))

    def _total(self, values: Floats, error: float, above: tuple[Floats, Floats], tol: float) -> Bounded:
        """The censored mean of `values`, and of what lies above each state of block 0."""
        padding = (0, len(values) - self._blocks.phases)
        middle, radius = (np.pad(part.ravel(), padding) for part in above)
        if not np.isfinite(radius).all():
            raise ToleranceError("a mean is too large for floating point; rescale it.")
        low, high, slack = (
            self._solution.expectation(f, f_error, share)
            for f, f_error, share in ((values, error, tol), (middle, 0.0, tol), (radius, 0.0, 0.5))
        )
        bound = low.error_bound + high.error_bound + slack + slack.error_bound + UNIT * abs(low + high)
        return Bounded(low + high, bound * 1.001 + (_TINY if bound else 0))

    def _ratio(self, total: Bounded) -> Bounded:
        return Bounded(*_divide(float(total), total.error_bound, self._mass))

    def _sum(self, statistic: Expr, tol: float) -> Estimate:
        """For a quantity with no closed form. What the upper half of the levels adds stands in for the error."""
        count, size = min(2 * self._enough(1e-3 * tol), self._most_blocks), self._blocks.phases
        while True:
            space, weights, errors, rest, _ = self._window(count, np.zeros(size, bool))
            values = space.observe(integrand(statistic)).floats()[0]
            parts = values * weights
            late = float(abs(parts[len(parts) - (count + 1) // 2 * size :]).sum())
            if rest.sum() <= tol and late <= tol * abs(parts).sum() / 2 and (parts.any() or rest.sum() < 1e-300):
                return Estimate(math.fsum(parts), late + abs(values) @ errors + (not parts.any()) * rest.sum(), SUMMED)
            if count == self._most_blocks:
                raise ToleranceError(
                    f"{statistic} has not settled over {len(space):,} states, and may be infinite. Write it with "
                    "polynomials and comparisons of the level, which are summed in closed form."
                )
            count = min(2 * count, self._most_blocks)

    def _eventually(self, quantity: Expr) -> tuple[int, list[list[Any]]]:
        """The block from which a quantity is one polynomial in each phase. Where there is none, it seems to fall."""
        block, term = 1, self._term(quantity)
        try:
            for length, polynomials in pieces(self._blocks, term) if term else ():
                if length == math.inf:
                    numbers = quantity.names is None
                    return block, [p if numbers or len(p) == 1 else [0, -1] for p in polynomials]
                block += int(length)
        except (Irregular, Periodic):
            pass
        return 1, [[0, -1]] * self._blocks.phases

    def _term(self, quantity: Expr) -> Term | None:
        try:
            return self._interpreter.program.quantity(quantity)
        except InputError:  # a Python function or a total of draws; any real fault comes up again in the listing
            return None

    def _enough(self, mass: float, first: Floats | None = None) -> int:
        """About how many blocks leave less than `mass` above them, if block 0 has the weights `first`."""
        row = self._x[: self._blocks.phases] if first is None else first
        above, squares = self._above[0].ravel(), [self._rate]
        while row @ squares[-1] @ above > mass and len(squares) < 60:
            squares.append(squares[-1] @ squares[-1])
        count = 1
        for bit, square in reversed(list(enumerate(squares))):
            if row @ square @ above > mass:
                row, count = row @ square, count + 2**bit
        return count

    def _window(self, count: int, lumped: Any) -> tuple[ListedSpace, Floats, Floats, Floats, Floats]:
        """The states up to block `count`, with probabilities and their bounds; and by phase, the same for all above.

        For each `lumped` phase there is one more state, which stands for all above.
        """
        blocks, size = self._blocks, self._blocks.phases
        rows, square = np.array([[self._x[:size]], [self._x_error[:size]]]), self._rate
        while rows.shape[1] < count + 2:
            rows, square = np.hstack([rows, rows[:, : count + 2 - rows.shape[1]] @ square]), square @ square
        drift = np.expm1(np.arange(count + 2)[:, None] * 2 * (self._rate_error + (size + 1) * UNIT))
        values, errors = rows[0], (rows[1] + rows.sum(axis=0) * drift) * 1.001
        errors[1:] += _TINY * size * (self._rate.any(axis=0))  # underflow
        total, radius = self._visits
        rest = values[-1] @ total
        rest_error = (errors[-1] @ (abs(total) + radius) + values[-1] @ radius + (size + 1) * UNIT * abs(rest)) * 1.001
        flats = [*blocks.states, *[blocks.lifted(phase, k) for k in range(1, count + 1) for phase in range(size)]]
        flats += [blocks.lifted(phase, count + 1) for phase in np.flatnonzero(lumped).tolist()]
        return (
            ListedSpace(self._interpreter, flats),
            np.concatenate([self._x, values[1:-1].ravel(), rest[lumped].clip(0)]),
            np.concatenate([self._x_error, errors[1:-1].ravel(), rest_error[lumped]]),
            rest,
            rest_error,
        )

    @cached_property
    def _visits(self) -> tuple[Floats, Floats]:
        return floats(self._powers.total)


def _divide(value: Any, error: Any, mass: Bounded) -> tuple[Any, Any]:
    quotient = value / float(mass)
    bound = (error + abs(quotient) * mass.error_bound) / (mass - mass.error_bound) + UNIT * abs(quotient)
    return quotient, bound * 1.001 + _TINY * (bound > 0)


def _sums(labels: Any, count: int, values: Floats, errors: Floats) -> list[Bounded]:
    sums, rounding = grouped_sums(values, labels, count)
    bounds = (np.bincount(labels, errors, count) + rounding * sums) * 1.001
    return list(map(Bounded, sums.tolist(), bounds.tolist()))


def _floor(polynomials: list[list[Any]], step: int, among: Any) -> Any:
    """The least value that these phases take from `step` on, if none of them ever falls."""
    chosen = [p for p, wanted in zip(polynomials, among, strict=True) if wanted]
    if step < 0 or any(c < 0 for p in chosen for c in p[1:]) or all(len(p) == 1 for p in chosen):
        return None
    return min(sum(c * step**power for power, c in enumerate(p)) for p in chosen)
