"""The `markov` command. Other packages add commands through the entry-point group `markov.commands`."""

import io
import os
import re
import shlex
import sys
import warnings
from importlib.metadata import entry_points, version
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand

from markov.cli.bench import bench
from markov.cli.delay import delay
from markov.cli.export import export
from markov.cli.extrapolate import extrapolate
from markov.cli.listing import list_models
from markov.cli.show import show
from markov.cli.simulate import simulate
from markov.cli.solve import solve
from markov.cli.sweep import sweep
from markov.display.tables import plain
from markov.errors import InputError, MarkovError

BAD_INPUT, LIMIT = 2, 3


class _Command(TyperCommand):
    """Says which flag a stray argument lacks."""

    allow_extra_args = True

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        typed = list(args)  # the parser empties its list
        if not (strays := super().parse_args(ctx, args)):
            return []
        stray, flags = strays[0], {flag for parameter in self.params for flag in parameter.opts}
        repeatable = {flag for parameter in self.params if parameter.multiple for flag in parameter.opts}
        before = [flag for flag, word in zip(typed, typed[2:], strict=False) if word == stray and flag in repeatable]
        if "-c" in flags and re.match(r"\w+=[^?]", stray):
            remedy = f"put -c before each parameter, as in -c {shlex.quote(stray)}"
        elif "-p" in flags and ("[" in stray or os.path.isfile(stray)):
            remedy = f"put -p before a property or a file of them, as in -p {shlex.quote(stray)}"
        elif before:
            remedy = f"leave it out, or repeat {before[0]} before each of its values"
        else:
            remedy = "leave it out, or see --help"
        raise InputError(f"unexpected argument {stray!r}; {remedy}.")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"markov {version('markov-balance')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    pass


def make_app(wanted: str = "") -> typer.Typer:
    """If one of our own commands is `wanted`, the others are left out, as Typer takes a while over each."""
    app = typer.Typer(
        help="Markov chains from transition rules, solved with proved error bounds.",
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,  # Rich's help pages double the start-up time
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    app.command()(solve)
    app.command()(delay)
    app.command()(sweep)
    app.command()(simulate)
    app.command()(extrapolate)
    app.command()(bench)
    app.command()(export)
    app.command()(show)
    app.command("list")(list_models)
    if own := [
        each for each in app.registered_commands if wanted == (each.name or getattr(each.callback, "__name__", ""))
    ]:
        app.registered_commands = own
    else:
        for entry in entry_points(group="markov.commands"):
            entry.load()(app)
    for command in app.registered_commands:
        if command.cls is TyperCommand and not command.context_settings:
            command.cls = _Command
        # Without this, the list of commands cuts each description short.
        command.short_help = (command.callback.__doc__ or "").partition("\n")[0]
    return app


def main(args: list[str] | None = None) -> None:
    sys.set_int_max_str_digits(0)  # exact answers can be longer than Python prints by default
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            make_app(next(iter(sys.argv[1:] if args is None else args), ""))(args, prog_name="markov")
        except MarkovError as error:
            _fail(str(error), BAD_INPUT if isinstance(error, InputError) else LIMIT)
        except MemoryError:
            _fail("the machine ran out of memory; use smaller parameters.", LIMIT)


def _show_warning(message: Warning | str, *place: Any, **more: Any) -> None:
    print(f"warning: {plain(message)}", file=sys.stderr)


def _fail(message: str, code: int) -> NoReturn:
    print(f"error: {plain(message)}", file=sys.stderr)
    sys.exit(code)
