"""A measure is arithmetic on statistics, each of which is the long-run mean of one quantity."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from markov.analysis.intervals import bounded
from markov.arithmetic.operators import DivisionByZero
from markov.arithmetic.values import Exact, is_symbolic, tidy
from markov.errors import AccuracyWarning, InputError, MarkovError, ToleranceError
from markov.ground.closures import Closures, deep_recursion
from markov.ground.grounding import Grounder
from markov.ground.program import context
from markov.ground.terms import Term
from markov.language.expressions import Expr, walk
from markov.results import Bounded, Estimate

_FINEST = 1e-14
_EXACT = "The bound holds; exact mode, where the question has one, gives every digit."
NO_EXACT = "Terms may cancel, or the value may be too small for floating point; rewrite or rescale the measure."


class Measure:
    def __init__(self, expr: Expr, stateless: Grounder, name: str | None = None) -> None:
        self.label = f"measure {name!r}" if name else str(expr)
        self._expr, self._stateless = expr, stateless
        self.rests_on_littles_law = rests_on_littles_law(expr)
        with context(self.label), deep_recursion():
            self._term = stateless.term(expr)
            if self._term.free:
                raise InputError("a draw or index has a value only inside a rule; use it in throughput(..., weight=).")
        self.statistics = [part for part in walk(expr) if part.op in ("mean", "throughput")]

    def exact(self, values: Mapping[Expr, Exact]) -> Exact:
        """The measure, from the value of each of its statistics."""
        with context(self.label), self._naming_zeros(lambda term: Closures().of(term)((), dict(values))):
            if self._term.irrational:
                raise InputError("it uses exp, log or a fractional power, so it has no exact rational value.")
            value = Closures().of(self._term)((), dict(values))
        return tidy(value.factor() if is_symbolic(value) else value)

    def bounded(self, mean: Callable[[Expr, float], Bounded], tol: float, remedy: str = _EXACT) -> Bounded:
        """The measure to the relative error `tol`, or with a warning. `mean` gives a statistic to a relative error."""
        share = tol if self._term.op == "leaf" else tol / (2 * max(len(self.statistics), 1))
        value = self.combine({statistic: mean(statistic, share) for statistic in self.statistics})
        if value.error_bound > tol * abs(value) and self._term.op != "leaf":  # terms cancel, so each must be sharper
            share = max(share * tol * abs(value) / value.error_bound / 2, _FINEST)
            value = self.combine({statistic: mean(statistic, share) for statistic in self.statistics})
        return checked(value, tol, self.label, remedy)

    def labelled(self, mean: Callable[[Expr, float], Any], tol: float, remedy: str) -> Bounded | Estimate:
        """As `bounded`, but an estimate if any of its statistics is one."""
        methods = []

        def as_bounded(statistic: Expr, tol: float) -> Bounded:
            if not isinstance(value := mean(statistic, tol), Estimate):
                return value  # type: ignore[no-any-return]
            methods.append(value.method)
            return Bounded(value, value.uncertainty)

        value = self.bounded(as_bounded, tol, remedy)
        return Estimate(value, value.error_bound, methods[0]) if methods else value

    def combine(self, values: Mapping[Expr, Bounded]) -> Bounded:
        try:
            with context(self.label), self._naming_zeros(lambda term: bounded(term, values)):
                return bounded(self._term, values)
        except ToleranceError as error:
            raise ToleranceError(f"{self.label}: {error}") from None

    @contextmanager
    def _naming_zeros(self, value: Callable[[Term], Any]) -> Iterator[None]:
        """Say which divisor is 0. That of `given=` is a probability which the user never wrote."""
        try:
            yield
        except DivisionByZero:
            for divisor in [part.args[1] for part in walk(self._expr) if part.op == "div"]:
                zero = False
                with suppress(MarkovError):  # a divisor inside a statistic has no value of its own
                    zero = value(self._stateless.term(divisor)) == 0
                if zero and divisor.op == "mean" and divisor.args[0].op == "holds":
                    raise InputError(
                        f"the condition {divisor.args[0]} has probability 0, so nothing can be conditioned on it or "
                        "divided by that; choose one that can hold"
                    ) from None
                if zero:
                    raise InputError(
                        f"division by zero, since {divisor} is 0 here; change the measure or the parameters"
                    ) from None
            raise


def integrand(statistic: Expr) -> Expr:
    """The quantity that `Space.observe` takes, whose mean is the statistic."""
    return statistic.args[0] if statistic.op == "mean" else statistic


def checked(value: Bounded, tol: float, label: str, remedy: str = _EXACT) -> Bounded:
    """Warn if a result is less accurate, relative to its size, than was asked."""
    if value.error_bound > tol * abs(value):
        warnings.warn(
            f"{label} is {float(value):.3g} with an error of up to {value.error_bound:.2g}, which is more than {tol:g} "
            f"of its size. {remedy}",
            AccuracyWarning,
            stacklevel=4,
        )
    return value


def rests_on_littles_law(measure: Expr) -> bool:
    """Whether it divides a mean amount by a throughput, which gives a mean time only in the long run."""
    quotients = [part.args for part in walk(measure) if part.op == "div"]
    return any(
        any(part.op == "mean" and part.args[0].op != "holds" for part in walk(amount))
        and any(part.op == "throughput" for part in walk(flow))
        for amount, flow in quotients
    )
