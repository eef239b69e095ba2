"""`discover`: factors, a formula for them, and its proof."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Literal, TypeAlias

from closedform.check.assumptions import as_conditions, assumed
from closedform.check.discovery import TrivialForm, product_form
from closedform.check.points import starting_case
from closedform.check.verbs import names_of, prepared
from closedform.check.verdict import Verdict
from closedform.guessing.search import Finding, find
from markov import Expr, InputError, LimitError, Model
from markov.extend import spec_of, unknown

if TYPE_CHECKING:
    from closedform.proving.proof import Proof
    from markov import Chain

Feature: TypeAlias = Expr | str | Callable[..., object]
Features: TypeAlias = Feature | Mapping[str, Feature | Sequence[Feature]] | Sequence["Features"]
SECONDS = 30


@dataclass(frozen=True, repr=False)
class Discovery(Verdict):
    """The outcome of `discover`: a verdict on a product form at one size, and perhaps a formula with its proof.

    Attributes:
        formula: The law up to a constant, as an expression, or None if none was found.
        source: Python that defines `formula`, for a file in which the model is called `model`.
        status: "proved" for all that `proof.covers`, "verified" at the given size only, or None with no formula.
        check: The verdict of `verify` on the formula at the given size.
        proof: The verdict of `prove` on it, if there was an attempt. A refutation is about other parameter values.
        model: The model that the formula is about. With traffic equations it is a copy with one more parameter.
        assuming: The side conditions of the formula.
        trivial: Whether there are as many free `factors` as states, so that any law would have such a table.
        unbounded: Whether the chain is infinite. The `factors` are then those of its low states, under a cap.
    """

    formula: Expr | None = None
    source: str = ""
    status: Literal["proved", "verified"] | None = None
    check: Verdict | None = None
    proof: Proof | None = None
    model: Model | None = None
    assuming: tuple[Expr, ...] = ()
    trivial: bool = False
    unbounded: bool = False

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *([] if self.formula is None else formula_lines(self))])


def formula_lines(found: Discovery) -> list[str]:
    """The formula, and what was shown of it."""
    assert found.check is not None
    heading = "proved" if found.proof else f"verified at this size only ({found.check.level})"
    lines = [*found.source.splitlines(), ""]
    lines += [] if found.proof else [found.check.shown]
    if found.proof is not None:
        lines += [repr(found.proof) if found.proof else f"In general it is {found.proof!r}"]
    return [f"Formula: {heading}", *(f"  {line}".rstrip() for line in "\n".join(lines).strip().splitlines())]


def discover(
    model: Model | Chain | str | os.PathLike[str],
    parameters: Mapping[str, object] | None = None,
    /,
    *,
    features: Features = (),
    level: Literal["exact", "symbolic"] | None = None,
    fixed: Collection[str] = (),
    assuming: Expr | Sequence[Expr] | None = None,
    seconds: float | None = None,
    **values: object,
) -> Discovery:
    """Look for a product form, guess its formula, and prove that for all sizes.

    Args:
        model: A model, a chain or a catalogue name.
        parameters: The values at which to look, by name. They may also be given as keywords. The proof is about all
            values, as far as the formula holds for them.
        features: More quantities that may have a table of factors, as a list or as {name: quantity}. A function that
            returns a list gets a factor for each item.
        level: "exact" for factors in fractions and no formula, or "symbolic" for factors in symbols however long they
            take. The default is symbols if that is quick.
        fixed: The names of parameters that keep their values, in the factors and in the proof.
        assuming: Conditions on the parameters, which the given values must meet.
        seconds: The computing time allowed for the proof, 30 by default. Each further attempt gets half as much as the
            last. With 0 the formula is only verified.
    Returns:
        A verdict, which is true if there is a product form at these values. Its `factors` are {feature: {value:
        factor}}. Its `formula` is None or has passed `verify`, and its `status` says whether it was proved too.
    Raises:
        InputError: The arguments do not fit the model, or a rate is irrational.
        LimitError: The chain is too large to solve exactly, or it is unbounded and no formula was found.
    Example:
        >>> found = closedform.discover("engset")
        >>> print(found.formula)
        (think_rate / service_rate) ** jobs * binomial(sources, jobs)
        >>> found.status
        'proved'
    """
    subject, given = prepared(model, parameters, values)
    if seconds is not None and "seconds" in spec_of(subject).parameters:
        given, seconds = {**given, "seconds": seconds}, None
    return discovered(subject, given, features, level, fixed, assuming, seconds)


def discovered(
    subject: Model,
    given: Mapping[str, object],
    features: object,
    level: str | None,
    fixed: object,
    assuming: object,
    seconds: float | None,
) -> Discovery:
    spec = spec_of(subject)
    seconds = SECONDS if seconds is None else seconds
    if isinstance(seconds, bool) or not isinstance(seconds, int | float) or math.isnan(seconds) or seconds < 0:
        raise InputError(f"seconds must be a number that is 0 or more, not {seconds!r}.")
    kept, conditions = names_of(fixed), as_conditions(assuming)
    for name in kept:
        if name not in spec.parameters:
            raise unknown("parameter", name, spec.parameters)
    narrowed = assumed(subject, conditions)
    table = product_form(narrowed, given, features, level, kept)
    base = starting_case(narrowed, spec.bind(given), [*given, *kept])[1]
    wanted = level != "exact" and not base.origin
    finding = find(subject, base.values, kept, conditions, seconds) if wanted else None
    if (unbounded := bool(base.unbounded_cells)) and finding is None:
        raise LimitError(
            f"{spec.levels[0].name} has no bound, and no formula was found, which does not show that there is none. "
            "For tables of factors give it a bound with .integer(...), or look at model.build().truncated(LEVEL)."
        )
    return replace(_discovery(table, finding), model=finding.model if finding else subject, unbounded=unbounded)


def _discovery(table: Verdict, finding: Finding | None) -> Discovery:
    verdict = table if table or finding is None else replace(finding.check, parameters=table.parameters)
    parts = {item.name: getattr(verdict, item.name) for item in fields(Verdict)}
    found = Discovery(**parts, trivial=isinstance(table, TrivialForm))
    if finding is None:
        return found
    return replace(
        found,
        formula=finding.formula,
        source=finding.source,
        status="proved" if finding.proof else "verified",
        check=finding.check,
        proof=finding.proof,
        assuming=finding.assuming,
    )
