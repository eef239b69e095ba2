"""markov bench"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

from markov.cli.running import check_output
from markov.cli.sweep import _INTERRUPTED, _named
from markov.errors import InputError
from markov.extend import options
from markov.extend.terminal import working


def bench(
    models: Annotated[
        list[str] | None,
        typer.Argument(metavar="[MODEL]...", help="Problems of the gallery, or any models. [default: the gallery]"),
    ] = None,
    constants: options.Constants = None,
    solvers: Annotated[
        list[str] | None,
        typer.Option("--solver", metavar="NAME", help="A solver, or your own as FILE.py:NAME. [default: all]"),
    ] = None,
    sizes: Annotated[
        list[str] | None,
        typer.Option("--size", metavar="N,...", help="Rough numbers of states for the gallery. [default: 1e4]"),
    ] = None,
    vary: Annotated[
        list[str] | None, typer.Option("--vary", metavar="NAME=1,2,5", help="Values of a parameter, as in sweep.")
    ] = None,
    time: Annotated[
        str | None, typer.Option("--time", metavar="T", help="Compare transient methods, on the distribution at T.")
    ] = None,
    tol: options.Tolerance = 1e-9,
    time_limit: Annotated[float, typer.Option("--time-limit", metavar="SECONDS", help="For each run.")] = 10,
    max_memory: Annotated[
        str | None,
        typer.Option("--max-memory", metavar="SIZE", help="For each run, as in 2GB. [default: 80% of what is free]"),
    ] = None,
    max_states: options.MaxStates = None,
    kind: options.Kind = None,
    normalise: options.Normalise = False,
    initial: options.Initial = None,
    csv: Annotated[Path | None, typer.Option("--csv", metavar="FILE", help="Save the table.")] = None,
    convergence: Annotated[
        Path | None, typer.Option("--plot-convergence", metavar="FILE", help="Draw residuals against iterations.")
    ] = None,
    scaling: Annotated[
        Path | None, typer.Option("--plot-scaling", metavar="FILE", help="Draw time and memory against states.")
    ] = None,
    list_gallery: Annotated[bool, typer.Option("--list", help="List the gallery and the solvers, and stop.")] = False,
    json: options.Json = False,
) -> None:
    """Compare solvers on models, matrix files, or a gallery of problems with known answers."""
    from markov.bench.plan import Plan, cases, default_models
    from markov.bench.results import Benchmark
    from markov.display.answers import print_json

    if list_gallery:
        _list(json)
        return
    for source in [*(models or [""]), *(solvers or [])]:
        for path, is_picture in ((csv, False), (convergence, True), (scaling, True)):
            check_output(path, source, picture=is_picture)
    outputs = [path.resolve() for path in (csv, convergence, scaling) if path]
    if len(set(outputs)) < len(outputs):
        raise InputError("two outputs have the same name; give each a file of its own.")
    axes = dict(_named(text, "--vary takes NAME=1,2,5") for text in vary or [])
    if len(axes) < len(vary or []):
        raise InputError("--vary names one parameter twice; keep one.")
    counts, stopped = ",".join(sizes).split(",") if sizes else None, False
    with working():
        values = options.parse_constants(constants)
        chosen = cases(models or default_models(time), counts, values, axes, kind, initial, normalise)
        plan = Plan(chosen, solvers or None, tol, time_limit, max_memory, max_states, time)
        try:
            plan.run()
        except KeyboardInterrupt:
            stopped = True
            print("interrupted; these are the runs that were finished.", file=sys.stderr)
    result = Benchmark(plan.rows)
    if json:
        print_json(result.to_dict())
    else:
        print(result)
    for path, save in ((csv, result.to_csv), (convergence, result.plot_convergence), (scaling, result.plot_scaling)):
        if path and result.rows:
            save(path)
    if stopped:
        raise typer.Exit(_INTERRUPTED)


def _list(json: bool) -> None:
    from markov.bench.gallery import gallery
    from markov.display.answers import print_json
    from markov.display.tables import print_table
    from markov.solve.solvers import SOLVERS
    from markov.solve.transient_methods import METHODS

    problems = {name: problem.model.about for name, problem in gallery().items()}
    if json:
        print_json({"gallery": problems, "solvers": list(SOLVERS), "transient_methods": list(METHODS)})
    else:
        print("Solvers:", ", ".join(SOLVERS))
        print("Transient methods, for --time:", ", ".join(METHODS))
        print_table(["problem", "about"], problems.items())
