"""The claim that a user's Python file makes through the names at its top level."""

from __future__ import annotations

import inspect
from pathlib import Path
from typing import Any

from closedform.check.case import as_model
from closedform.claims.claim import Claim, Formula, Insensitive
from markov import Expr, InputError
from markov.extend import pick_model, run_file, split_name, unknown


def is_python(source: str) -> bool:
    return split_name(source)[0].suffix.lower() == ".py"


def claims_in(source: str) -> list[Claim]:
    """`formula` with `over`, `balance`, `normalised` and `within`; `insensitive_to` with `over`.

    `fixed` and `assuming` serve both, and so do `joint` and `invariants` in a proof.
    FILE.py:NAME takes NAME for the formula.
    """
    path, wanted = split_name(source)
    names = run_file(path)
    check, claims = _formula(names, path, wanted), []
    subject = f"{'the stationary law' if check.over is None else 'a marginal'} of {check.model.name}"
    if check.formula is not None:
        name = f"{path.stem}:{wanted}" if wanted else path.stem
        claims.append(Claim(name, str(path), f"{wanted or 'formula'} is {subject}.", check))
    if "insensitive_to" in names and wanted is None:
        if check.over is None:
            raise InputError(f"{path} sets insensitive_to; add over = ..., the quantity whose marginal is meant.")
        pmf = str(names["insensitive_to"])
        options = check.defaults, check.fixed, check.assuming, check.joint, check.invariants
        test = Insensitive(check.model, check.over, pmf, *options)
        claims.append(
            Claim(f"{path.stem}:insensitive", str(path), f"{subject} depends on {pmf} only by its mean.", test)
        )
    if not claims:
        raise InputError(f"{path} claims nothing; add formula = ... at its top level, or name one as {path}:NAME.")
    return claims


def formula_in(source: str) -> Formula:
    """Its `formula` is None if the file has none."""
    path, wanted = split_name(source)
    return _formula(run_file(path), path, wanted)


def _formula(names: dict[str, Any], path: Path, wanted: str | None) -> Formula:
    if wanted is not None and wanted not in names:
        known = [name for name, value in names.items() if isinstance(value, Expr) or inspect.isfunction(value)]
        raise unknown(f"formula in {path}:", wanted, known)
    try:
        subject = names["model"] if "model" in names else pick_model(names, path, None)
    except InputError:
        raise InputError(f"{path} has no model, or several; set model = ... at its top level.") from None
    model, built = as_model(subject)
    options = names.get("over"), names.get("balance"), bool(names.get("normalised")), names.get("fixed", ())
    within = names["within"] if isinstance(names.get("within"), int) else None
    hints = names.get("joint"), names.get("invariants")
    return Formula(model, names.get(wanted or "formula"), built, *options, names.get("assuming"), within, *hints)
