"""Runs any check at a level, and turns a failure into its smallest counterexample."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import Any

from closedform.check.algebra import Functions, Irrational, NotRational
from closedform.check.assumptions import mentioned
from closedform.check.case import Case, Values, substituted, symbols_in
from closedform.check.points import starting_case
from closedform.check.shrinking import shrink
from closedform.check.symbols import General
from closedform.check.verdict import LEVELS, Counterexample, Verdict, counted, parameters_text
from closedform.check.watching import Probe
from markov import InputError, LimitError, Model, ToleranceError
from markov.extend import spec_of, unknown

_MOST_FOR_RATIO = 150  # states
_RATIO_WORK = 10_000_000
_READABLE = 200  # characters
_MOST_FOR_TRIAL = 2000  # states beyond which the search for a small counterexample goes numeric
_ROUNDING = Fraction(1, 10**9)
_SIGN_ONLY = (
    " Yet it is proportional to the law wherever it is defined and not zero: only its constant factor has the wrong "
    "sign at these values, which the check chose. Drop that factor, or check at your own values with the exact level."
)


class Check(ABC):
    """A statement about a model that can be tested on any `Case`."""

    most_symbolic, most_exact = 20_000, 50_000  # states up to which a level is chosen unasked

    @abstractmethod
    def run(self, case: Case) -> str | Counterexample:
        """What was shown, or the first failure."""

    def screen(self, case: Case) -> str | Counterexample:
        """What is tested at the given numbers before a symbolic run. Failing there is much quicker."""
        return self.run(case)

    def is_portable(self, case: Case) -> bool:
        """Whether it means anything at parameter values other than those given."""
        return True

    def admit(self, base: Case, case: Case) -> None:
        """Raise InputError if the check needs a number where `case` has a symbol."""
        return

    def probes(self, base: Case) -> list[Probe]:
        """One for each Python function of the user's that it calls."""
        return []

    def has_floats(self) -> bool:
        """Whether the claim has a number in it that Python has rounded."""
        return False

    def remark(self, case: Case, holds: bool) -> str:
        """Further sentences on what a verdict rests on."""
        return ""

    def doubts(self, case: Case, points: Iterable[Values]) -> Iterator[Values]:
        """The values of the symbols at which a check that passed symbolically might still fail."""
        return iter(())

    def ratios(self, case: Case) -> dict[Any, Any]:
        """True over claimed, in symbols."""
        return {}


def decide(
    model: Model,
    check: Check,
    given: Values,
    level: str | None = None,
    *,
    defaults: Values | None = None,
    fixed: Collection[str] = (),
    smallest: bool = True,
    within: int | None = None,
) -> Verdict:
    """With no `level`, the strongest that is quick, except that a number given for a rate is taken at its word."""
    if level is not None and level not in LEVELS:
        raise unknown("level", level, LEVELS)
    for name in fixed:
        if name not in spec_of(model).parameters:
            raise unknown("parameter", name, spec_of(model).parameters)
    bound = spec_of(model).bind({**(defaults or {}), **given})
    values, base, numbers = starting_case(model, bound, [*given, *fixed], within)
    own = [name for name, value in values.items() if symbols_in(value)]
    if own and level not in (None, "symbolic"):
        raise InputError(f"{own[0]} is symbolic; give it a number, or check at the symbolic level.")
    base.require_finite()
    run = _Run(check, base, values, numbers, [*fixed, *own, *(given if own and level is None else ())], smallest)
    if level is not None or own:
        return run.at(level or "symbolic")
    size = len(base.chain)
    rates = [name for name in given if name not in fixed and not isinstance(values[name], dict)]
    is_general = size <= check.most_symbolic and check.is_portable(base) and not set(rates) & set(run.general().free)
    why = ""
    for stronger in ["symbolic"] * is_general + ["exact"] * (size <= check.most_exact):
        try:
            return _with_note(run.at(stronger), why)
        except (LimitError, NotRational) as refusal:
            why = f" The {stronger} level did not settle it: {refusal}"
    return _with_note(run.at("numeric"), why)


def _with_note(verdict: Verdict, note: str) -> Verdict:
    return replace(verdict, shown=verdict.shown + note) if verdict else verdict


class _Run:
    def __init__(
        self, check: Check, base: Case, values: Values, own: dict[Any, Any], fixed: Collection[str], smallest: bool
    ) -> None:
        self._check, self._base, self._values, self._fixed, self._smallest = check, base, values, fixed, smallest
        self._own = own
        self._general: General | None = None

    def general(self) -> General:
        self._general = self._general or self._generalise(self._base, self._values, self._own)
        return self._general

    def at(self, level: str) -> Verdict:
        case = self._base.at("numeric" if level == "numeric" else "exact")
        outcome = self._at_point(case, screen=True) if level == "symbolic" else self._with_roots(case)
        if isinstance(outcome, Counterexample):  # one failing point refutes a claim about all values, too
            return self._refuted(level, case, outcome)
        if level == "symbolic":
            symbolic = self.general().case() if self.general().free else None
            if symbolic and self.general().free:  # building the chain may have turned symbols back into numbers
                return self._symbolic(symbolic)
            verdict = self.at("exact")
            return replace(verdict, shown=f"{verdict.shown} No parameter could be left as a symbol.")
        scope = f", at {parameters_text(case.values)}" if case.values else ""
        return self._holds(level, case, f"{outcome}{scope}.")

    def _with_roots(self, case: Case) -> str | Counterexample:
        """Where fractions do not suffice, digits find a failure, and the algebra of roots shows that there is none."""
        try:
            return self._unless_rounding(case, self._check.run(case))
        except Irrational:
            if isinstance(outcome := self._check.run(case.at("numeric")), Counterexample):
                return outcome
        outcome = self._check.run(case.at("symbolic", Functions(0, {}, roots_only=True)))
        if isinstance(outcome, Counterexample):
            raise NotRational(
                "the equations hold to nine digits, but were not shown exactly; check at the numeric level."
            )
        return outcome

    def _symbolic(self, case: Case) -> Verdict:
        general, outcome = self.general(), self._check.run(case)
        failed = isinstance(outcome, Counterexample)
        for point in general.points() if failed else self._check.doubts(case, general.points()):
            if (refuted := self._refuted_at(case, point, "" if failed else _SIGN_ONLY)) is not None:
                return refuted
        if isinstance(outcome, Counterexample):
            if tied := mentioned(general.conditions).intersection(general.free).difference(self._fixed):
                self._fixed, self._general = [*self._fixed, *tied], None
                return self.at("symbolic")
            raise LimitError(
                f"undecided: in symbols {outcome.reason}, yet no numbers were found at which that is so. If "
                "parameters are tied to each other, say so with assuming=, or check at the exact level."
            )
        if len(case.chain) <= _MOST_FOR_TRIAL and (spec_of(case.model).function or self._check.probes(self._base)):
            for point in islice(general.near(), 1):  # a function might treat symbols and fractions differently
                if (refuted := self._refuted_at(case, point, "")) is not None:
                    return refuted
        return self._holds("symbolic", case, f"{outcome}, {general.scope()}. {general.assumptions()}")

    def _refuted_at(self, case: Case, point: Values, note: str) -> Verdict | None:
        """The refutation at these numbers for the symbols, if the model takes them and there is one."""
        with suppress(InputError, LimitError, ToleranceError):
            values = spec_of(case.model).bind(substituted(case.values, point))
            witness = Case(case.model, values, "exact", most_states=len(case.chain), within=case.within)
            if isinstance(found := self._at_point(witness), Counterexample):
                return self._refuted("symbolic", witness, found, note)
        return None

    def _holds(self, level: str, case: Case, shown: str) -> Verdict:
        shown += self._check.remark(case, True) + case.remark
        return Verdict(True, level, shown, None, case.values, len(case.chain))

    def _at_point(self, case: Case, *, screen: bool = False) -> str | Counterexample:
        try:
            return self._unless_rounding(case, self._check.screen(case) if screen else self._check.run(case))
        except NotRational:
            return self._check.run(case.at("numeric"))

    def _unless_rounding(self, case: Case, outcome: str | Counterexample) -> str | Counterexample:
        """A gap that the user's own floats can explain refutes nothing."""
        sides = list(outcome.sides.values()) if isinstance(outcome, Counterexample) and case.level == "exact" else []
        is_pair = len(sides) == 2 and all(isinstance(side, int | Fraction) for side in sides)
        is_close = is_pair and 0 < abs(sides[0] - sides[1]) <= abs(sides[0]) * _ROUNDING
        if is_close and (self._check.has_floats() or case.has_floats):
            raise NotRational(
                "the formula or the model has floats in it, which are right only to rounding; write fractions, as in a "
                'parameter with the value "1/10", or check at the numeric level.'
            )
        return outcome

    def _refuted(self, level: str, case: Case, failure: Counterexample, note: str = "") -> Verdict:
        where = f" at {parameters_text(case.values)}" if case.values else ""
        shown = f"{failure.reason}{where} ({counted(len(case.chain), 'state')}).{note}"
        shown += self._check.remark(case, False) + case.remark
        failure = replace(failure, parameters=case.values)
        if self._smallest and self._check.is_portable(case):
            failure = shrink(failure, self._fixed, self._trial, len(case.chain))
            failure = replace(failure, ratios=self._ratios(case.values, failure.parameters))
            shown += " The smallest counterexample found:"
        return Verdict(False, level, shown, failure, case.values, len(case.chain))

    def _trial(self, values: Values, most_states: int) -> tuple[Counterexample | None, int]:
        """The failure at other values, if the model takes them and there is one, and the states that it cost."""
        case = Case(self._base.model, values, "exact", most_states=most_states, within=self._base.within)
        try:
            size = len(case.chain)
            outcome = self._at_point(case) if size <= _MOST_FOR_TRIAL else self._check.run(case.at("numeric"))
        except InputError:
            return None, 1
        except (LimitError, ToleranceError):
            return None, most_states
        return replace(outcome, parameters=values) if isinstance(outcome, Counterexample) else None, size

    def _ratios(self, first: Values, smallest: Values) -> dict[Any, Any]:
        """At the smallest size, with the original pmfs if that is readable, since one-point pmfs hide what is wrong."""
        wide = {name: first[name] if isinstance(value, dict) else value for name, value in smallest.items()}
        ratios: dict[Any, Any] = {}
        for values in (wide, smallest) if self._base.within is None else ():
            with suppress(InputError, LimitError):
                base = Case(self._base.model, values, "exact", most_states=_MOST_FOR_RATIO)
                if len(base.chain) <= _MOST_FOR_RATIO and len(base.closed) == 1:
                    ratios = self._check.ratios(self._generalise(base, values, {}).case(_RATIO_WORK))
                    if all(len(str(ratio)) <= _READABLE for ratio in ratios.values()):
                        break
        return ratios

    def _generalise(self, base: Case, values: Values, own: dict[Any, Any]) -> General:
        check = self._check
        if own:
            check.admit(base, Case(base.model, values, "symbolic", within=base.within))
        return General(base, values, self._fixed, lambda case: check.admit(base, case), check.probes(base), own)


def several_classes(case: Case) -> Counterexample | None:
    if len(case.closed) == 1:
        return None
    first, second = (case.state(int(members[0])) for members in case.closed[:2])
    reason = "the chain has several closed classes, so no one distribution is its stationary law"
    return Counterexample(reason, state=first, sides={"closed classes": len(case.closed), "another holds": second})
