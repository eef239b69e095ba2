"""Statements about a solved chain: a formula for a marginal, and any two values that should agree."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from closedform.check.algebra import Functions
from closedform.check.candidate import Candidate, Undefined
from closedform.check.case import Case, Values
from closedform.check.deciding import Check, several_classes
from closedform.check.stationarity import (
    TOLERANCE,
    Stationarity,
    floats_remark,
    normalised,
    not_normalised,
    ratios_of,
    scale_text,
    sign_failure,
    undefined,
    wrong_sign,
)
from closedform.check.verdict import Counterexample, counted
from closedform.check.watching import Probe, probe_of
from markov import InputError
from markov.extend import tidy, walk

Pairs = Iterable[tuple[Any, Any, Any]]  # where, the true value and the claimed one
_CHECKED = 1e-6  # a value counts as checked if it is known to this relative error


class Agreement(Check):
    """Every pair of values that `pairs` yields is equal."""

    most_symbolic, most_exact = 1500, 5000

    def __init__(self, pairs: Callable[[Case], Pairs], subject: str = "the chain and the claim") -> None:
        self._pairs, self._subject = pairs, subject

    def run(self, case: Case) -> str | Counterexample:
        return several_classes(case) or self.compare(case, self._pairs(case), ("true", "claimed"))

    def ratios(self, case: Case) -> dict[Any, Any]:
        for place, true, claimed in self._pairs(case):
            if true and claimed and not case.field.equal([true], [claimed]):
                return {place: case.field.exact(case.field.lift(true) / claimed)}
        return {}

    def compare(self, case: Case, pairs: Pairs, names: tuple[str, str]) -> str | Counterexample:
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


class OfQuantity(Agreement):
    """A statement about the distribution of a quantity, which must group the states alike for all the symbols."""

    def __init__(self, over: Any, subject: str) -> None:
        super().__init__(lambda case: (), subject)
        self.over = over

    def admit(self, base: Case, case: Case) -> None:
        for quantity in base.quantities(self.over):
            if case.has_symbols(quantity) and not base.has_symbols(quantity):
                raise InputError(f"the quantity {quantity} needs numbers for its parameters.")

    def probes(self, base: Case) -> list[Probe]:
        functions = [part.data for part in walk(*base.quantities(self.over)) if part.op == "python"]
        return [probe_of(function, lambda watch: base.chain.states) for function in functions]


class Marginal(OfQuantity):
    """A formula gives the distribution of a quantity."""

    def __init__(self, formula: Candidate, over: Any, normalised: bool = False) -> None:
        super().__init__(over, "the marginal and the formula")
        self.formula, self._normalised = formula, normalised

    def keys(self, case: Case) -> list[Any] | None:
        """The values of the quantity, where the formula is a function of them."""
        if self.formula.function is None:
            return None
        return list(self._reached(case))

    def is_portable(self, case: Case) -> bool:
        return self.formula.is_portable(case, self.keys(case))

    def admit(self, base: Case, case: Case) -> None:
        super().admit(base, case)
        self.formula.admit(base, case, self.keys(base))

    def probes(self, base: Case) -> list[Probe]:
        return super().probes(base) + self.formula.probes(base, self.keys(base))

    def has_floats(self) -> bool:
        return self.formula.has_floats

    def remark(self, case: Case, holds: bool) -> str:
        return floats_remark(self.formula, case, holds)

    def run(self, case: Case) -> str | Counterexample:
        if failure := several_classes(case):
            return failure
        reached = self._reached(case)
        keys = list(reached)
        try:
            while True:
                claimed = self._claimed(case, keys)
                outcome = self._outcome(case, reached, claimed)
                if not (isinstance(outcome, Counterexample) and case.level == "numeric" and self._misled(case, keys)):
                    return outcome
        except Undefined as cause:
            return undefined(keys[cause.position] if self.formula.function else case.state(cause.position), cause)

    def _misled(self, case: Case, keys: list[Any]) -> bool:
        if self.formula.function is not None:
            return self.formula.misled(case, range(len(keys)), self.formula.wide(case, keys), keys)
        firsts = np.unique(case.groups(self.over)[0], return_index=True)[1].tolist()
        return self.formula.misled(case, firsts, self.formula.wide(case))

    def _outcome(self, case: Case, reached: dict[Any, bool], claimed: Any) -> str | Counterexample:
        keys = list(reached)
        if case.level == "numeric":
            signs, value = np.sign(claimed.mantissa), claimed.item
        else:
            signs = np.array([bool(w) if case.level == "symbolic" else (w > 0) - (w < 0) for w in claimed], np.int8)
            value = lambda i: case.field.exact(claimed[i])  # noqa: E731
        if (i := wrong_sign(signs, np.array(list(reached.values())))) is not None:
            if signs[i] == 0 and case.level != "symbolic":
                self.formula.doubt_zero(lambda: case.at("numeric").law(self.over)[keys[i]])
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
        law = case.law(self.over)
        outcome = self.compare(case, zip(keys, map(law.get, keys), shares, strict=True), ("true", "claimed"))
        if not isinstance(outcome, Counterexample) and self._normalised and not is_one:
            outcome = not_normalised(None if case.level == "symbolic" else tidy(total))
        if isinstance(outcome, Counterexample):
            return outcome
        outcome += one_value(sum(reached.values()))
        if case.level == "symbolic":
            return f"{'' if is_one else 'up to a constant, '}{outcome}"
        return f"the formula{scale_text(tidy(total), is_one)} of the quantity: {outcome}"

    def doubts(self, case: Case, points: Iterable[Values]) -> Iterator[Values]:
        assert isinstance(case.field, Functions)
        field, weight = case.field, next(w for w in self._claimed(case, list(self._reached(case))) if w)
        return (point for point in points if field.is_negative(weight, point))

    def ratios(self, case: Case) -> dict[Any, Any]:
        law = case.law(self.over)
        try:
            return ratios_of(case, list(law), list(law.values()), self._claimed(case, list(law)))
        except Undefined:
            return {}

    def _reached(self, case: Case) -> dict[Any, bool]:
        """Each value of the quantity, and whether it occurs in the long run."""

        def recurs(labels: Any, count: int) -> list[int]:
            return np.bincount(labels[case.recurrent], minlength=count).tolist()  # type: ignore[no-any-return]

        return {key: count != 0 for key, count in case.marginal(self.over, recurs).items()}

    def _claimed(self, case: Case, keys: list[Any]) -> Any:
        numeric = case.level == "numeric"
        if self.formula.function is not None:
            return self.formula.wide(case, keys) if numeric else self.formula.exact(case, range(len(keys)), keys)
        labels, found = case.groups(self.over)
        firsts = np.unique(labels, return_index=True)[1]
        weights: Any = self.formula.wide(case) if numeric else self.formula.exact(case, range(len(labels)))
        if numeric:
            own = weights[firsts[labels]]
            odd = np.flatnonzero(abs(weights.floats(own.exponent) - own.mantissa) > TOLERANCE).tolist()
        else:
            odd = [i for i, first in enumerate(firsts[labels].tolist()) if not weights[i] == weights[first]]  # noqa: SIM201
        for i in odd[:1]:
            if numeric and self.formula.misled(case, [i, int(firsts[labels[i]])], weights):
                return self._claimed(case, keys)
            raise InputError(
                f"the formula differs between ({case.state(i)}) and ({case.state(firsts[labels[i]])}), "
                f"where the quantity is {found[labels[i]]} in both; write it in that quantity alone."
            )
        first_of = dict(zip(found, firsts.tolist(), strict=True))
        return weights[[first_of[key] for key in keys]] if numeric else [weights[first_of[key]] for key in keys]


def one_value(values: int) -> str:
    return " (the quantity never varies, so this says nothing)" if values == 1 else ""
