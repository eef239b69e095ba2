"""Arguments and options that several commands share. This loads on every start, so it imports little."""

import re
from pathlib import Path
from typing import Annotated

import typer

from markov.errors import InputError

__all__ = ["Constants", "ExactMode", "Json", "Kind", "ModelArgument", "Normalise", "parse_constants"]

ModelArgument = Annotated[
    str,
    typer.Argument(
        metavar="MODEL",
        help="A catalogue name, FILE.py, FILE.py:NAME, a PRISM file or a matrix file.",
        show_default=False,
    ),
]
Constants = Annotated[
    list[str] | None,
    typer.Option(
        "-c", "--const", metavar="NAME=VALUE", help="Set a parameter: 3, 2/3, a pmf 1:1/2,2:1/2, a list 0.6,1."
    ),
]
Kind = Annotated[
    str | None, typer.Option("--kind", metavar="ctmc|dtmc", help="Whether a matrix holds rates or probabilities.")
]
Initial = Annotated[
    str | None, typer.Option("--initial", metavar="STATE", help="The start: a label, or values as in x=1,y=0.")
]
Normalise = Annotated[
    bool,
    typer.Option(
        "--normalise", help="Scale each row of a matrix to sum to 1, or mend the diagonal of a rounded generator."
    ),
]
Properties = Annotated[
    list[str] | None, typer.Option("-p", "--property", metavar="PROPERTY", help="A PRISM property, or a file of them.")
]
Only = Annotated[list[str] | None, typer.Option("--only", metavar="NAME", help="Answer only this property of a file.")]
Plot = Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Save a picture, as .png, .svg or .pdf.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of tables.")]
ExactMode = Annotated[bool, typer.Option("--exact", help="Compute in exact fractions.")]
Tolerance = Annotated[float, typer.Option("--tol", metavar="X", help="The largest error to accept.")]
SolverName = Annotated[
    str | None,
    typer.Option("--solver", metavar="NAME", help="A solver, or your own as FILE.py:NAME. [default: automatic]"),
]
MaxStates = Annotated[
    str | None,
    typer.Option("--max-states", metavar="N", help="Stop beyond this many states. [default: 1e8, or 5e6 in Python]"),
]
MaxMemory = Annotated[
    str | None,
    typer.Option(
        "--max-memory", metavar="SIZE", help="Stop a model that needs more, as in 6GB. [default: 80% of what is free]"
    ),
]


def parse_constants(assignments: list[str] | None) -> dict[str, str]:
    """Each value stays text, since only its parameter knows what kind it is."""
    values: dict[str, str] = {}
    # A comma starts a new pair only before NAME=, so lists and pmfs keep theirs.
    for assignment in [pair for given in assignments or [] for pair in re.split(r",(?=\s*[^\W\d]\w*\s*=)", given)]:
        name, equals, value = (part.strip() for part in assignment.partition("="))
        if not (name and equals and value):
            raise InputError(f"-c takes NAME=VALUE, as in -c capacity=10, not {assignment!r}.")
        if "=" in value:
            raise InputError(f"-c cannot read {assignment!r}; put commas between the pairs, or repeat -c for each.")
        if values.setdefault(name, value) != value:
            raise InputError(f"-c gives {name!r} two values; keep one.")
    return values
