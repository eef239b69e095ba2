"""The states of a model with a general clock. They can be listed and observed, and have no rates."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, NoReturn

from markov.errors import InputError
from markov.explore.space import Observable, Space
from markov.ground.clocks import not_markov
from markov.ground.layout import Flat
from markov.language.expressions import Expr
from markov.regenerative.process import Process


class ClockSpace(Space):
    """It is no `RuleSpace`, so that nothing can take the rules of the stand-in for those of the model."""

    general = True

    def __init__(self, process: Process, flats: Sequence[Flat] | None) -> None:
        """Without `flats` it is all of an unbounded model."""
        self._program, self.flats, self.unbounded = process.program, flats or (), flats is None
        super().__init__("ctmc", len(self.flats), self._program.spec, self._program.values)
        self.process, self.stateless = process, self._program.stateless
        self._listed = process.moves.dwelling(self.flats)

    def __len__(self) -> int:
        return self.require_rates() if self.unbounded else len(self.flats)

    def state(self, number: int) -> Any:
        return self._program.layout.decode(self.flats[number] if self.flats else self._program.starts[0])

    def number(self, state: Any) -> int:
        if (flat := self.flat_of(state)) not in self._numbers:
            if self.unbounded:
                self.require_rates()
            raise InputError(
                f"the state {self._program.layout.decode(flat)} is not reachable; pick one of chain.states."
            )
        return self._numbers[flat]

    def flat_of(self, state: Any) -> Flat:
        if not hasattr(state, "keys"):
            raise InputError(f"give a state as {{variable: value}} or as one of chain.states, not as {state!r}.")
        return self._program.layout.encode(state)

    def observe(self, quantity: Expr) -> Observable:
        return self.require_rates() if quantity.op == "throughput" else self._listed.observe(quantity)

    def is_named_state(self, mapping: Mapping[Any, Any]) -> bool:
        return self._listed.is_named_state(mapping)

    def rule_names(self) -> Collection[str]:
        return self._listed.rule_names()

    def require_rates(self) -> NoReturn:
        process = self.process
        for state in process.states or process.window(1):
            if (cell := process.outflow(state).cell) is not None:
                raise not_markov(self._program, process.moves.clocks[cell], self._program.layout.decode(state))
        raise not_markov(self._program)

    def moves(self, number: int) -> NoReturn:
        self.require_rates()

    def exact_rows(self) -> NoReturn:
        self.require_rates()

    @cached_property
    def _numbers(self) -> dict[Flat, int]:
        return {flat: number for number, flat in enumerate(self.flats)}
