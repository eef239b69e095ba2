"""markov extrapolate"""

from __future__ import annotations

from typing import Annotated

import typer

from markov.errors import InputError
from markov.extend import options
from markov.extend.terminal import working


def extrapolate(
    model: options.ModelArgument,
    over: Annotated[str, typer.Option("--over", metavar="NAME=VALUES", help="Where to solve, as in stages=2,4,8.")],
    constants: options.Constants = None,
    power: Annotated[str, typer.Option("--power", metavar="P", help="The error is a series in NAME^-P.")] = "1",
    json: options.Json = False,
) -> None:
    """Estimate the limit of a model's measures as one parameter grows."""
    from markov.api.loading import load
    from markov.api.model import Model
    from markov.display.answers import answers_json, print_answers, print_json
    from markov.display.tables import plain
    from markov.studies import extrapolation

    name, equals, points = (part.strip() for part in over.partition("="))
    if not (name and equals):
        raise InputError(f"--over takes NAME=VALUES, as in stages=2,4,8, not {over!r}.")
    with working():
        source = load(model)
        if not isinstance(source, Model):
            raise InputError(f"{model} is a chain that is already built, so it has no parameters; use markov solve.")
        limits = extrapolation.extrapolate(source, name, points, options.parse_constants(constants), power=power)
    if json:
        print_json({"kind": source.kind, "estimate": True} | answers_json(limits, {}))
        return
    print(plain(f"{source.name}: estimated by {next(iter(limits.values())).method}"))
    print_answers(limits, {})
