"""The commands that closedform adds to `markov`."""

import typer

from closedform.cli.discover import discover
from closedform.cli.formula import formula
from closedform.cli.prove import prove
from closedform.cli.verify import verify


def register(app: typer.Typer) -> None:
    app.command()(verify)
    app.command()(prove)
    app.command()(formula)
    app.command()(discover)
