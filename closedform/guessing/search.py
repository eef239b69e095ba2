"""Guesses a formula from small chains, checks it, and asks for a proof. A counterexample leads to a better guess."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import NamedTuple

from closedform.check.assumptions import assumed, mentioned
from closedform.check.case import Case, Values
from closedform.check.discovery import capped
from closedform.check.symbols import General
from closedform.check.verbs import check_formula
from closedform.check.verdict import Verdict
from closedform.guessing.fitting import Fitter, Sample
from closedform.guessing.source import Source
from closedform.guessing.traffic import traffic_equations
from closedform.proving.proof import Proof
from closedform.proving.verbs import prove
from markov import Expr, InputError, LimitError, Model, ToleranceError
from markov.extend import progress, spec_of, value_text

_MOST_STATES = 1500  # of a chain that is solved in symbols
_WORK = 20_000_000
_MOST_PROOFS = 4
_FAILURES = (InputError, LimitError, ToleranceError)


class Finding(NamedTuple):
    """A formula that `check` has confirmed at the given size. `source` is Python that defines it."""

    model: Model
    formula: Expr
    text: str
    source: str
    assuming: tuple[Expr, ...]
    check: Verdict
    proof: Proof | None


def find(
    model: Model, values: Values, fixed: Collection[str], assuming: tuple[Expr, ...], seconds: float
) -> Finding | None:
    """`values` has a number for every parameter."""
    if not spec_of(model).rules:
        return None
    for traffic in () if assuming else traffic_equations(model, values):
        bound = spec_of(traffic.model).bind(values)
        with suppress(*_FAILURES):
            search = _Search(traffic.model, bound, fixed, traffic.conditions, traffic.name)
            if search.formula is not None and traffic.name in mentioned([search.formula]):
                return search.finding(seconds)
    try:
        search = _Search(model, values, fixed, assuming)
    except _FAILURES:
        return None
    return search.finding(seconds)


class _Search:
    def __init__(
        self, model: Model, values: Values, fixed: Collection[str], assuming: tuple[Expr, ...], added: str = ""
    ) -> None:
        self._model, self._values, self._fixed, self._assuming, self._added = model, values, fixed, assuming, added
        self._small, self._top = capped(assumed(model, assuming), values)
        self._kinds = {name: item.kind for name, item in spec_of(model).parameters.items()}
        self._kept = [*fixed, *(name for name, kind in self._kinds.items() if kind in ("boolean", "choice", "time"))]
        progress.report("guessing a formula")
        try:
            start, (first, free) = values, self._sample(values)
        except LimitError:  # the sizes that the model declares may be smaller
            start = {**values, **self._smaller()}
            if start == values:
                raise
            first, free = self._sample(start)
        self._fitter, self._samples = Fitter(first, start), [first]
        self.formula = self._fitter.formula(self._samples)
        if self.formula is not None:
            self._vary(start, [name for name in start if name not in (*free, *self._kept)])

    def finding(self, seconds: float) -> Finding | None:
        found = self._checked()
        for attempt in range(_MOST_PROOFS if seconds else 0):
            if found is None or (proof := self._proof(found, seconds / 2**attempt)) is None:
                break
            if found.proof is None or proof.verdict != "unknown":  # a refutation says more than a later doubt
                found = found._replace(proof=proof)
            if proof:
                break
            example = proof.counterexample
            if example and self._learn(example.parameters) and (better := self._checked()):
                found = better
            elif not self._narrow():
                break
        return found

    def _smaller(self) -> Values:
        defaults = {name: item.default for name, item in spec_of(self._model).parameters.items()}
        wholes = [name for name in defaults if type(defaults[name]) is type(self._values[name]) is int]
        return {name: min(defaults[name], self._values[name]) for name in wholes if name not in self._fixed}

    def _sample(self, values: Values) -> tuple[Sample, list[str]]:
        """The law with symbols for all that can be one, and the names of those parameters."""
        base = Case(self._small, values, "exact", most_states=_MOST_STATES, within=self._top)
        if len(base.closed) != 1:
            raise LimitError("the chain has several closed classes.")
        general = General(base, values, self._fixed, lambda case: None)
        return Sample(general.case(_WORK)), general.free

    def _vary(self, values: Values, sizes: list[str]) -> None:
        """Tell a size from the number that it happens to be. One at which nothing fits keeps its value in the proof."""
        for name in sizes:
            for other in _neighbours(values[name]):
                with suppress(*_FAILURES):
                    if not self._fits(self._sample({**values, name: other})[0]):
                        self._kept.append(name)
                    break

    def _learn(self, values: Values) -> bool:
        try:
            return self._fits(self._sample(spec_of(self._model).bind({**self._values, **values}))[0])
        except _FAILURES:
            return False

    def _fits(self, sample: Sample) -> bool:
        if (formula := self._fitter.formula([*self._samples, sample])) is not None:
            self.formula, self._samples = formula, [*self._samples, sample]
        return formula is not None

    def _narrow(self) -> bool:
        """Claim less: keep the matrices as they are, and after that the lists."""
        for kind in ("matrix", "list"):
            if names := [name for name in self._kinds if self._kinds[name] == kind and name not in self._kept]:
                self._kept += names + [self._added] * bool(self._added)
                return True
        return False

    def _checked(self) -> Finding | None:
        """The guess as it reads when pasted, if that is the law at the given size."""
        if self.formula is None:
            return None
        source = Source(self._model)
        text, conditions = source.text(self.formula), [source.text(each) for each in self._assuming if self._added]
        formula = source.read(text)
        try:
            check = check_formula(
                self._model, formula, {}, None, self._values, fixed=self._fixed, assuming=self._assuming
            )
        except _FAILURES:
            return None
        new = {}
        if self._added:
            numbers = ", ".join(f'"{value_text(flow)}"' for flow in self._values[self._added])
            new[self._added] = f'model.parameter("{self._added}", [{numbers}])'
        lines = source.preamble([text, *conditions], new)
        lines += ["assuming = [", *(f"    {each}," for each in conditions), "]"] if conditions else []
        lines.append(f"formula = {text}")
        return Finding(self._model, formula, text, "\n".join(lines), self._assuming, check, None) if check else None

    def _proof(self, found: Finding, seconds: float) -> Proof | None:
        progress.report("proving the formula")
        kept = {name: self._values[name] for name in self._kept}
        try:
            return prove(self._model, found.formula, kept, assuming=self._assuming, seconds=seconds)
        except _FAILURES:
            return None


def _neighbours(value: object) -> Iterator[object]:
    """Other values of a size, or of a list of sizes, the most telling first."""
    for step in (2, 1, -1):
        if type(value) is int:
            yield value + step
        elif isinstance(value, tuple) and all(type(item) is int for item in value):
            yield tuple(item + step for item in value)
