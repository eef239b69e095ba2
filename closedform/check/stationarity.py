"""Is a formula the stationary law of a chain? With one closed class, it is if it is positive there and balances."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from closedform.check.algebra import Functions, NotRational
from closedform.check.balance import GLOBAL, Balance, Sides, equations_of
from closedform.check.candidate import Candidate, Undefined
from closedform.check.case import Case, Values
from closedform.check.deciding import Check, several_classes
from closedform.check.equations import written
from closedform.check.flows import global_gaps, partial_gaps
from closedform.check.verdict import Counterexample, counted, number_text
from markov import InputError
from markov.extend import Wide, progress

TOLERANCE = 1e-9
_MOST_RATIOS = 6
_MOST_SCREENED = 2000


class Stationarity(Check):
    def __init__(
        self, formula: Candidate, balances: Sequence[Balance] = (), normalised: bool = False, *, solving: bool = True
    ) -> None:
        self._solving = solving
        self.formula, self.balances, self._normalised = formula, balances, normalised

    def is_portable(self, case: Case) -> bool:
        return self.formula.is_portable(case)

    def admit(self, base: Case, values: Values) -> None:
        self.formula.admit(base, values)

    def run(self, case: Case) -> str | Counterexample:
        if failure := several_classes(case):
            return failure
        try:
            return self._numeric(case) if case.level == "numeric" else self._exact(case)
        except Undefined as cause:
            return undefined(case.space.state(cause.position), cause)

    def screen(self, case: Case) -> str | Counterexample:
        """In a large chain the exact balance equations would take about as long as the symbolic ones."""
        if len(case.chain) <= _MOST_SCREENED or self.formula.function is not None:
            return self.run(case)
        return Stationarity(self.formula, (), self._normalised, solving=False).run(case.at("numeric"))

    def doubts(self, case: Case, points: Iterable[Values]) -> Iterator[Values]:
        """A balanced formula is the law times one factor, so its sign in one state is its sign in all."""
        assert isinstance(case.field, Functions)
        field, (weight,) = case.field, self.formula.exact(case, [int(case.closed[0][0])])
        return (point for point in points if field.is_negative(weight, point))

    def ratios(self, case: Case) -> dict[Any, Any]:
        members = case.closed[0].tolist()
        try:
            claimed = self.formula.exact(case, members)
        except Undefined:
            return {}
        return ratios_of(case, [case.space.state(i) for i in members], [case.masses[i] for i in members], claimed)

    def _exact(self, case: Case) -> str | Counterexample:
        field, size = case.field, len(case.chain)
        case.require_rational()
        weights = self.formula.exact(case, range(size))
        signs = np.array([bool(w) if case.level == "symbolic" else (w > 0) - (w < 0) for w in weights], np.int8)
        if (i := wrong_sign(signs, case.recurrent)) is not None:
            return sign_failure(case.space.state(i), int(signs[i]), field.exact(weights[i]))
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
                    self._rule_out_rounding(sum(out), sum(into))
                    return _imbalance(case, balance, sides, lambda i: field.exact(weights[i]))
            counts.append(count)
        if case.level == "symbolic":
            if self._normalised and not field.equal(weights, [1]):
                return not_normalised(None)
            scale = "" if self._normalised else ", up to a constant"
            return (
                f"the formula is the stationary law{scale}, wherever it is defined and not zero: "
                f"{self._equations(size, counts)}, each decided as a polynomial identity"
            )
        total = field.exact(field.total(weights))
        if self._normalised and total != 1:
            self._rule_out_rounding(total, 1)
            return not_normalised(total)
        return f"the formula{scale_text(total, total == 1)}: {self._equations(size, counts)}, in exact fractions"

    def _rule_out_rounding(self, left: Any, right: Any) -> None:
        if self.formula.rounded:
            require_clear_gap(left, right)

    def _numeric(self, case: Case) -> str | Counterexample:
        weights = self.formula.wide(case)
        signs = np.sign(weights.mantissa)
        if (i := wrong_sign(signs, case.recurrent)) is not None:
            return sign_failure(case.space.state(i), int(signs[i]), weights.item(i))
        gaps = global_gaps(case, weights)
        for i in np.flatnonzero(~(gaps <= TOLERANCE))[:1].tolist():
            sides = next(sides for sides in equations_of(case, GLOBAL, case.edges_at(i)) if sides.number == i)
            if self.formula.lost_digits(case, sorted({i, *(edge.source for edge in sides.into)}), weights):
                return self._numeric(case)
            return _imbalance(case, GLOBAL, sides, weights.item)
        counts = [len(gaps)]
        for balance in self.balances:
            if isinstance(outcome := _numeric_balance(case, balance, weights), Counterexample):
                return outcome
            counts.append(outcome)
        shares, total = normalised(weights)
        if self._normalised and abs(total - 1) > TOLERANCE:
            return not_normalised(total)
        if not self._solving:
            return self._equations(len(gaps), counts)
        progress.report(f"solving: {len(gaps):,} states")
        law = case.certified
        errors = abs(shares - law.probabilities)
        if errors.sum() > law.error_bound + TOLERANCE:  # in a stiff chain, balance can be near and the law far
            i = int(errors.argmax())
            both = {"true": float(law.probabilities[i]), "claimed": float(shares[i])}
            return Counterexample("global balance fails", state=case.space.state(i), sides=both)
        return (
            f"the formula{scale_text(total, abs(total - 1) <= TOLERANCE)}, to within "
            f"{errors.sum() + law.error_bound:.1e} in the L1 norm by the certified solution: "
            f"{self._equations(len(gaps), counts)}, each to {TOLERANCE:g} of its own flow, however small that is"
        )

    def _equations(self, states: int, counts: list[int]) -> str:
        parts = [f"global balance in {counted(states, 'state')}"]
        for balance, count in zip(self.balances, counts[1:], strict=True):
            if not count and states > 1:
                raise InputError(f"{balance.name} covers no move of this chain; check its rules and labels.")
            parts.append(f"{balance.name} in {counted(count, 'equation')}")
        return " and ".join(parts) + (" (where any positive formula would do)" if states == 1 else "")


def wrong_sign(signs: Any, recurrent: Any) -> int | None:
    """The first place where the formula is not positive though it recurs, or not zero though it does not."""
    wrong = np.flatnonzero(signs != recurrent)
    return int(wrong[0]) if len(wrong) else None


def sign_failure(state: Any, sign: int, value: Any) -> Counterexample:
    reason = ["zero where the chain spends time", "positive where the chain spends no time in the long run", "negative"]
    return Counterexample(f"the formula is {reason[sign]}", state=state, sides={"claimed": value})


def undefined(state: Any, cause: Undefined) -> Counterexample:
    return Counterexample("the formula is undefined", state=state, sides={"cause": str(cause) or "division by zero"})


def not_normalised(total: Any) -> Counterexample:
    return Counterexample("the formula does not sum to 1", sides={"true": 1, "claimed": total})


def require_clear_gap(left: Any, right: Any) -> None:
    if abs(left - right) * round(1 / TOLERANCE) <= abs(left):
        raise NotRational(
            "the formula returns floats, which are right only to rounding; return fractions, or check at the numeric "
            "level."
        )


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


def _numeric_balance(case: Case, balance: Balance, weights: Wide) -> int | Counterexample:
    """The number of equations, or the first that fails. Arrays find the suspects, where they can."""
    equations: Iterable[Sides]
    if found := partial_gaps(case, balance, weights, TOLERANCE):
        equations = (s for i in found[1] for s in equations_of(case, balance, case.edges_at(i)) if s.number == i)
    else:
        equations = equations_of(case, balance, case.edges)
    count = 0
    for sides in equations:
        count += 1
        out, into = (sum(weights.item(e.source) * float(e.rate) for e in edges) for edges in (sides.out, sides.into))
        if abs(out - into) > TOLERANCE * max(out, into):
            return _imbalance(case, balance, sides, weights.item)
    return found[0] if found else count


def _imbalance(case: Case, balance: Balance, sides: Sides, weight: Any) -> Counterexample:
    equation = written(case, sides.number, sides.part, (sides.out, sides.into), weight)
    rate: Any = float if case.level == "numeric" else case.field.exact
    out, into = (sum(f.weight * rate(f.rate) for f in flows) for flows in (equation.outflow, equation.inflow))
    rules = tuple(dict.fromkeys(edge.rule for edge in (*sides.out, *sides.into) if edge.rule))
    both = {"outflow": case.field.exact(out), "inflow": case.field.exact(into)}
    return Counterexample(f"{balance.name} fails", {}, equation.state, both, rules, equation)
