"""Statements about a solved chain: a formula for a marginal, insensitivity, and any two values that should agree."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from closedform.check.algebra import Functions
from closedform.check.candidate import Candidate, Undefined
from closedform.check.case import Case, Values
from closedform.check.deciding import Check, several_classes
from closedform.check.stationarity import (
    TOLERANCE,
    Stationarity,
    normalised,
    not_normalised,
    ratios_of,
    require_clear_gap,
    scale_text,
    sign_failure,
    undefined,
    wrong_sign,
)
from closedform.check.verdict import Counterexample, counted
from markov import InputError
from markov.analysis.marginals import groups, marginal
from markov.extend import spec_of, tidy, value_text

Pairs = Iterable[tuple[Any, Any, Any]]  # where, the true value and the claimed one
_CHECKED = 1e-6  # a value counts as checked if it is known to this relative error


class Agreement(Check):
    """Every pair of values that `pairs` yields is equal."""

    most_symbolic, most_exact = 1500, 5000

    def __init__(self, pairs: Callable[[Case], Pairs], subject: str = "the chain and the claim") -> None:
        self._pairs, self._subject = pairs, subject

    def run(self, case: Case) -> str | Counterexample:
        return several_classes(case) or self._compare(case, self._pairs(case), ("true", "claimed"))

    def ratios(self, case: Case) -> dict[Any, Any]:
        for place, true, claimed in self._pairs(case):
            if true and claimed and not case.field.equal([true], [claimed]):
                return {place: case.field.exact(case.field.lift(true) / claimed)}
        return {}

    def _compare(self, case: Case, pairs: Pairs, names: tuple[str, str]) -> str | Counterexample:
        count = rare = 0
        worst = 0.0
        for place, true, claimed in pairs:
            count += 1
            if case.level == "numeric":
                bound = sum(getattr(side, "error_bound", 0.0) for side in (true, claimed))
                true, claimed = float(true), float(claimed)
                size = max(abs(true), abs(claimed))
                agree = abs(true - claimed) <= bound + TOLERANCE * size
                if bound > _CHECKED * size:
                    rare, worst = rare + 1, max(worst, bound)
            else:
                agree = case.field.equal([true], [claimed])
            if not agree:
                both = [] if case.level == "symbolic" else [tidy(true), tidy(claimed)]
                return Counterexample(
                    f"{self._subject} differ", state=place, sides=dict(zip(names, both, strict=False))
                )
        if not count:
            raise InputError("there is nothing to compare at these parameters; use a larger size.")
        how = {"numeric": "within the certified bounds", "exact": "in exact fractions"}.get(case.level)
        shown = f"{self._subject} agree in {counted(count, 'value')}, {how or 'as rational functions'}"
        if rare:
            shown += f" ({rare:,} of them are too small to be told from others within {worst:.1e})"
        return f"{shown}, on {counted(len(case.chain), 'state')}"


class Marginal(Agreement):
    """A formula gives the distribution of a quantity."""

    def __init__(self, formula: Candidate, over: Any, normalised: bool = False) -> None:
        super().__init__(lambda case: (), "the marginal and the formula")
        self.formula, self._over, self._normalised = formula, over, normalised

    def keys(self, case: Case) -> list[Any] | None:
        """The values of the quantity, where the formula is a function of them."""
        if self.formula.function is None:
            return None
        return list(self._reached(case))

    def is_portable(self, case: Case) -> bool:
        return self.formula.is_portable(case, self.keys(case))

    def admit(self, base: Case, values: Values) -> None:
        self.formula.admit(base, values, self.keys(base))

    def run(self, case: Case) -> str | Counterexample:
        if failure := several_classes(case):
            return failure
        reached = self._reached(case)
        keys = list(reached)
        try:
            claimed = self._claimed(case, keys)
        except Undefined as cause:
            return undefined(keys[cause.position] if self.formula.function else case.space.state(cause.position), cause)
        if case.level == "numeric":
            signs, value = np.sign(claimed.mantissa), claimed.item
        else:
            signs = np.array([bool(w) if case.level == "symbolic" else (w > 0) - (w < 0) for w in claimed], np.int8)
            value = lambda i: case.field.exact(claimed[i])  # noqa: E731
        if (i := wrong_sign(signs, np.array(list(reached.values())))) is not None:
            return sign_failure(keys[i], int(signs[i]), value(i))
        if case.level == "numeric" and self.formula.function is None and len(keys) == len(case.chain):
            # Each value is one state, whose balance equation sees what is too rare for the solved law.
            whole = Stationarity(self.formula, solving=False).run(case)
            if isinstance(whole, Counterexample):
                return whole
        if case.level == "numeric":
            shares, total = normalised(claimed)
            is_one = abs(total - 1) <= TOLERANCE
        else:
            total = case.field.total(claimed)
            shares, is_one = [weight / total for weight in claimed], total == 1
        law = case.law(self._over)
        outcome = self._compare(case, zip(keys, map(law.get, keys), shares, strict=True), ("true", "claimed"))
        if not isinstance(outcome, Counterexample) and self._normalised and not is_one:
            outcome = not_normalised(None if case.level == "symbolic" else tidy(total))
        if isinstance(outcome, Counterexample):
            if self.formula.rounded and case.level == "exact":
                require_clear_gap(*outcome.sides.values())
            return outcome
        outcome += _one_value(sum(reached.values()))
        if case.level == "symbolic":
            return f"{'' if is_one else 'up to a constant, '}{outcome}"
        return f"the formula{scale_text(tidy(total), is_one)} of the quantity: {outcome}"

    def doubts(self, case: Case, points: Iterable[Values]) -> Iterator[Values]:
        assert isinstance(case.field, Functions)
        field, weight = case.field, next(w for w in self._claimed(case, list(self._reached(case))) if w)
        return (point for point in points if field.is_negative(weight, point))

    def ratios(self, case: Case) -> dict[Any, Any]:
        law = case.law(self._over)
        try:
            return ratios_of(case, list(law), list(law.values()), self._claimed(case, list(law)))
        except Undefined:
            return {}

    def _reached(self, case: Case) -> dict[Any, bool]:
        """Each value of the quantity, and whether it occurs in the long run."""

        def recurs(labels: Any, count: int) -> list[int]:
            return np.bincount(labels[case.recurrent], minlength=count).tolist()  # type: ignore[no-any-return]

        return {key: count != 0 for key, count in marginal(case.space, case.quantities(self._over), recurs).items()}

    def _claimed(self, case: Case, keys: list[Any]) -> Any:
        numeric = case.level == "numeric"
        if self.formula.function is not None:
            return self.formula.wide(case, keys) if numeric else self.formula.exact(case, range(len(keys)), keys)
        labels, found = groups(case.space, case.quantities(self._over))
        firsts = np.unique(labels, return_index=True)[1]
        weights: Any = self.formula.wide(case) if numeric else self.formula.exact(case, range(len(labels)))
        if numeric:
            own = weights[firsts[labels]]
            odd = np.flatnonzero(abs(weights.floats(own.exponent) - own.mantissa) > TOLERANCE).tolist()
        else:
            odd = [i for i, first in enumerate(firsts[labels].tolist()) if not weights[i] == weights[first]]  # noqa: SIM201
        for i in odd[:1]:
            raise InputError(
                f"the formula differs between ({case.space.state(i)}) and ({case.space.state(firsts[labels[i]])}), "
                f"where the quantity is {found[labels[i]]} in both; write it in that quantity alone."
            )
        first_of = dict(zip(found, firsts.tolist(), strict=True))
        return weights[[first_of[key] for key in keys]] if numeric else [weights[first_of[key]] for key in keys]


class Insensitivity(Agreement):
    """A marginal is the same under a pmf as under a two-point pmf with the same mean.

    In symbols that is a proof, since the second pmf depends on the first through its mean alone.
    """

    def __init__(self, over: Any, pmf: str) -> None:
        super().__init__(lambda case: (), f"the marginals under two pmfs for {pmf} with equal means")
        self._over, self._pmf = over, pmf

    def run(self, case: Case) -> str | Counterexample:
        pmf, rival = case.values[self._pmf], self._rival(case)
        other = case.but(**{self._pmf: rival})
        if failure := several_classes(case) or several_classes(other):
            return failure
        first, second = case.law(self._over), other.law(self._over)
        pairs = ((key, first.get(key, 0), second.get(key, 0)) for key in {**first, **second})
        names = f"with {self._pmf}={value_text(pmf)}", f"with {self._pmf}={value_text(rival)}"
        outcome = self._compare(case, pairs, names)
        if isinstance(outcome, Counterexample):
            return outcome
        outcome += _one_value(sum(map(bool, first.values())))
        if case.level == "symbolic":
            return f"the marginal depends on {self._pmf} only through its mean: {outcome}"
        return f"{outcome}; the one other pmf tried is {value_text(rival)}"

    def _rival(self, case: Case) -> dict[int, Any]:
        pmf = case.values[self._pmf]
        mean, (low, _, *_, high) = sum(k * mass for k, mass in pmf.items()), widened(pmf)
        options = [(low, high)] if case.level == "symbolic" else [(low, high), (math.floor(mean), math.floor(mean) + 1)]
        for low, high in options:
            share = (mean - low) * Fraction(1, high - low)
            rival = spec_of(case.model).parameters[self._pmf].convert({low: 1 - share, high: share})
            if rival != pmf:
                return rival  # type: ignore[no-any-return]
        raise InputError(f"no other pmf on {low}..{high} has the mean of {self._pmf}; give one with a larger mean.")


def _one_value(values: int) -> str:
    return " (the quantity never varies, so this says nothing)" if values == 1 else ""


def widened(pmf: dict[int, Any]) -> list[int]:
    """A pmf's values, with enough others for two pmfs to share a mean."""
    low = min(*pmf, 1)
    return sorted(pmf if len(pmf) > 2 else {*pmf, low, low + 1, low + 2})
