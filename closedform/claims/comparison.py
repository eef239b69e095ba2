"""Claims that are checked at one set of parameters, by setting numbers from two routes side by side."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from types import SimpleNamespace
from typing import Any, TypeAlias

from closedform.check.case import Values
from closedform.check.verdict import Counterexample, Verdict, counted, parameters_text
from closedform.claims.claim import Checker
from markov import InputError
from markov.extend import unknown

Rows: TypeAlias = Iterable[tuple[str, Any, Any]]  # what, true, claimed

_STANDARD_ERRORS = 4.5
_RELATIVE, _ABSOLUTE = 1e-7, 1e-10  # for floats from a solved chain, which is cut off far out


def comparison(rows: Callable[[Any], Rows], route: str | Callable[[Any], str], defaults: Values) -> Checker:
    """`route` says where the true values come from. They are exact, floats, or estimates with a standard error."""

    def check(given: Values, level: str | None) -> Verdict:
        for name in given:
            if name not in defaults:
                raise unknown("parameter", name, defaults)
        values = {**defaults, **given}
        parameters = SimpleNamespace(**values)
        found = list(rows(parameters))
        exact = not any(isinstance(value, float) for _, *sides in found for value in sides)
        if level == "symbolic" or (level == "exact" and not exact):
            raise InputError(f"this claim cannot be checked at the {level} level; leave out --level.")
        own, how = "exact" if exact else "numeric", route if isinstance(route, str) else route(parameters)
        if any(map(_simulated, [true for _, true, _ in found])):
            how += f", to {_STANDARD_ERRORS} standard errors; this rests on simulation and is no proof"
        for what, true, claimed in found:
            if not _agree(true, claimed):
                sides = {"true": true, "claimed": claimed if claimed == claimed else "undefined"}
                if _simulated(true):
                    sides["standard error"] = true.uncertainty
                reason = f"it disagrees with {how}"
                doubt = "" if exact or _simulated(true) else " The comparison is in floats, so it is no proof."
                return Verdict(False, own, f"{reason}.{doubt}", Counterexample(reason, values, what, sides), values)
        shown = f"{counted(len(found), 'value')} at {parameters_text(values)} in agreement with {how}."
        return Verdict(True, own, shown, parameters=values)

    return check


def _simulated(value: Any) -> bool:
    return bool(getattr(value, "method", "").startswith("simulation"))


def _agree(true: Any, claimed: Any) -> bool:
    if not isinstance(true, float) and not isinstance(claimed, float):
        return bool(true == claimed)
    slack = _RELATIVE * abs(true) + _ABSOLUTE
    if _simulated(true):  # what was never seen has no standard error
        slack += _STANDARD_ERRORS * true.uncertainty or 1e-4
    doubt = getattr(claimed, "uncertainty", 0.0)
    return bool(abs(true - claimed) <= slack + (doubt if math.isfinite(doubt) else 0))
