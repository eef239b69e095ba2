"""Is a formula the stationary law of a chain? With one closed class, it is if it is positive there and balances."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import flint
import numpy as np

from closedform.check.algebra import Functions, ball
from closedform.check.balance import GLOBAL, Balance, Sides, admit_labels, equations_of, label_probes
from closedform.check.candidate import Candidate, Undefined
from closedform.check.case import Case, Values
from closedform.check.deciding import Check, several_classes
from closedform.check.equations import written
from closedform.check.flows import global_gaps, partial_gaps
from closedform.check.verdict import Counterexample, counted, number_text
from closedform.check.watching import Probe
from markov import InputError, LimitError
from markov.extend import Edge, Wide, progress, spec_of

TOLERANCE = 1e-9
_MOST_RATIOS = 6
_MOST_SCREENED = 2000
_WEIGHT_ERROR = 2e-11  # of a mantissa that exact or ball arithmetic has confirmed
_NEGLIGIBLE = 1e-20  # as a state's share of the probability
_FROM_FLOATS = " The function returns floats, which were taken as its exact values."


class Stationarity(Check):
    def __init__(
        self, formula: Candidate, balances: Sequence[Balance] = (), normalised: bool = False, *, solving: bool = True
    ) -> None:
        self._solving = solving
        self.formula, self.balances, self._normalised = formula, balances, normalised

    def is_portable(self, case: Case) -> bool:
        return self.formula.is_portable(case)

    def admit(self, base: Case, case: Case) -> None:
        self.formula.admit(base, case)
        admit_labels(base, case, self.balances)

    def probes(self, base: Case) -> list[Probe]:
        return self.formula.probes(base) + label_probes(base, self.balances)

    def has_floats(self) -> bool:
        return self.formula.has_floats

    def remark(self, case: Case, holds: bool) -> str:
        floats = floats_remark(self.formula, case, holds)
        if not holds or case.within is None:
            return floats
        unseen = f" {counted(case.complete[1], 'other state')} that low may be entered from above, or left for a"
        return (
            f"{unseen} much higher level, and could not be checked."
            * bool(case.complete[1])
            + " Nothing is shown for higher levels, nor that the formula has a finite sum: it is at most an invariant "
            f"measure.{floats}"
        )

    def run(self, case: Case) -> str | Counterexample:
        if case.within is None and (failure := several_classes(case)):
            return failure
        try:
            return self._numeric(case) if case.level == "numeric" else self._exact(case)
        except Undefined as cause:
            return undefined(case.state(cause.position), cause)

    def screen(self, case: Case) -> str | Counterexample:
        """In a large chain the exact balance equations would take about as long as the symbolic ones."""
        if len(case.chain) <= _MOST_SCREENED or self.formula.function is not None:
            return self.run(case)
        return Stationarity(self.formula, (), self._normalised, solving=False).run(case.at("numeric"))

    def doubts(self, case: Case, points: Iterable[Values]) -> Iterator[Values]:
        """A balanced formula is the law times one factor, so its sign in one state is its sign in all."""
        assert isinstance(case.field, Functions)
        places = [int(case.closed[0][0])] if case.within is None else range(len(case.chain))
        field, weight = case.field, next(filter(None, self.formula.exact(case, places)))
        return (point for point in points if field.is_negative(weight, point))

    def ratios(self, case: Case) -> dict[Any, Any]:
        members = case.closed[0].tolist()
        try:
            claimed = self.formula.exact(case, members)
        except Undefined:
            return {}
        return ratios_of(case, [case.state(i) for i in members], [case.masses[i] for i in members], claimed)

    def _exact(self, case: Case) -> str | Counterexample:
        field, size = case.field, len(case.chain)
        case.require_rational()
        weights = self.formula.exact(case, range(size))
        signs = np.array([bool(w) if case.level == "symbolic" else (w > 0) - (w < 0) for w in weights], np.int8)
        if (i := _wrong_sign(case, signs)) is not None:
            return self._sign_failure(case, i, int(signs[i]), field.exact(weights[i]))
        counts = []
        for balance in (GLOBAL, *self.balances):
            count = 0
            for count, sides in enumerate(equations_of(case, balance, case.edges), 1):
                if count % 4096 == 0:
                    progress.report(f"{balance.name}: {sides.number:,} of {size:,} states")
                out, into = ([weights[edge.source] * edge.rate for edge in edges] for edges in (sides.out, sides.into))
                if not field.equal(out, into):
                    if case.level == "symbolic":  # numbers at which it fails are found afterwards
                        return Counterexample(f"{balance.name} fails")
                    return _imbalance(case, balance, sides, lambda i: field.exact(weights[i]))
            counts.append(count)
        how = "each decided as a polynomial identity" if case.level == "symbolic" else "in exact fractions"
        if case.within is not None:
            return f"{self._low_equations(case, counts)}, {how}"
        if case.level == "symbolic":
            if self._normalised and not field.equal(weights, [1]):
                return not_normalised(None)
            scale = "" if self._normalised else ", up to a constant"
            return (
                f"the formula is the stationary law{scale}, wherever it is defined and not zero: "
                f"{self._equations(size, counts)}, {how}"
            )
        total = field.exact(field.total(weights))
        if self._normalised and total != 1:
            return not_normalised(total)
        return f"the formula{scale_text(total, total == 1)}: {self._equations(size, counts)}, {how}"

    def _numeric(self, case: Case) -> str | Counterexample:
        """Floats only point to a failure. It counts once exact or ball arithmetic confirms those that it rests on."""
        while True:
            weights = self.formula.wide(case)
            outcome, places = self._in_floats(case, weights)
            if not self.formula.misled(case, places, weights):
                return outcome

    def _in_floats(self, case: Case, weights: Wide) -> tuple[str | Counterexample, list[int]]:
        """The outcome, and the states whose weights a failure rests on."""
        signs = np.sign(weights.mantissa)
        if (i := _wrong_sign(case, signs)) is not None:
            return self._sign_failure(case, i, int(signs[i]), weights.item(i)), [i]
        counts = []
        for balance in (GLOBAL, *self.balances):
            count, failing = _numeric_balance(case, balance, weights)
            if failing:
                places = sorted({edge.source for edge in (*failing.out, *failing.into)})
                return _imbalance(case, balance, failing, weights.item), places
            counts.append(count)
        how = f"each to {TOLERANCE:g} of its own flow, however small that is"
        if case.within is not None:
            return f"{self._low_equations(case, counts)}, {how}", []
        shares, total = normalised(weights)
        heavy = shares > _NEGLIGIBLE
        if self._normalised and abs(total - 1) > TOLERANCE:
            return not_normalised(total), np.flatnonzero(heavy).tolist()
        if not self._solving:
            return self._equations(len(shares), counts), []
        progress.report(f"solving: {len(shares):,} states")
        law = case.certified
        errors = abs(shares - law.probabilities)
        if errors.sum() > law.error_bound + TOLERANCE:  # in a stiff chain, balance can be near and the law far
            i = int(errors.argmax())
            both = {"true": float(law.probabilities[i]), "claimed": float(shares[i])}
            places = np.flatnonzero(heavy | (law.probabilities > _NEGLIGIBLE)).tolist()
            return Counterexample("global balance fails", state=case.state(i), sides=both), places
        return (
            f"the formula{scale_text(total, abs(total - 1) <= TOLERANCE)}, to within "
            f"{errors.sum() + law.error_bound:.1e} in the L1 norm by the certified solution: "
            f"{self._equations(len(shares), counts)}, {how}"
        ), []

    def _sign_failure(self, case: Case, number: int, sign: int, value: Any) -> Counterexample:
        if sign == 0 and case.level != "symbolic":
            self.formula.doubt_zero(lambda: case.certified.probabilities[number])
        return sign_failure(case.state(number), sign, value)

    def _low_equations(self, case: Case, counts: list[int]) -> str:
        levels = ", ".join(level.name for level in spec_of(case.model).levels)
        equations = self._equations(int(case.complete[0].sum()), counts, alone=False)
        return f"up to the level {case.within} of {levels}, the formula satisfies {equations}"

    def _equations(self, states: int, counts: list[int], *, alone: bool = True) -> str:
        parts = [f"global balance in {counted(states, 'state')}"]
        for balance, count in zip(self.balances, counts[1:], strict=True):
            if not count and states > 1:
                raise InputError(f"{balance.name} covers no move of this chain; check its rules and labels.")
            parts.append(f"{balance.name} in {counted(count, 'equation')}")
        return " and ".join(parts) + (" (where any positive formula would do)" if states == 1 and alone else "")


def floats_remark(formula: Candidate, case: Case, holds: bool) -> str:
    """Whatever claims to be a proof says that it rests on floats."""
    return _FROM_FLOATS * (formula.rounded and not (holds and case.level == "numeric"))


def wrong_sign(signs: Any, recurrent: Any) -> int | None:
    """The first place where the formula is not positive though it recurs, or not zero though it does not."""
    wrong = np.flatnonzero(signs != recurrent)
    return int(wrong[0]) if len(wrong) else None


def _wrong_sign(case: Case, signs: Any) -> int | None:
    """The low states of an unbounded chain do not tell which of them recur."""
    if case.within is None:
        return wrong_sign(signs, case.recurrent)
    if (negative := wrong_sign(signs, signs != 0)) is None and not signs[case.complete[0]].any():
        raise LimitError(
            f"undecided: up to the level {case.within}, the formula is positive in no state whose moves are all known; "
            "raise within=, or check model.build().truncated(LEVEL)."
        )
    return negative


def sign_failure(state: Any, sign: int, value: Any) -> Counterexample:
    reason = ["zero where the chain spends time", "positive where the chain spends no time in the long run", "negative"]
    return Counterexample(f"the formula is {reason[sign]}", state=state, sides={"claimed": value})


def undefined(state: Any, cause: Undefined) -> Counterexample:
    return Counterexample("the formula is undefined", state=state, sides={"cause": str(cause) or "division by zero"})


def not_normalised(total: Any) -> Counterexample:
    return Counterexample("the formula does not sum to 1", sides={"true": 1, "claimed": total})


def normalised(weights: Wide) -> tuple[Any, Any]:
    """Shares that sum to 1, and the total."""
    unit = int(weights.exponent.max())
    shares = weights.floats(unit)
    return shares / shares.sum(), Wide.scaled([shares.sum()], unit).item(0)


def scale_text(total: Any, is_one: bool) -> str:
    return " is the stationary law" if is_one else f" over its sum, {number_text(total)}, is the stationary law"


def ratios_of(case: Case, keys: list[Any], true: list[Any], claimed: list[Any]) -> dict[Any, Any]:
    """The first place with each distinct ratio."""
    found: dict[Any, Any] = {}
    for key, a, b in zip(keys, true, claimed, strict=True) if all(claimed) and all(true) else ():
        ratio = a / b / (true[0] / claimed[0])
        if len(found) < _MOST_RATIOS and not any(ratio == other for other in found.values()):
            found[key] = ratio
    return {key: case.field.exact(ratio) for key, ratio in found.items()}


def _numeric_balance(case: Case, balance: Balance, weights: Wide) -> tuple[int, Sides | None]:
    """The number of equations, and the first that fails. Arrays find the suspects, where they can."""
    found: tuple[int, Any] | None
    if balance is GLOBAL:
        found = len(case.chain), np.flatnonzero(~(global_gaps(case, weights) <= TOLERANCE) & case.complete[0])
    else:
        found = partial_gaps(case, balance, weights, TOLERANCE)
    equations: Iterable[Sides]
    if found:
        equations = (s for i in found[1] for s in equations_of(case, balance, case.edges_at(int(i))) if s.number == i)
    else:
        equations = equations_of(case, balance, case.edges)
    count = 0
    for count, sides in enumerate(equations, 1):
        out, into = (sum((_flow(weights, e) for e in edges), flint.arb(0)) for edges in (sides.out, sides.into))
        if abs(out - into) > TOLERANCE / 2 * out.max(into):  # a ball compares as true only if all its values do
            return count, sides
    return found[0] if found else count, None


def _flow(weights: Wide, edge: Edge) -> Any:
    if not (mantissa := float(weights.mantissa[edge.source])):
        return flint.arb(0)
    return flint.arb(mantissa, _WEIGHT_ERROR) * flint.arb(2) ** int(weights.exponent[edge.source]) * ball(edge.rate)


def _imbalance(case: Case, balance: Balance, sides: Sides, weight: Any) -> Counterexample:
    equation = written(case, sides.number, sides.part, (sides.out, sides.into), weight)
    rate: Any = float if case.level == "numeric" else case.field.exact
    out, into = (sum(f.weight * rate(f.rate) for f in flows) for flows in (equation.outflow, equation.inflow))
    rules = tuple(dict.fromkeys(edge.rule for edge in (*sides.out, *sides.into) if edge.rule))
    both = {"outflow": case.field.exact(out), "inflow": case.field.exact(into)}
    return Counterexample(f"{balance.name} fails", {}, equation.state, both, rules, equation)
