"""The long-run distribution of any finite chain, with a proved error bound.

Each closed class is solved by itself and weighted by the chance of ending up in it.
"""

import math
import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from markov.errors import InputError, ToleranceError
from markov.results import Bounded
from markov.solve.absorbing import Absorbing
from markov.solve.classes import Classes, classify, needs_a_start, reachable, restrict
from markov.solve.law import Law, Record
from markov.solve.rounding import SLACK, TINY, UNIT, Indices, Vector, grouped_sums, quietly, total
from markov.solve.solvers import find_solver
from markov.solve.solvers.automatic import Automatic, ladder
from markov.solve.solvers.base import Solver
from markov.solve.solvers.gth import GTH
from markov.solve.system import System


@dataclass(frozen=True, eq=False)
class _Part:
    """A closed class of several states, and the chance of ending up in it."""

    members: Indices | slice
    law: Law
    weight: float = 1.0
    weight_error: float = 0.0


@dataclass(frozen=True, eq=False)
class _DeadEnds:
    """The closed classes of one state each. There can be very many."""

    states: Indices
    weights: Vector
    errors: Vector


_NO_DEAD_ENDS = _DeadEnds(np.zeros(0, np.intp), np.zeros(0), np.zeros(0))


class Solution:
    """`probabilities` lies within `error_bound` of the true distribution, in the L1 norm."""

    def __init__(
        self, rates: csr_array, parts: list[_Part], ends: _DeadEnds, tol: float, record: Record, seconds: float
    ) -> None:
        self._rates, self._parts, self._ends, self._tol = rates, parts, ends, tol
        self._is_one_class = len(parts) == 1 and not len(ends.states)
        self.solver, self.iterations, self.history = record.solver, record.iterations, tuple(record.history)
        self.setup_seconds, self.solve_seconds = record.setup_seconds, max(0.0, seconds - record.setup_seconds)
        if isinstance(parts[0].members if parts else None, slice):
            best = parts[0].law.best
            self.probabilities, self.error_bound = best.x, best.distance
        else:
            self.probabilities = np.zeros(rates.shape[0])
            self.probabilities[ends.states] = ends.weights
            bound = float(ends.errors.sum())
            for part in parts:
                best = part.law.best
                self.probabilities[part.members] = part.weight * best.x
                bound += part.weight_error + part.weight * (best.distance + UNIT) + len(best.x) * TINY
            self.error_bound = bound * SLACK
        self.probabilities.flags.writeable = False  # the proofs are about these very numbers

    @cached_property
    def residual(self) -> float:
        """The net flow into or out of states, as a share of all flow. A small residual proves nothing."""
        return System.irreducible(self._rates).imbalance(self.probabilities)

    @quietly
    def expectation(self, f: Vector, f_error: float = 0.0, tol: float | None = None) -> Bounded:
        """The long-run mean of f, whose entries have the relative error `f_error`.

        It is refined until its relative error is at most `tol`. Where that fails, it keeps its true, wider bound.
        """
        f, tol = np.asarray(f, np.float64), self._tol if tol is None else tol
        if f.shape != self.probabilities.shape:
            raise InputError(f"a mean needs one value for each of the {len(self.probabilities):,} states.")
        ends = self._ends
        at_ends, values = f[ends.states], [f[part.members] for part in self._parts]
        if not all(np.isfinite(part).all() for part in [at_ends, *values]):
            raise InputError("a mean needs a finite value in every recurrent state, but one is infinite or NaN.")
        if self._is_one_class:
            return self._parts[0].law.mean(values[0], f_error, tol)
        means = [part.law.mean(value, f_error, tol / 2) for part, value in zip(self._parts, values, strict=True)]
        levels = np.append(at_ends, means)
        errors = np.append(np.abs(at_ends) * f_error / (1 - f_error), [mean.error_bound for mean in means])
        weights = np.append(ends.weights, [part.weight for part in self._parts])
        weight_errors = np.append(ends.errors, [part.weight_error for part in self._parts])
        value, rounding = total(weights * levels)
        bound = weight_errors @ (np.abs(levels) + errors) + weights @ (errors + (rounding + UNIT) * np.abs(levels))
        return Bounded(value, (bound + TINY * np.count_nonzero(np.abs(levels) + errors)) * SLACK)

    def grouped(self, labels: Indices, count: int) -> tuple[Vector, Vector]:
        """The probability of each label in range(count), and an absolute bound on the error of each."""
        if self._is_one_class:
            return self._parts[0].law.sums(labels[self._parts[0].members], count)
        ends = self._ends
        sums, rounding = grouped_sums(ends.weights, labels[ends.states], count)
        bounds = np.bincount(labels[ends.states], ends.errors, count) + rounding * sums
        for part in self._parts:
            shares, errors = part.law.sums(labels[part.members], count)
            sums += part.weight * shares
            bounds += part.weight_error * (shares + errors) + part.weight * errors
            bounds += (2 * UNIT * sums + TINY) * (errors > 0)
        return sums, bounds * SLACK


@quietly
def solve_stationary(
    rates: csr_array,
    initial: Vector | None = None,
    *,
    rate_error: float = 0.0,
    tol: float = 1e-9,
    solver: str | Solver | None = None,
    guess: Vector | None = None,
    classes: Classes | None = None,
    record: Record | None = None,
) -> Solution:
    """Solve the chain with these off-diagonal rates, each within the relative `rate_error` of the true one.

    `initial` matters only when there are several closed classes. `guess` is a warm start for iterative solvers.
    A `record` is filled as the work goes on, so it outlives a failure.
    """
    check_tolerance(tol)
    size = rates.shape[0]
    if guess is not None and np.shape(guess) != (size,):
        raise InputError(f"a guess needs one entry for each of the {size:,} states.")
    method, record, start = find_solver(solver), record or Record(), time.perf_counter()
    automatic = isinstance(method, Automatic)
    record.solver = GTH.name if automatic else method.name

    def law(members: Indices | slice, tol: float) -> Law:
        inside = rates if isinstance(members, slice) else restrict(rates, members)
        system = System.irreducible(inside, rate_error)
        return method._law(system, min(tol, 0.5), None if guess is None else np.asarray(guess)[members], record, ladder)

    classes = classes or classify(rates)
    ends = _NO_DEAD_ENDS
    if len(classes.closed) == 1:
        if classes.count == 1 < size:
            parts = [_Part(slice(None), law(slice(None), tol))]
        elif len(members := np.flatnonzero(classes.labels == classes.closed[0])) == 1:
            parts, ends = [], _DeadEnds(members, np.ones(1), np.zeros(1))
        else:
            parts = [_Part(members, law(members, tol * 0.99))]
    elif initial is None:
        raise needs_a_start(len(classes.closed))
    else:
        reached, weights, errors = _class_weights(rates, classes, np.asarray(initial, np.float64), rate_error, tol / 4)
        by_class = np.argsort(classes.labels, kind="stable")
        sizes = np.bincount(classes.labels)
        firsts = np.cumsum(sizes) - sizes
        single = reached[sizes[reached] == 1]
        ends = _DeadEnds(by_class[firsts[single]], weights[single], errors[single])
        parts = []
        for label in reached[sizes[reached] > 1]:
            members = by_class[firsts[label] : firsts[label] + sizes[label]]
            parts.append(_Part(members, law(members, tol / 2), float(weights[label]), float(errors[label])))
    solution = Solution(rates, parts, ends, tol, record, time.perf_counter() - start)
    if not solution.error_bound <= tol:
        raise _not_proved(solution, tol, automatic, record.obstacle)
    return solution


def check_tolerance(tol: float) -> None:
    if not 0 < tol < math.inf:
        raise InputError(f"the tolerance must be a positive number such as 1e-9, not {tol!r}.")


def _class_weights(
    rates: csr_array, classes: Classes, initial: Vector, rate_error: float, tol: float
) -> tuple[Indices, Vector, Vector]:
    """The closed classes that can be reached; and by label, the chance of ending up in each, with absolute bounds."""
    mass, rounding = total(initial) if initial.shape == classes.labels.shape else (math.nan, 0.0)
    if not (abs(mass - 1) < 1e-9 and initial.min() >= 0):
        raise InputError("the initial distribution needs one probability for each state, and they must add up to 1.")
    initial_error = abs(mass - 1) + rounding + 2 * UNIT
    visited, recurrent = reachable(rates, initial > 0), np.isin(classes.labels, classes.closed)
    ends, transient = np.flatnonzero(visited & recurrent), np.flatnonzero(visited & ~recurrent)
    labels, chances = classes.labels[ends], initial[ends]
    reached = np.unique(labels)
    if len(reached) == 1:
        return reached, np.bincount(reached, minlength=classes.count).astype(np.float64), np.zeros(classes.count)
    errors = chances * initial_error
    if len(transient):
        exits = rates[transient][:, ends].tocoo()
        absorbing = Absorbing(rates, transient, rate_error=rate_error)
        times, bounds = absorbing.solve(initial[transient], left=True, b_error=initial_error, tol=tol, at=exits.row)
        flows = times[exits.row] * exits.data
        labels, chances = np.append(labels, labels[exits.col]), np.append(chances, flows)
        errors = np.append(errors, bounds[exits.row] * exits.data + flows * (rate_error + UNIT) + TINY)
    weights, rounding = grouped_sums(chances, labels, classes.count)
    return reached, weights, (np.bincount(labels, errors, classes.count) + rounding * weights) * SLACK


def _not_proved(solution: Solution, tol: float, automatic: bool, obstacle: str) -> ToleranceError:
    bound = min(solution.error_bound, 2.0)  # no two distributions are further apart
    who = "no solver could" if automatic else f"after {solution.iterations:,} iterations, {solution.solver} could not"
    remedy = "Solve exactly" if automatic else "Leave the choice of solver open"
    remedy += ", or ask for a larger tolerance" if bound < 1 else ""
    reason = obstacle if obstacle and not automatic else f"the best error bound is {bound:.2g}"
    return ToleranceError(
        f"{who} prove the stationary distribution to {tol:g}: {reason}. {remedy}.",
        bound,
    )
