"""markov prove"""

from __future__ import annotations

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from markov import InputError
from markov.extend import options, plain, print_table, progress, working

if TYPE_CHECKING:
    from closedform.claims.claim import Claim
    from closedform.proving.proof import Proof

REFUTED, UNKNOWN = 1, 3
_PROOF = "Write the argument as .md or .tex, and its solver queries beside it as .smt2."


def prove(
    claim: Annotated[
        str | None,
        typer.Argument(metavar="CLAIM", help="An id such as A1, FILE.py or FILE.py:FORMULA.", show_default=False),
    ] = None,
    constants: options.Constants = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Show which published claims are proved in general.")
    ] = False,
    proof: Annotated[Path | None, typer.Option("--proof", metavar="FILE", help=_PROOF)] = None,
    seconds: Annotated[float, typer.Option("--seconds", metavar="S", help="The computing time for one proof.")] = 60,
    json: options.Json = False,
) -> None:
    """Prove a formula for every size and rate, or find where it fails.

    Every parameter is left free, but those set by -c.
    """
    if (claim is not None) == everything:
        raise InputError("give one of CLAIM, FILE.py and --all.")
    if everything and (constants or proof):
        raise InputError("-c and --proof are for one claim; give its id in place of --all.")
    from closedform.claims import files, registry
    from closedform.claims.proofs import is_on_record, prove_claim
    from closedform.proving.proof import proof_path
    from closedform.proving.verbs import time_allowed

    given, limit, began = options.parse_constants(constants), time_allowed(seconds), time.perf_counter()
    target, pairs = proof and proof_path(proof), []
    with working():
        published = claim is None or not files.is_python(claim)
        if claim is None:
            claims = list(registry.claims().values())
        else:
            claims = [registry.find(claim)] if published else files.claims_in(claim)
        for each in claims:
            progress.report(f"proving {each.id}")
            pairs.append((each, prove_claim(each, given, limit, published=published)))
    surprises = [each.id for each, outcome in pairs if not is_on_record(each, outcome)]
    if json:
        _print_json(pairs, time.perf_counter() - began)
    elif everything:
        _print_table(pairs, surprises)
    else:
        print("\n\n".join(plain(f"{c.id} ({c.source}): {c.statement}\n{outcome}") for c, outcome in pairs))
    if target:
        _save(pairs, target)
    verdicts = {outcome.verdict for each, outcome in pairs if not everything or each.id in surprises}
    if verdicts - {"proved"} or (everything and surprises):
        raise typer.Exit(UNKNOWN if verdicts - {"proved"} == {"unknown"} else REFUTED)


def _save(pairs: list[tuple[Claim, Proof]], target: Path) -> None:
    """The second claim of a file is that of insensitivity, and gets a file of its own."""
    for rank, (claim, outcome) in enumerate(pairs):
        if outcome.document is None:
            typer.echo(plain(f"warning: {claim.id} has no argument to write, so no file was made."), err=True)
        else:
            outcome.save(target.with_stem(f"{target.stem}-insensitive") if rank else target)


def _print_json(pairs: list[tuple[Claim, Proof]], seconds: float) -> None:
    from closedform.cli.verdicts import proof_json
    from markov.extend import print_json

    rows: list[dict[str, Any]] = [
        {"id": claim.id, "source": claim.source, "statement": claim.statement, **proof_json(outcome)}
        for claim, outcome in pairs
    ]
    print_json({"claims": rows, "seconds": {"prove": seconds}})


def _print_table(pairs: list[tuple[Claim, Proof]], surprises: list[str]) -> None:
    def scope(outcome: Proof) -> str:
        if outcome.counterexample:
            return "by an example"
        if outcome.suspect:
            return "fails in floats"
        return f"for every {', '.join(outcome.covers)}" if outcome else "checked at small sizes only"

    print_table(
        ["claim", "verdict", "how", "source"],
        [[c.id, outcome.verdict + " (!)" * (c.id in surprises), scope(outcome), c.source] for c, outcome in pairs],
    )
    general = sum(outcome.document is not None for _, outcome in pairs)
    proved, refuted, left = (sum(p.verdict == word for _, p in pairs) for word in ("proved", "refuted", "unknown"))
    record = f"Not as on record: {', '.join(surprises)}." if surprises else "Every verdict is the one on record."
    print(
        f"\n{general} are proved in general and {proved - general} by an example, {refuted} are refuted, and "
        f"{left} are only checked. {record}"
    )
