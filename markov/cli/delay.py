"""markov delay"""

from __future__ import annotations

import time
from typing import Annotated

import typer

from markov.cli.running import build, check_output
from markov.errors import InputError
from markov.extend import options
from markov.extend.terminal import working

Of = Annotated[list[str] | None, typer.Option("--of", metavar="NAME", help="A delay that the model declares.")]
At = Annotated[list[str] | None, typer.Option("--at", metavar="T", help="Also give P(delay > T). Repeatable.")]
Quantile = Annotated[
    list[str] | None,
    typer.Option("--quantile", metavar="P", help="Also give the least t with P(delay <= t) >= P. Repeatable."),
]


def delay(
    model: options.ModelArgument,
    constants: options.Constants = None,
    of: Of = None,
    at: At = None,
    quantile: Quantile = None,
    exact: options.ExactMode = False,
    tol: options.Tolerance = 1e-9,
    plot: options.Plot = None,
    max_states: options.MaxStates = None,
    max_memory: options.MaxMemory = None,
    json: options.Json = False,
) -> None:
    """Give the mean, variance, tails and quantiles of a model's waiting times, with proved error bounds."""
    from markov.analysis.delays.law import delay_names
    from markov.analysis.delays.results import answered, asked
    from markov.api.loading import load
    from markov.api.model import Model, spec_of
    from markov.display.answers import answers_json, print_answers, print_json
    from markov.display.tables import plain
    from markov.explore.tagging.space import no_delays

    questions = asked(at or [], quantile or [])
    check_output(plot, model, picture=True)
    with working():
        source = load(model)
        if not isinstance(source, Model):
            raise InputError("a matrix has no customers to follow; declare a model with rules, and model.delay(...).")
        if not spec_of(source).delays:
            raise no_delays(spec_of(source))
        began = time.perf_counter()
        chain = build(source, constants, max_states, max_memory)
        built = time.perf_counter()
        law = chain.stationary(exact=exact, tol=tol)
        delays = [law.delay(name) for name in delay_names(law, of or ())]
        results = answered(delays, questions)
        seconds = {"build": built - began, "solve": time.perf_counter() - built}
    if json:
        print_json({"kind": chain.kind, "results": answers_json(results, {})["results"], "seconds": seconds})
    else:
        unit = ", in steps" * (chain.kind == "dtmc")
        print(f"{plain(source.name)}: delays{unit} (build {seconds['build']:.2f} s, solve {seconds['solve']:.2f} s)")
        print_answers(results, {})
    if plot:
        from markov.plot.saving import save_delays

        with working():
            save_delays(delays, plot)
