"""A distribution over the states of a chain, and the results that are read from it."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Generic, Protocol, TypeAlias, cast

import numpy as np

from markov.analysis.marginals import exact_sum, marginal, quantity_in
from markov.analysis.measures import Measure, integrand
from markov.analysis.seen import bounded_seen, exact_seen, observed
from markov.analysis.weights import Weights
from markov.arithmetic.values import Exact
from markov.errors import InputError, MarkovError, unknown
from markov.explore.space import Space, States
from markov.language.clocks import Timer
from markov.language.delays import Names
from markov.language.expressions import Expr
from markov.language.measures import Quantity, observers
from markov.machine import require_ieee
from markov.results import Bounded, Value

_FEW_STATES = 60

StateLike: TypeAlias = Mapping[str, object] | Hashable  # {variable: value}, or a label


class Certificate(Protocol):
    """A vector of probabilities, and bounds on what is computed from it."""

    probabilities: Any
    error_bound: float
    solver: str

    def expectation(self, f: Any, f_error: float = 0.0, tol: float | None = None) -> Bounded: ...

    def grouped(self, labels: Any, count: int) -> tuple[Any, Any]: ...


class Distribution(ABC, Generic[Value]):
    """`probabilities` follows the order of `chain.states`, and is within `error_bound` of the truth in the L1 norm.

    Every number read from it is exact, or a `Bounded` float.
    """

    _tol = 1e-9

    def __init__(self, space: Space, probabilities: Any, error_bound: float, solver: str) -> None:
        self._space = space
        self._results: dict[str, Any] = {}
        self.probabilities = probabilities
        self.error_bound = error_bound
        self.solver = solver

    def __getitem__(self, measure: str | Expr) -> Value:
        """The value of a measure under this distribution.

        Args:
            measure: A measure's name, or an expression of `mean`, `probability` and `throughput`. The name of a
                distribution gives what `marginal` does, which is the way to ask in typed code.
        Returns:
            An exact number, or a float that says how far it can be trusted.
        Raises:
            InputError: The model has no such name.
        Example:
            >>> queue = markov.load("mmck").build(capacity=2, servers=1, arrival_rate=1, service_rate=2)
            >>> queue.stationary(exact=True)["mean_jobs"]
            Fraction(4, 7)
        """
        require_ieee()
        if isinstance(measure, Expr):
            return self._evaluate(Measure(measure, self._space.stateless))
        if not isinstance(measure, str):
            raise InputError(f"ask for a measure by name or as an expression; for one state use .of({measure!r}).")
        if measure not in self._results:
            spec = self._space.spec
            measures, distributions = (spec.measures, spec.distributions) if spec else ({}, {})
            if measure in measures:
                self._results[measure] = self._evaluate(Measure(measures[measure], self._space.stateless, measure))
            elif measure in distributions:
                self._results[measure] = self.marginal(distributions[measure])
            elif spec and (delay := measure.partition(".")[0]) in spec.delays:
                raise InputError(
                    f"{delay!r} is a delay, not a measure; ask a stationary distribution for it, "
                    f"as in pi.delay({delay!r}).mean() or pi.delay({delay!r}).quantile(0.99)."
                )
            else:
                raise unknown("measure", measure, [*measures, *distributions])
        return cast(Value, self._results[measure])

    def results(self) -> dict[str, Value]:
        """Every measure that the model declares."""
        return {name: self[name] for name in (self._space.spec.measures if self._space.spec else ())}

    def distributions(self) -> dict[str, dict[Any, Value]]:
        """Every distribution that the model declares."""
        names = self._space.spec.distributions if self._space.spec else ()
        return {name: cast(dict[Any, Value], self[name]) for name in names}

    def marginal(self, *quantities: Quantity, seen_by: Names | None = None) -> dict[Any, Value]:
        """The distribution of one quantity, or the joint distribution of several.

        Args:
            *quantities: Expressions, functions of the state, or names of variables and distributions.
            seen_by: One or more rule names. It is then the distribution that those rules find as they fire.
        Returns:
            The probability of each value. For several quantities the keys are tuples.
        Raises:
            InputError: The model has no such name.
        Example:
            >>> queue = markov.load("mmck").build(capacity=2, servers=1, arrival_rate=1, service_rate=2)
            >>> queue.stationary(exact=True).marginal("jobs")
            {0: Fraction(4, 7), 1: Fraction(2, 7), 2: Fraction(1, 7)}
        """
        require_ieee()
        asked = [quantity_in(self._space, quantity) for quantity in quantities]
        exprs, rules = observed(asked, None if seen_by is None else observers(seen_by))
        return self._marginal(exprs) if rules is None else self._seen(exprs, rules)

    def of(self, state: StateLike) -> Value:
        """The probability of one state.

        Args:
            state: {variable: value} for a model, or a label for a matrix.
        Returns:
            Its probability.
        Raises:
            InputError: The chain has no such state.
        Example:
            >>> queue = markov.load("mmck").build(capacity=2, servers=1, arrival_rate=1, service_rate=2)
            >>> queue.stationary(exact=True).of({"jobs": 0})
            Fraction(4, 7)
        """
        require_ieee()
        return self._of(self._space.number(state))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self.probabilities, dtype=dtype, copy=copy)

    def _repr_html_(self) -> str:
        """A display must not raise, so a result that fails shows its message."""
        from markov.display.answers import answers_html, heading
        from markov.display.markup import paragraph

        spec, results, laws, failures = self._space.spec, dict[str, Any](), dict[str, Any](), []
        for name in [*spec.measures, *spec.distributions] if spec else ():
            try:
                value = self[name]
            except MarkovError as error:
                failures.append(paragraph(error))
                continue
            (laws if isinstance(value, Mapping) else results)[name] = value
        if not (results or laws or failures or (spec and spec.levels)) and len(self.probabilities) <= _FEW_STATES:
            laws["state"] = {str(state): p for state, p in self._listing()}
        return heading(self) + answers_html(results, laws) + "".join(failures)

    def __repr__(self) -> str:
        return f"<{self._title()}: {len(self._space):,} states, by {self.solver}, error bound {self.error_bound:.1e}>"

    @abstractmethod
    def _title(self) -> str: ...

    def _marginal(self, quantities: list[Expr]) -> dict[Any, Value]:
        return marginal(self._space, quantities, self._sums)

    def _seen(self, quantities: list[Expr], rules: tuple[str, ...]) -> dict[Any, Value]:
        return cast(dict[Any, Value], bounded_seen(self, quantities, rules, self._tol))

    def _mean(self, statistic: Expr, tol: float) -> Any:
        """One `mean` or `throughput`, with the relative error `tol` as its aim."""
        raise NotImplementedError

    def _weights(self, clock: Timer | None, rest: float) -> Weights:
        """For the moves of a clock, or with None for those that have rates. It lists all but about `rest` of them."""
        raise NotImplementedError

    def _listing(self) -> Iterable[tuple[Any, Any]]:
        size = len(self._space)
        return zip(States(self._space), self._sums(np.arange(size), size), strict=True)

    @abstractmethod
    def _evaluate(self, measure: Measure) -> Value: ...

    @abstractmethod
    def _sums(self, labels: Any, count: int) -> list[Any]: ...

    @abstractmethod
    def _of(self, number: int) -> Value: ...


class ExactDistribution(Distribution[Exact]):
    def __init__(self, space: Space, probabilities: list[Exact]) -> None:
        super().__init__(space, probabilities, 0.0, "exact")

    def _evaluate(self, measure: Measure) -> Exact:
        return measure.exact({statistic: self._mean(statistic) for statistic in measure.statistics})

    def _seen(self, quantities: list[Expr], rules: tuple[str, ...]) -> dict[Any, Exact]:
        return cast(dict[Any, Exact], exact_seen(self._space, self.probabilities, quantities, rules))

    def _mean(self, statistic: Expr, tol: float = 0.0) -> Exact:
        values = self._space.observe(integrand(statistic)).exact()
        return exact_sum([p * value for p, value in zip(self.probabilities, values, strict=True) if value != 0])

    def _sums(self, labels: Any, count: int) -> list[Exact]:
        members = defaultdict(list)
        for label, probability in zip(labels.tolist(), self.probabilities, strict=True):
            members[label].append(probability)
        return [exact_sum(members[label]) for label in range(count)]

    def _of(self, number: int) -> Exact:
        return self.probabilities[number]


class CertifiedDistribution(Distribution[Bounded]):
    def __init__(self, space: Space, solution: Certificate, tol: float, raised: float = 0.0) -> None:
        """`raised` is the `raised_mass` of the start, which the solution does not know of."""
        super().__init__(space, solution.probabilities, solution.error_bound + 2 * raised, solution.solver)
        self._solution, self._tol, self._raised = solution, tol, 2 * raised  # the rest is scaled to make up for it

    def _evaluate(self, measure: Measure) -> Bounded:
        return measure.bounded(self._mean, self._tol)

    def _mean(self, statistic: Expr, tol: float) -> Bounded:
        values, error = self._space.observe(integrand(statistic)).floats()
        mean = self._solution.expectation(values, error, tol)
        if self._raised:
            mean = Bounded(mean, mean.error_bound + self._raised * float(np.abs(values).max()))
        # Values too small for a float were rounded up to the smallest one.
        return Bounded(mean, mean.error_bound + sys.float_info.min) if mean.error_bound else mean

    def _weights(self, clock: Timer | None, rest: float) -> Weights:
        return Weights(self._space, self._solution)

    def _sums(self, labels: Any, count: int) -> list[Bounded]:
        sums, bounds = self._solution.grouped(labels, count)
        return list(map(Bounded, sums.tolist(), (bounds + self._raised).tolist()))

    def _of(self, number: int) -> Bounded:
        indicator = np.zeros(len(self._space))
        indicator[number] = 1
        share = self._solution.expectation(indicator)
        return Bounded(share, share.error_bound + self._raised)


def space_under(law: Distribution) -> Space:
    """The states that a distribution is over."""
    return law._space


def listing(law: Distribution) -> Iterable[tuple[Any, Any]]:
    """States and their probabilities, each with its own bound. Of an unbounded chain, the lowest states."""
    return law._listing()


def evaluated(law: Distribution[Value], measure: Measure) -> Value:
    """A measure's value under a distribution."""
    return law._evaluate(measure)


def mean_under(law: Distribution[Any], statistic: Expr, tol: float) -> Any:
    """One `mean` or `throughput`, with no warning if it misses the relative error `tol`."""
    return law._mean(statistic, tol)


def sums_by_label(law: Distribution, labels: Any, count: int) -> list[Any]:
    """The probability of each group of states, where `labels` numbers the groups from 0 to `count` - 1."""
    return law._sums(labels, count)
