"""markov discover"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from markov.extend import options, plain, print_table, working

if TYPE_CHECKING:
    from closedform.check.verdict import Verdict
    from closedform.guessing.verbs import Discovery

_LEVEL = "exact, for tables of fractions and no formula, or symbolic. [default: symbolic if that is quick]"
_FEATURE = "Also allow a factor for this distribution of the model. A file may set features = {...} as well."
_SECONDS = "The computing time allowed for the proof. With 0 the formula is only verified. [default: 30]"
_PROOF = "Write the proof to this .md or .tex file, and its queries beside it."


def discover(
    model: options.ModelArgument,
    constants: options.Constants = None,
    feature: Annotated[list[str] | None, typer.Option("--feature", metavar="NAME", help=_FEATURE)] = None,
    level: Annotated[str | None, typer.Option("--level", metavar="LEVEL", help=_LEVEL)] = None,
    seconds: Annotated[float | None, typer.Option("--seconds", metavar="S", help=_SECONDS)] = None,
    proof: Annotated[str | None, typer.Option("--proof", metavar="FILE", help=_PROOF)] = None,
    kind: options.Kind = None,
    normalise: options.Normalise = False,
    json: options.Json = False,
) -> None:
    """Test a model for reversibility, look for a product form, and prove its formula."""
    from closedform.check.case import as_model
    from closedform.check.reversibility import reversible
    from closedform.guessing.verbs import discovered
    from closedform.proving.proof import proof_path
    from markov import LimitError

    given = options.parse_constants(constants)
    chosen: Any = level
    target = None if proof is None else proof_path(proof)
    with working():
        source, names = _load(model, kind, normalise)
        subject, built = as_model(source)
        features, fixed = [names.get("features", {}), *(feature or [])], names.get("fixed", ())
        found = discovered(subject, {**built, **given}, features, chosen, fixed, names.get("assuming"), seconds)
        cycles = None if found.unbounded else reversible(source, given, level=chosen, fixed=fixed)
    (_print_json if json else _print)(found, cycles)
    if target is not None:
        if not found.proof:
            raise LimitError(f"no formula was proved, so {target} was not written.")
        found.proof.save(target)


def _print(found: Discovery, cycles: Verdict | None) -> None:
    from closedform.check.verdict import details
    from closedform.guessing.verbs import formula_lines

    for question, verdict in (("Reversible", cycles), ("Product form", found)):
        if verdict is not None:
            is_trivial = verdict is found and found.trivial
            answer = "no" if not verdict else "only trivially" if is_trivial else "yes"
            print(plain("\n  ".join([f"{question}: {answer} ({verdict.level})", verdict.shown, *details(verdict)])))
    for name, table in _factors(found).items():
        print_table([name, "factor"], table.items())
    if found.formula is not None:
        print(plain("\n".join(formula_lines(found))))


def _print_json(found: Discovery, cycles: Verdict | None) -> None:
    from closedform.cli.verdicts import proof_json, verdict_json
    from markov.extend import print_json

    formula = None
    if found.check is not None:
        proof = None if found.proof is None else proof_json(found.proof)
        formula = {"status": found.status, "source": found.source, "check": verdict_json(found.check), "proof": proof}
    form = verdict_json(found) | {"factors": _factors(found)}
    reversible = None if cycles is None else verdict_json(cycles)
    print_json({"reversible": reversible, "product_form": form, "formula": formula})


def _factors(found: Discovery) -> dict[str, dict[str, str]]:
    from closedform.check.verdict import number_text

    return {name: {str(k): number_text(v) for k, v in table.items()} for name, table in found.factors.items()}


def _load(source: str, kind: str | None, normalise: bool) -> tuple[Any, dict[str, Any]]:
    """The model, and the names at the top level of its file."""
    from markov import load
    from markov.extend import pick_model, run_file, split_name

    path, name = split_name(source)
    if path.suffix.lower() != ".py":
        return load(source, kind=kind, normalise=normalise), {}
    names = run_file(path)
    return pick_model(names, path, name), names
