"""markov sweep"""

from __future__ import annotations

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from markov.cli.running import check_output, chosen_solver
from markov.errors import InputError
from markov.extend import options
from markov.extend.terminal import working

if TYPE_CHECKING:
    from markov.studies.study import Settings
    from markov.studies.sweeps import Sweep
    from markov.studies.thresholds import Threshold

_INTERRUPTED = 130
_TARGET = re.compile(r"(.+?)\s*([<>]=?)\s*([^<>=\]]+)", re.DOTALL)
_RANGE = "NAME=FROM:TO"


def sweep(
    model: options.ModelArgument,
    constants: options.Constants = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            "--vary",
            metavar="NAME=FROM:TO:COUNT",
            help="Values to try; also FROM:TO:COUNT:log, FROM:TO for whole numbers, or 1,2,5. Repeat it for a grid.",
        ),
    ] = None,
    measures: Annotated[
        list[str] | None, typer.Option("-m", "--measure", metavar="NAME", help="Give this measure, in place of all.")
    ] = None,
    properties: options.Properties = None,
    only: options.Only = None,
    csv: Annotated[Path | None, typer.Option("--csv", metavar="FILE", help="Save the table.")] = None,
    bounds: Annotated[bool, typer.Option("--bounds", help="Add each result's error bound to the CSV file.")] = False,
    plot: options.Plot = None,
    target: Annotated[
        str | None, typer.Option("--target", metavar="'MEASURE<=X'", help="What --smallest or --largest must meet.")
    ] = None,
    smallest: Annotated[
        str | None, typer.Option("--smallest", metavar=_RANGE, help="Find the smallest value that meets the target.")
    ] = None,
    largest: Annotated[
        str | None, typer.Option("--largest", metavar=_RANGE, help="Find the largest value that meets the target.")
    ] = None,
    exact: options.ExactMode = False,
    tol: options.Tolerance = 1e-9,
    solver: options.SolverName = None,
    kind: options.Kind = None,
    normalise: options.Normalise = False,
    initial: options.Initial = None,
    max_states: options.MaxStates = None,
    max_memory: options.MaxMemory = None,
    json: options.Json = False,
) -> None:
    """Solve a model over a range of parameter values, or find the value that meets a target."""
    from markov.api.loading import load
    from markov.studies.study import Settings
    from markov.studies.sweeps import Plan

    if [bool(vary), bool(smallest), bool(largest)].count(True) != 1 or bool(vary) == bool(target):
        raise InputError(
            "give either --vary NAME=FROM:TO:COUNT, or --target 'MEASURE<=X' with one of --smallest and --largest."
        )
    if only and not properties:
        raise InputError("--only picks from a file of properties; give that file with -p, or a measure with -m.")
    if target and (measures or only):
        raise InputError("--target names its own measure or property; leave out -m and --only.")
    if bounds and not csv:
        raise InputError("--bounds adds columns to the CSV file; name one with --csv.")
    check_output(csv, model)
    check_output(plot, model, picture=True)
    fixed, found, stopped = options.parse_constants(constants), None, False
    with working(), chosen_solver(solver) as method:
        settings = Settings(exact, tol, method, max_states, max_memory, tuple(only or ()), initial)
        source = load(model, kind=kind, normalise=normalise, max_memory=max_memory)
        if target:
            found = _search(source, fixed, target, smallest, largest, properties, settings)
            table = found.tried
        else:
            axes = dict(_named(text, "--vary takes NAME=FROM:TO:COUNT") for text in vary or [])
            if len(axes) < len(vary or []):
                raise InputError("--vary names one parameter twice; keep one.")
            plan = Plan(source, axes, fixed, {}, measures or None, properties, settings)
            try:
                plan.run()
            except KeyboardInterrupt:
                stopped = True
                print("interrupted; these are the points that were finished.", file=sys.stderr)
            table = plan.table()
    _print(table, found, json)
    if csv and table.points:
        table.to_csv(csv, bounds=bounds)
    if plot and table.points:
        from markov.plot.saving import save_sweep

        save_sweep(table, plot)
    if stopped:
        raise typer.Exit(_INTERRUPTED)


def _named(text: str, form: str) -> tuple[str, str]:
    name, equals, values = (part.strip() for part in text.partition("="))
    if not (name and equals and values):
        raise InputError(f"{form}, not {text!r}.")
    return name, values


def _search(
    source: Any,
    fixed: dict[str, str],
    target: str,
    smallest: str | None,
    largest: str | None,
    properties: list[str] | None,
    settings: Settings,
) -> Threshold:
    from markov.studies.study import fixed_values
    from markov.studies.thresholds import Search

    if not (parts := _TARGET.fullmatch(target.strip())):
        raise InputError(f"--target takes a measure, <= or >= and a number, as in 'loss<=1e-3', not {target!r}.")
    form = f"--smallest and --largest take {_RANGE}"
    name, ends = _named(smallest or largest or "", form)
    if ends.count(":") != 1:
        raise InputError(f"{form}, not {smallest or largest!r}.")
    measure, fixed = parts[1], fixed_values(fixed, {}, [name])
    if not properties and "=?" in measure.replace(" ", ""):
        properties = [measure]
    search = Search(source, name, ends.split(":"), fixed, measure, (parts[2], parts[3]), settings, properties)
    return search.find(smallest=bool(smallest))


def _print(table: Sweep, found: Threshold | None, json: bool) -> None:
    from markov.display.answers import print_json
    from markov.display.tables import plain, print_table
    from markov.studies import tables as report

    if json:
        print_json(report.threshold_json(found) if found else report.sweep_json(table))
    elif found:
        print(found)
    else:
        print_table(*report.cells(table))
        if failures := report.failures(table):
            print("", *map(plain, failures), sep="\n")
