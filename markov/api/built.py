"""A chain that is already built, such as a matrix file, as a model that can be simulated."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from markov.api.chain import Chain
from markov.api.model import CTMC, DTMC, Model
from markov.errors import InputError


def as_model(chain: Chain, name: str) -> Model:
    """Its one result is the distribution `state`."""
    space = chain._space
    rates, starts = space.transitions.rates, list(space.initial or ())
    if len(starts) != 1:
        closed = chain.classes(closed=True)
        if len(closed) > 1:
            raise InputError(
                f"the chain has {len(closed):,} closed classes, so its long run depends on where it starts; name one "
                "state with --initial."
            )
        starts = [int(closed[0][0])]
    model = CTMC(name) if chain.kind == "ctmc" else DTMC(name, stay=True)

    @model.moves(start=starts[0])
    def moves(number: int) -> Iterator[tuple[str, float, int]]:
        row = slice(rates.indptr[number], rates.indptr[number + 1])
        for rate, target in zip(rates.data[row].tolist(), rates.indices[row].tolist(), strict=True):
            yield "move", rate, target

    def label(number: int) -> Any:
        state = space.state(number)
        return state if isinstance(state, int) else str(state)

    model.distribution("state", label)
    return model
