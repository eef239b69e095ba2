"""markov simulate"""

from __future__ import annotations

import time
from typing import Annotated

import typer

from markov.cli.delay import At, Of, Quantile
from markov.cli.running import build
from markov.errors import InputError
from markov.extend import options
from markov.extend.terminal import working

Events = Annotated[
    str | None,
    typer.Option("--events", metavar="N", help="Moves to simulate in all. [default: 1e7, or 1e6 for Python moves]"),
]


def simulate(
    model: options.ModelArgument,
    constants: options.Constants = None,
    seed: Annotated[int | None, typer.Option("--seed", metavar="N", help="Makes the run repeatable.")] = None,
    events: Events = None,
    confidence: Annotated[float, typer.Option("--confidence", metavar="X", help="Of each interval.")] = 0.95,
    of: Of = None,
    at: At = None,
    quantile: Quantile = None,
    kind: options.Kind = None,
    normalise: options.Normalise = False,
    initial: options.Initial = None,
    json: options.Json = False,
) -> None:
    """Estimate a model's long-run measures and delays by simulation, with confidence intervals."""
    from markov.analysis.delays.results import answered, asked
    from markov.api.loading import load, start_at
    from markov.api.model import Model
    from markov.display.answers import answers_json, print_answers, print_json
    from markov.display.tables import plain
    from markov.simulation.replications import REPLICATIONS, simulated_delays

    questions = asked(at or [], quantile or [])
    with working():
        source = load(model, kind=kind, normalise=normalise)
        if not isinstance(source, Model):
            from markov.api.built import as_model

            chain = build(source, constants)
            if initial is not None:
                start_at(chain, initial)
            source = as_model(chain, model)
        elif initial is not None:
            raise InputError("a model is simulated from its own start; change its start=, and leave out --initial.")
        began = time.perf_counter()
        run = source.simulate(options.parse_constants(constants), events=events, seed=seed, confidence=confidence)
        results = run.results() | answered(simulated_delays(run, of or ()) if of or at or quantile else [], questions)
        seconds = time.perf_counter() - began
    if json:
        fields = {"kind": source.kind, "estimate": True, "seed": run.seed, "events": run.events}
        fields |= {"replications": REPLICATIONS, "confidence": run.confidence}
        print_json(fields | answers_json(results, run.distributions()) | {"seconds": {"simulate": seconds}})
        return
    print(f"{plain(source.name)}: {run.events:,} events in {REPLICATIONS} replications, seed {run.seed}")
    print(f"Estimated by simulation, with {100 * run.confidence:g}% confidence intervals ({seconds:.2f} s)")
    print_answers(results, run.distributions())
