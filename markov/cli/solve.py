"""markov solve"""

from __future__ import annotations

import time
from typing import Annotated

import typer

from markov import progress
from markov.cli.running import build, check_output, chosen_solver
from markov.errors import InputError
from markov.extend import options
from markov.extend.terminal import working


def solve(
    model: options.ModelArgument,
    constants: options.Constants = None,
    properties: options.Properties = None,
    only: options.Only = None,
    exact: options.ExactMode = False,
    tol: options.Tolerance = 1e-9,
    solver: options.SolverName = None,
    states: Annotated[bool, typer.Option("--states", help="Also give the probability of every state.")] = False,
    plot: options.Plot = None,
    kind: options.Kind = None,
    normalise: options.Normalise = False,
    initial: options.Initial = None,
    max_states: options.MaxStates = None,
    max_memory: options.MaxMemory = None,
    distributed: Annotated[
        bool, typer.Option("--distributed", help="Spread the chain over the ranks of mpiexec, and solve with PETSc.")
    ] = False,
    json: options.Json = False,
) -> None:
    """Solve a model for its long-run measures or for PRISM properties, with proved error bounds."""
    if distributed:
        from markov.cli.distributed import solve_distributed

        unsupported = {"--exact": exact, "--kind": kind is not None, "--initial": initial is not None}
        unsupported["--normalise"] = normalise
        limits = max_states, max_memory
        solve_distributed(model, constants, properties, only, tol, solver, states, limits, json, unsupported)
        return
    from markov.api.chain import space_of
    from markov.api.loading import load, start_at
    from markov.api.model import Model, spec_of
    from markov.cli.solution import Report
    from markov.formats.prism.source import has_properties

    check_output(plot, model, picture=True)
    with working(), chosen_solver(solver) as method:
        source = load(model, kind=kind, normalise=normalise, max_memory=max_memory)
        questions = None
        if not properties and isinstance(source, Model) and has_properties(spec_of(source).properties):
            properties = [model]
        if properties:
            from markov.cli.asking import Questions

            questions = Questions(source, properties, only or [], constants)
            constants = questions.rest
        elif only:
            raise InputError("--only picks from a file of properties; give that file with -p.")
        began = time.perf_counter()
        chain = build(source, constants, max_states, max_memory)
        if initial is not None:
            start_at(chain, initial)
        built = time.perf_counter()
        if questions:
            report = questions.report(chain, states, exact, tol, method)
        else:
            progress.report("solving" if space_of(chain).unbounded else f"solving: {len(chain):,} states")
            law = chain.stationary(exact=exact, tol=tol, solver=method)
            progress.report("computing the measures")
            report = Report(chain, law, law.results(), law.distributions(), states)
        report.seconds = {"build": built - began, "solve": time.perf_counter() - built}
    report.print(json)
    if plot:
        from markov.plot.saving import save_law

        with working():
            save_law(chain, report.law or chain.stationary(exact=exact, tol=tol, solver=method), plot)
    if questions:
        questions.finish()
