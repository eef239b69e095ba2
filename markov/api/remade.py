"""Any chain as a model, so that it can be built again, where that has a meaning, with other values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from markov.api.chain import Chain, LumpedChain, space_of
from markov.api.model import Model, model_of, spec_of
from markov.arithmetic.values import is_symbolic, tidy
from markov.errors import InputError
from markov.explore.limits import Limits
from markov.explore.matrix_space import MatrixSpace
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


class _Matrix(Model):
    """A chain that has no model, as a model whose parameters are its symbols."""

    def __init__(self, chain: Chain) -> None:
        super().__init__("chain")
        self._chain = chain
        rates = [rate for row in space_of(chain).rows for rate in row.values()] if space_of(chain).symbolic else []
        self._symbols = sorted({x for rate in rates if is_symbolic(rate) for x in rate.free_symbols}, key=str)
        for rank, symbol in enumerate(self._symbols):
            if str(symbol) in self._spec.parameters:
                raise InputError(f"two different symbols of the matrix are called {symbol}; rename one.")
            sign = "-" if symbol.is_nonpositive else ""
            self.parameter(str(symbol), f"{sign}1/{len(self._symbols) + rank + 2}")

    def build(self, parameters: Mapping[str, object] | None = None, /, **options: Any) -> Chain:
        """The matrix with these values in place of its symbols."""
        if not self._symbols:
            return self._chain
        values, space = self._spec.bind(parameters or {}), space_of(self._chain)
        Program(self._spec, values)  # checks the invariants
        point = {symbol: values[str(symbol)] for symbol in self._symbols}
        entries = [
            (i, j, tidy(rate.subs(point, simultaneous=True)) if is_symbolic(rate) else rate)
            for i, row in enumerate(space.rows)
            for j, rate in row.items()
        ]
        chain = Chain(MatrixSpace.from_entries(len(space), entries, space.kind, self._chain.states))
        space_of(chain).values = values
        return chain


def model_behind(chain: Chain) -> Model:
    """The model that builds a chain as it is, be it lumped, truncated or a matrix."""
    space = space_of(chain)
    if space.spec is None or not (space.spec.variables or space.spec.function):  # a matrix file may have rewards
        return _Matrix(chain)
    if isinstance(chain, LumpedChain):
        return Remade(chain, "lumped")
    if isinstance(space, RuleSpace) and space.program.alteration:
        return Remade(chain, "truncated")
    return model_of(space.spec)
