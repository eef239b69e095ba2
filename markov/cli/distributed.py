"""`markov solve --distributed`. Every rank runs this, and rank 0 alone prints."""

from __future__ import annotations

import os
import sys
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, cast

from markov.display.tables import plain
from markov.distributed import build
from markov.distributed.ranks import world
from markov.errors import InputError, MarkovError
from markov.extend.options import parse_constants
from markov.extend.terminal import working

if TYPE_CHECKING:
    from markov.api.model import Model


def solve_distributed(
    model: str,
    constants: list[str] | None,
    properties: list[str] | None,
    only: list[str] | None,
    tol: float,
    solver: str | None,
    states: bool,
    limits: tuple[Any, Any],
    json: bool,
    unsupported: Mapping[str, bool],
) -> None:
    with _reported_once():
        from markov.api.loading import load
        from markov.cli.asking import Questions
        from markov.cli.distributed_report import DistributedReport
        from markov.distributed.properties import answer, as_measure

        for flag in (flag for flag, given in unsupported.items() if given):
            raise InputError(f"{flag} does not work with --distributed; leave out one of the two.")
        if only and not properties:
            raise InputError("--only picks from a file of properties; give that file with -p.")
        with _results_kept_clean(), working():
            source, chosen = load(model), []
            if properties:
                questions = Questions(source, properties, only or [], constants)
                constants, chosen = questions.rest, questions._chosen or []
            for question in chosen:  # a refusal should cost no time
                as_measure(question)
            began = time.perf_counter()
            chain: Any = build(
                cast("Model", source), parse_constants(constants), max_states=limits[0], max_memory=limits[1]
            )
            built = time.perf_counter()
            law = chain.stationary(tol=tol, solver=solver)
            results = {question.name: answer(law, question) for question in chosen} or law.results()
            report = DistributedReport(chain, law, results, {} if chosen else law.distributions(), states)
            report.seconds = {"build": built - began, "solve": time.perf_counter() - built}
        report.print(json)


@contextmanager
def _reported_once() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore" if world.rank else None), world.together():
            yield
    except MarkovError as error:
        if not world.rank:
            print(f"error: {plain(error)}", file=sys.stderr, flush=True)
        world.comm.Barrier()  # mpiexec ends every rank once one has failed, perhaps before it has spoken
        sys.exit(2 if isinstance(error, InputError) else 3)


@contextmanager
def _results_kept_clean() -> Iterator[None]:
    """PETSc prints what options such as -ksp_monitor ask for on standard output, from C."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
