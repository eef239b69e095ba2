"""markov formula"""

import time
from typing import Annotated

import typer

from markov.extend import options, working

_NAMES = "lcfs_batch, lcfs_finite_source, slotted_lcfs, slotted_fcfs, gi_m_m_batch or shared_buffer_tandem."


def formula(
    name: Annotated[str, typer.Argument(metavar="NAME", help=_NAMES, show_default=False)],
    constants: options.Constants = None,
    exact: options.ExactMode = False,
    json: options.Json = False,
) -> None:
    """Evaluate the closed form of a queue, without building its chain."""
    from closedform.formulas.catalogue import evaluate
    from markov.extend import answers_json, print_answers, print_json

    began = time.perf_counter()
    with working():
        answer = evaluate(name, options.parse_constants(constants), exact)
    if json:
        fields = answers_json(answer.results, answer.distributions)
        print_json(
            {"formula": name, **fields, "notes": answer.notes, "seconds": {"solve": time.perf_counter() - began}}
        )
        return
    print_answers(answer.results, answer.distributions)
    for note in answer.notes:
        print(f"\n{note}")
