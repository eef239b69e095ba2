"""Chains that are spread over the ranks of an MPI job. Every rank makes the same calls, in the same order."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from markov.api.model import Model
    from markov.distributed.chain import DistributedChain

__all__ = ["build"]


def build(
    model: Model,
    parameters: Mapping[str, object] | None = None,
    /,
    *,
    max_states: int | None = None,
    max_memory: int | str | None = None,
    **values: object,
) -> DistributedChain:
    """Like `model.build`, but each rank keeps a share of the states. `max_memory` is for one rank."""
    from markov.distributed.ranks import world  # first, since it says what to install

    with world.together():
        from markov.distributed.chain import DistributedChain

        return DistributedChain(model, parameters, values, max_states, max_memory)
