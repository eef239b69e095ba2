"""markov discover"""

from __future__ import annotations

from typing import Annotated, Any

import typer

from markov.extend import options, plain, print_table, working

_LEVEL = "exact or symbolic. [default: symbolic if that is quick]"
_FEATURE = "Also allow a factor for this distribution of the model. A file may set features = {...} as well."


def discover(
    model: options.ModelArgument,
    constants: options.Constants = None,
    feature: Annotated[list[str] | None, typer.Option("--feature", metavar="NAME", help=_FEATURE)] = None,
    level: Annotated[str | None, typer.Option("--level", metavar="LEVEL", help=_LEVEL)] = None,
    kind: options.Kind = None,
    normalise: options.Normalise = False,
    json: options.Json = False,
) -> None:
    """Test a model for reversibility, and look for a product form."""
    from closedform.check import discovery, reversibility
    from closedform.check.verdict import details, number_text
    from closedform.cli.verdicts import verdict_json
    from markov.extend import print_json

    given = options.parse_constants(constants)
    with working():
        source, features = _load(model, kind, normalise)
        form = discovery.discover(source, given, features=[features, *(feature or [])], level=level)
        cycles = reversibility.reversible(source, given, level=level)
    factors = {name: {str(k): number_text(v) for k, v in table.items()} for name, table in form.factors.items()}
    if json:
        print_json({"reversible": verdict_json(cycles), "product_form": verdict_json(form) | {"factors": factors}})
        return
    for question, verdict in (("Reversible", cycles), ("Product form", form)):
        answer = "no" if not verdict else "only trivially" if isinstance(verdict, discovery.TrivialForm) else "yes"
        print(plain("\n  ".join([f"{question}: {answer} ({verdict.level})", verdict.shown, *details(verdict)])))
    for name, table in factors.items():
        print_table([name, "factor"], table.items())


def _load(source: str, kind: str | None, normalise: bool) -> tuple[Any, Any]:
    """The model, and the features that its file adds."""
    from markov import load
    from markov.extend import pick_model, run_file, split_name

    path, name = split_name(source)
    if path.suffix.lower() != ".py":
        return load(source, kind=kind, normalise=normalise), {}
    names = run_file(path)
    return pick_model(names, path, name), names.get("features", {})
