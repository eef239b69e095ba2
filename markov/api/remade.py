"""Any chain as a model, so that it can be built again, where that has a meaning, with other values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from markov.api.chain import Chain, LumpedChain, space_of
from markov.api.model import Model, model_of, spec_of
from markov.errors import InputError
from markov.explore.limits import Limits
from markov.explore.rule_space import RuleSpace, explore
from markov.ground.program import Program


class Remade(Model):
    """It builds a chain that was lumped or truncated, as `origin` says, and not the one that its rules declare."""

    def __init__(self, chain: Chain, origin: str) -> None:
        space = space_of(chain)
        assert space.spec is not None
        self._spec, self._chain, self.origin = replace(space.spec), chain, origin

    def build(self, parameters: Mapping[str, object] | None = None, /, **options: Any) -> Chain:
        """The chain at these values. A lumped chain has only those that it was built with."""
        space, spec = space_of(self._chain), spec_of(self)
        values = spec.bind({**space.values, **(parameters or {})})
        program = Program(spec, values)  # checks the invariants
        if values == space.values:
            return self._chain
        if not (isinstance(space, RuleSpace) and space.program.alteration):
            raise InputError(
                f"a {self.origin} chain keeps the numbers that it was built with; build the model with numbers for "
                "all its parameters, and make the chain from that."
            )
        return Chain(explore(space.program.alteration(program), Limits.given(options.get("max_states"), None)))


def model_behind(chain: Chain) -> Model | None:
    """The model that builds a chain as it is, be it lumped or truncated. A matrix has none."""
    space = space_of(chain)
    if space.spec is None:
        return None
    if isinstance(chain, LumpedChain):
        return Remade(chain, "lumped")
    if isinstance(space, RuleSpace) and space.program.alteration:
        return Remade(chain, "truncated")
    return model_of(space.spec)
