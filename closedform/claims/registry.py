"""The claims by id."""

from __future__ import annotations

import importlib
import pkgutil
import re
from difflib import get_close_matches
from functools import cache

import closedform.claims
from closedform.check.case import Values
from closedform.check.verdict import Verdict
from closedform.claims.claim import Claim, Formula
from markov import InputError


@cache
def claims() -> dict[str, Claim]:
    """In order of id. Claims that share a number keep the order of their file."""
    found: list[Claim] = []
    for module in pkgutil.iter_modules(closedform.claims.__path__):
        found += getattr(importlib.import_module(f"closedform.claims.{module.name}"), "CLAIMS", ())
    by_id = {claim.id: claim for claim in sorted(found, key=_rank)}
    assert len(by_id) == len(found), "two claims share an id"
    return by_id


def find(name: str) -> Claim:
    if not isinstance(name, str) or name not in claims():
        ids = {known.lower(): known for known in reversed(claims())}
        nearest = "".join(f" Did you mean {ids[near]!r}?" for near in get_close_matches(str(name).lower(), ids, n=1))
        about = [
            key
            for key, claim in claims().items()
            if isinstance(claim.check, Formula) and claim.check.model.name == name
        ]
        hint = f" It is a model; formulas for it are in {', '.join(about[:6])}." if about else nearest
        raise InputError(f"unknown claim {name!r}.{hint} 'markov verify --list' gives the ids; or give a FILE.py.")
    return claims()[name]


def verify_claim(
    name: str, parameters: Values | None = None, /, *, level: str | None = None, **values: object
) -> Verdict:
    """Check a published claim afresh, at one size.

    Args:
        name: Its id, such as "C1". `markov verify --list` gives them all.
        parameters: Values by name, in place of the claim's own.
        level: "numeric", "exact" or "symbolic". The default is the strongest that suits the claim.
        **values: Further values, by keyword.
    Returns:
        The verdict, which is true if the claim holds.
    Raises:
        InputError: There is no such claim or parameter.
    Example:
        >>> bool(closedform.verify_claim("C1"))
        False
    """
    return find(name).check({**(parameters or {}), **values}, level)


def _rank(claim: Claim) -> tuple[bool, str, int]:
    match = re.match(r"([A-Za-z])(\d+)", claim.id)
    return (False, match[1], int(match[2])) if match else (True, "", 0)
