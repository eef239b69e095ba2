"""markov verify"""

from __future__ import annotations

import time
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from markov import InputError, LimitError
from markov.extend import options, plain, print_table, progress, unknown, working

if TYPE_CHECKING:
    from closedform.check.verdict import Verdict
    from closedform.claims.claim import Claim, Formula

REFUTED = 1
_LEVEL = "numeric, exact or symbolic. [default: the strongest that is quick; exact if -c sets a rate]"
_EQUATION = "Print the balance equations of a state, given as text or by position. CLAIM may then be any model."


def verify(
    claim: Annotated[
        str | None,
        typer.Argument(metavar="CLAIM", help="An id such as C1, FILE.py or FILE.py:FORMULA.", show_default=False),
    ] = None,
    constants: options.Constants = None,
    level: Annotated[str | None, typer.Option("--level", metavar="LEVEL", help=_LEVEL)] = None,
    everything: Annotated[bool, typer.Option("--all", help="Check every published claim against the record.")] = False,
    listing: Annotated[bool, typer.Option("--list", help="List the published claims without checking them.")] = False,
    equation: Annotated[str | None, typer.Option("--equation", metavar="STATE", help=_EQUATION)] = None,
    json: options.Json = False,
) -> None:
    """Prove or refute a formula of your own, or a published claim."""
    if (claim is not None) + everything + listing != 1:
        raise InputError("give one of CLAIM, FILE.py, --all and --list.")
    if claim is None and (constants or equation is not None):
        raise InputError("-c and --equation are for one claim; give its id in place of --all or --list.")
    from closedform.check.verdict import LEVELS

    if level not in (None, *LEVELS):
        raise unknown("level", level, LEVELS)
    given = options.parse_constants(constants)
    if claim is not None and equation is not None:
        _print_equations(claim, equation, given, level, json)
        return
    with working():
        claims = _chosen(claim)
    if listing:
        _list(claims, json)
    elif not _check(claims, given, level, json, everything):
        raise typer.Exit(REFUTED)


def _chosen(name: str | None) -> list[Claim]:
    from closedform.claims import files, registry

    if name is None:
        return list(registry.claims().values())
    return files.claims_in(name) if files.is_python(name) else [registry.find(name)]


def _check(claims: list[Claim], given: dict[str, str], level: str | None, json: bool, everything: bool) -> bool:
    from closedform.check.verdict import word
    from closedform.cli.verdicts import verdict_json
    from markov.extend import print_json

    began, verdicts = time.perf_counter(), []
    with working():
        for claim in claims:
            progress.report(f"checking {claim.id}")
            verdicts.append(_at_any_level(claim, level) if everything else claim.check(given, level))
    pairs = list(zip(claims, verdicts, strict=True))
    surprises = [claim.id for claim, verdict in pairs if verdict.holds != claim.expected]
    if json:
        rows = [_claim_json(claim) | verdict_json(verdict) for claim, verdict in pairs]
        print_json({"claims": rows, "seconds": {"verify": time.perf_counter() - began}})
    elif everything:
        print_table(
            ["claim", "verdict", "level", "source", "statement"],
            [[c.id, word(v.holds) + " (!)" * (c.id in surprises), v.level, c.source, c.statement] for c, v in pairs],
        )
        held = sum(map(bool, verdicts))
        record = f"Not as on record: {', '.join(surprises)}." if surprises else "Every verdict is the one on record."
        print(f"\n{held} hold and {len(claims) - held} are refuted. {record}")
    else:
        print("\n\n".join(plain(f"{c.id} ({c.source}): {c.statement}\n{v}") for c, v in pairs))
    return not surprises if everything else all(verdicts)


def _at_any_level(claim: Claim, level: str | None) -> Verdict:
    """In the full table, a claim that cannot be checked at the level asked for is checked at its own."""
    if level is not None:
        with suppress(InputError, LimitError):
            return claim.check({}, level)
    return claim.check({}, None)


def _claim_json(claim: Claim) -> dict[str, str]:
    from closedform.check.verdict import word

    return {"id": claim.id, "source": claim.source, "statement": claim.statement, "expected": word(claim.expected)}


def _list(claims: list[Claim], json: bool) -> None:
    from markov.extend import print_json

    if json:
        print_json({"claims": [_claim_json(claim) for claim in claims]})
    else:
        print_table(["claim", "source", "statement"], [[claim.id, claim.source, claim.statement] for claim in claims])


def _print_equations(name: str, state: str, given: dict[str, str], level: str | None, json: bool) -> None:
    from closedform.cli.verdicts import equation_json
    from markov.extend import print_json

    with working():
        equations = _formula(name).equations(state, given, level)
    if json:
        print_json({"equations": [equation_json(equation) for equation in equations]})
    else:
        print("\n\n".join(plain(f"{equation}\n  LaTeX: {equation.latex()}") for equation in equations))


def _formula(name: str) -> Formula:
    """The formula of a claim or a file, or else a model with none."""
    from closedform.check.case import as_model
    from closedform.claims import files, registry
    from closedform.claims.claim import Formula

    if files.is_python(name):
        return files.formula_in(name)
    claim = registry.claims().get(name)
    if claim and isinstance(claim.check, Formula):
        return claim.check
    try:
        return Formula(as_model(name)[0], None)
    except InputError:
        if claim is None:
            raise
    raise InputError(f"{name} is not a formula for a stationary law; give --equation such a claim, or a model.")
