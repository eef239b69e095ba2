"""A claim, and the usual ways to check one."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from closedform.check.case import Case, Values
from closedform.check.deciding import decide
from closedform.check.equations import Equation
from closedform.check.marginals import Agreement, Pairs
from closedform.check.verbs import check_formula, check_insensitivity, equations
from closedform.check.verdict import Verdict
from markov import Model

# From the user's parameters and level, which is None if they chose none, to a verdict. Bad ones raise InputError.
Checker: TypeAlias = Callable[[Values, str | None], Verdict]
# Values in place of the model's defaults, or a function from the user's parameters to them.
Defaults: TypeAlias = Values | Callable[[Values], Values]


@dataclass(frozen=True)
class Claim:
    """`expected` is the verdict on record, which `markov verify --all` compares with the one that it computes.

    Where print is wrong, the bare id is the printed claim, and the repair has the suffix "-corrected".
    """

    id: str
    source: str
    statement: str
    check: Checker
    expected: bool = True
    unproved: bool = False  # a stationary law that `markov prove` is on record as leaving unknown


@dataclass(frozen=True, eq=False)
class Formula:
    """Checks a formula as `closedform.verify` does."""

    model: Model
    formula: Any
    defaults: Defaults = field(default_factory=dict)
    over: Any = None
    balance: Any = None
    normalised: bool = False
    fixed: Any = ()
    assuming: Any = None
    within: int | None = None
    joint: Any = None  # for the prover: with `over`, the law of the whole state
    invariants: Any = None  # for the prover: candidates for the invariant

    def __call__(self, given: Values, level: str | None) -> Verdict:
        options = self.over, self.balance, self.normalised, self.fixed, self.assuming, self.within
        return check_formula(self.model, self.formula, given, level, resolved(self.defaults, given), *options)

    def equations(self, state: Any, given: Values, level: str | None) -> list[Equation]:
        values, formula = {**resolved(self.defaults, given), **given}, self.formula if self.over is None else None
        options = {"formula": formula, "balance": self.balance, "assuming": self.assuming}
        return equations(self.model, state, values, level=level or "symbolic", **options)


def agreement(
    model: Model, pairs: Callable[[Case], Pairs], defaults: Defaults | None = None, fixed: tuple[str, ...] = ()
) -> Checker:
    """`pairs` yields (where, true, claimed) from a case's `law`, `measure` and `parameters`, at whichever level."""
    return lambda given, level: decide(
        model, Agreement(pairs), given, level, defaults=resolved(defaults, given), fixed=fixed
    )


@dataclass(frozen=True, eq=False)
class Insensitive:
    """Checks as `closedform.insensitive` does. `joint` is a product form from which the prover can derive the claim."""

    model: Model
    over: Any
    pmf: str
    defaults: Defaults | None = None
    fixed: Any = ()
    assuming: Any = None
    joint: Any = None
    invariants: Any = None

    def __call__(self, given: Values, level: str | None) -> Verdict:
        defaults = resolved(self.defaults, given)
        return check_insensitivity(self.model, self.over, self.pmf, given, level, defaults, self.fixed, self.assuming)


def denial(check: Checker) -> Checker:
    """For a claim that something is not so. It holds if there is a counterexample, which the verdict keeps."""

    def denied(given: Values, level: str | None) -> Verdict:
        verdict = check(given, level)
        prefix = "nothing fails here: " if verdict else "as claimed, "
        return replace(verdict, holds=not verdict, shown=prefix + verdict.shown)

    return denied


def resolved(defaults: Defaults | None, given: Values) -> Values:
    return defaults if isinstance(defaults, Mapping) else defaults(given) if defaults else {}
