"""The search for a product form.

The logarithm of a product form is linear in how often each value of each feature occurs in a state. So the factors
solve a linear system with one equation per state. It is solved by elimination on the exponents, multiplying and
dividing the probabilities themselves, which keeps everything exact.
"""

from __future__ import annotations

import copy
import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from closedform.check.algebra import Functions, NotRational, Number
from closedform.check.balance import GLOBAL, equations_of
from closedform.check.case import Case, Values, symbols_in
from closedform.check.deciding import several_classes
from closedform.check.features import Features, context_features, feature_probes, own_features, simple_features
from closedform.check.points import starting_case
from closedform.check.scaling import combined, natural
from closedform.check.symbols import General
from closedform.check.verdict import Counterexample, Verdict, counted, parameters_text
from markov import InputError, LimitError, Model
from markov.extend import progress, spec_of

_ANY_LAW = "there are as many free factors as states, so any law would fit"
_MOST_STATES = 200_000
_MOST_SYMBOLIC = 3000
_MOST_SCALED = 500  # factors
_HEADROOM, _MOST_SIZE = 5, 12  # a cap lies this far above the start, and above each small whole parameter
_WORK = 20_000_000  # for factors in symbols that were not asked for


class TrivialForm(Verdict):
    """A product form with as many free factors as states."""


def product_form(subject: Model, given: Values, features: Any, level: str | None, fixed: Collection[str]) -> Verdict:
    """If the verdict holds, its `factors` are {feature: {value: factor}}, in symbols if that is quick or asked for."""
    if level not in (None, "exact", "symbolic"):
        raise InputError(f'factors are found at the level "exact" or "symbolic", not {level!r}.')
    bound, base, own = starting_case(subject, spec_of(subject).bind(given), [*given, *fixed])
    finite, top = capped(subject, base.values)
    cap = "" if top is None else f" The tables are those of the chain whose levels add up to at most {top}."
    if cap:
        base = Case(finite, base.values, "exact", most_states=_MOST_STATES, within=top)
    if len(base.chain) > _MOST_STATES:
        raise LimitError(f"{len(base.chain):,} states are too many to solve exactly; look at a smaller size.")
    if failure := several_classes(base):
        return Verdict(False, "exact", f"{failure.reason}.{base.remark}", failure, base.values, len(base.chain))
    if base.irrational:
        raise NotRational("a rate uses exp, log or a fractional power, so there are no exact factors to find.")
    members = base.closed[0].tolist()
    states = [base.state(i) for i in members]
    simple = simple_features(base, states) | own_features(base, members, features)
    search = _Search(simple, context_features(base, states), cap)
    verdict = search.verdict(base, f"at {parameters_text(base.values)}" if base.values else "as given")
    wanted = level == "symbolic" or bool(symbols_in(bound))
    if not verdict or level == "exact" or (len(members) > _MOST_SYMBOLIC and not wanted):
        return verdict
    general = General(base, bound, fixed, lambda case: None, feature_probes(base, features), own)
    with suppress(*() if wanted else (LimitError,)):
        case = general.case() if wanted else general.case(_WORK)
        if general.free:
            if (symbolic := search.verdict(case, general.scope(), f" {general.assumptions()}")) or wanted:
                return symbolic
            return replace(verdict, shown=f"{verdict.shown} It is special to these values: in general there is none.")
    return verdict


def capped(model: Model, values: Values) -> tuple[Model, int | None]:
    """A model whose unbounded levels have a cap on their total, which keeps many product forms, and that cap."""
    spec = spec_of(model)
    if not spec.levels or not (cells := (case := Case(model, values, "exact")).unbounded_cells):
        return model, None
    sizes = [value for value in values.values() if type(value) is int and value <= _MOST_SIZE and cells <= 2]
    top = case.start_level + max(sizes, default=0) + _HEADROOM
    levels = [model[item.name] if item.shape == "scalar" else model[item.name].sum() for item in spec.levels]
    twin, total = copy.copy(model), sum(levels[1:], levels[0])
    spec_of(twin).constraints = [*spec.constraints, total <= top]
    return twin, top


class _Row(NamedTuple):
    """The product of the factors to these `powers` is `value`. It is made of the `states` to their powers."""

    powers: dict[int, int]
    value: Number
    states: dict[int, int]


class _Fit:
    """Factors for some features, or else in `conflict` a product of probabilities that should be 1 and is not."""

    def __init__(self, features: Features, masses: Sequence[Number], explain: bool = False) -> None:
        self.features, self.pivots = features, dict[int, _Row]()
        self.unknowns: dict[tuple[str, Any], int] = {("", None): 0}  # the constant comes first
        self.counts: list[Counter[int]] = []
        self.conflict: _Row | None = None
        self._ages: dict[int, int] = {}
        for i, mass in enumerate(masses):
            keys = [("", None), *((name, key) for name, column in features.items() for key in column[i])]
            self.counts.append(Counter(self.unknowns.setdefault(key, len(self.unknowns)) for key in keys))
            row = self._reduced(_Row(dict(self.counts[-1]), mass, {i: 1} if explain else {}))
            if row.powers:
                # The newest unknown takes the value, which leaves the factors of the first state at 1.
                pivot = max(row.powers, key=lambda u: (-abs(row.powers[u]), u if i else -u))
                self.pivots[pivot], self._ages[pivot] = row, len(self._ages)
            elif row.value != 1:
                self.conflict = row
                return

    def factors(self, case: Case) -> list[Number]:
        """A feature with one value in each state has the factor 1 at its least value."""
        values = [case.field.lift(1)] * len(self.unknowns)
        for pivot, row in reversed(self.pivots.items()):
            rest = math.prod(values[u] ** power for u, power in row.powers.items() if u != pivot)
            values[pivot] = _root(case, row.value / rest, row.powers[pivot])
        if len(values) > _MOST_SCALED:
            return values
        tables = [
            list(_ordered({keys[0]: self.unknowns[name, keys[0]] for keys in column}).values())
            for name, column in reversed(self.features.items())
            if all(len(keys) == 1 for keys in column)
        ]
        firsts, seconds = ([table[k] for table in tables if len(table) > k] for k in (0, 1))
        return natural(values, list(self._rescalings()), firsts, seconds)

    def _rescalings(self) -> Iterator[dict[int, int]]:
        """For each undetermined unknown, the powers of it that the others hold."""
        for free in (u for u in range(len(self.unknowns)) if u not in self.pivots):
            powers = {free: Fraction(1)}
            for pivot, row in reversed(self.pivots.items()):
                if rest := sum(powers.get(u, 0) * power for u, power in row.powers.items()):
                    powers[pivot] = -Fraction(rest) / row.powers[pivot]
            if all(power.denominator == 1 for power in powers.values()):
                yield {u: int(power) for u, power in powers.items()}

    def _reduced(self, row: _Row) -> _Row:
        while known := [u for u in row.powers if u in self.pivots]:
            pivot = min(known, key=self._ages.__getitem__)
            other = self.pivots[pivot]
            ratio = Fraction(-row.powers[pivot], other.powers[pivot])
            a, b = ratio.denominator, ratio.numerator
            value = row.value**a * other.value**b
            row = _Row(combined(row.powers, a, other.powers, b), value, combined(row.states, a, other.states, b))
        return row


class _Search:
    def __init__(self, simple: Features, context: Features, cap: str) -> None:
        self._simple, self._context, self._cap = simple, context, cap
        self._chosen: Features | None = None

    def verdict(self, case: Case, scope: str, note: str = "") -> Verdict:
        members = case.closed[0].tolist()
        masses = [case.masses[i] for i in members]
        fit = _Fit(self._chosen, masses) if self._chosen is not None else None
        if fit is None or fit.conflict:
            fit = self._smallest(masses)
        names = "; ".join(fit.features) or "no feature"
        if fit.conflict:
            scope = scope if case.level == "exact" else f"that serves {scope}"
            shown = f"no product form over these features exists at this size, {scope}: {names}.{case.remark}"
            return Verdict(False, case.level, shown, _obstacle(case, fit), case.values, len(case.chain))
        self._chosen, values = fit.features, fit.factors(case)
        _confirm(case, dict(zip(members, fit.counts, strict=True)), values)
        tables: dict[str, dict[Any, Any]] = {name: {} for name in fit.features}
        for (name, key), unknown in list(fit.unknowns.items())[1:]:
            tables[name][key] = case.field.exact(values[unknown])
        spare = len(members) - len(fit.pivots)
        test = f"{counted(len(fit.pivots), 'state')} fix the factors and {spare:,} more agree" if spare else _ANY_LAW
        shown = (
            f"the stationary law is proportional to a product of factors of {names}, {scope}. Global balance holds "
            f"for it in {counted(len(case.chain), 'state')}; {test}.{note}{self._cap}{case.remark}"
        )
        factors = {name: _ordered(table) for name, table in tables.items()}
        return (Verdict if spare else TrivialForm)(True, case.level, shown, None, case.values, len(case.chain), factors)

    def _smallest(self, masses: Sequence[Number]) -> _Fit:
        """The simple features, with as little context as will do, less those that turn out not to matter."""
        fit = _Fit(self._simple, masses)
        if fit.conflict:
            progress.report("looking for factors")
            fits = (_Fit(self._simple | {name: column}, masses) for name, column in self._context.items())
            fitting = [fit for fit in fits if not fit.conflict]
            best = min(fitting, key=lambda fit: len(fit.pivots), default=None)
            fit = best or _Fit(self._simple | self._context, masses, explain=True)
        if not fit.conflict:
            variety = {name: len({key for keys in column for key in keys}) for name, column in fit.features.items()}
            for name in sorted(variety, key=variety.__getitem__, reverse=True):
                fewer = _Fit({other: column for other, column in fit.features.items() if other != name}, masses)
                fit = fit if fewer.conflict else fewer
        return fit


def _confirm(case: Case, counts: dict[int, Counter[int]], values: list[Number]) -> None:
    """Multiply the factors out again and put them into the balance equations, which the search never used."""
    weights = {i: math.prod(values[u] ** power for u, power in count.items()) for i, count in counts.items()}
    for sides in equations_of(case, GLOBAL, case.edges):
        out, into = ([weights.get(e.source, 0) * e.rate for e in edges] for edges in (sides.out, sides.into))
        if not case.field.equal(out, into):
            raise AssertionError(f"the factors found break global balance in state {case.state(sides.number)}")


def _obstacle(case: Case, fit: _Fit) -> Counterexample:
    assert fit.conflict is not None
    members, sides = case.closed[0].tolist(), {}
    for sign in (1, -1):
        powers = {members[i]: sign * power for i, power in sorted(fit.conflict.states.items()) if sign * power > 0}
        text = " * ".join(f"pi({case.state(i)})" + f"**{power}" * (power > 1) for i, power in powers.items())
        sides[text] = case.field.exact(math.prod(case.probabilities[i] ** power for i, power in powers.items()))
    return Counterexample("any such product form makes these two equal", case.values, sides=sides)


def _root(case: Case, value: Number, degree: int) -> Number:
    if abs(degree) == 1:
        return value**degree
    import sympy

    field = case.field
    exact = field.exact(value, named=False) if isinstance(field, Functions) else sympy.Rational(value)
    root = sympy.powdenest(exact ** sympy.Rational(1, degree), force=True)
    if any(not power.exp.is_Integer for power in root.atoms(sympy.Pow)):
        raise LimitError(f"a product form exists, but its factor {root} is irrational; add a finer feature.")
    return field.lift(root)


def _ordered(table: dict[Any, Any]) -> dict[Any, Any]:
    with suppress(TypeError):
        return {key: table[key] for key in sorted(table)}
    return table
