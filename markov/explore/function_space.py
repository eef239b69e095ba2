"""The states of a model that is given as a Python function."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

from markov.arithmetic.operators import Fault, divide
from markov.arithmetic.values import Exact, exact_number, is_symbolic
from markov.errors import InputError
from markov.explore.limits import Limits
from markov.explore.rates import Row, check_row, is_edge
from markov.explore.search import search
from markov.explore.space import Move, Space, with_parameters
from markov.ground.program import Program
from markov.language.expressions import Expr
from markov.language.spec import ModelSpec

_NO_RULES = "has a @moves function, which must do the work of constraints itself; remove the constraint."


class FunctionMoves:
    """The checked moves of a @moves function, for exploration and simulation alike."""

    def __init__(self, spec: ModelSpec, values: Mapping[str, Any]) -> None:
        assert spec.function is not None
        if spec.constraints:
            raise InputError(f"model {spec.name!r} {_NO_RULES}")
        Program(spec, values)  # checks the invariants on parameters
        function, start = spec.function
        self._spec = spec
        self._function = with_parameters(function, values)
        self.start = start(SimpleNamespace(**values)) if callable(start) else start
        self.names: dict[str, None] = {}
        self.has_slack = False
        try:
            _check_hashable(self.start)
        except Fault as fault:
            raise InputError(f"the start: {fault}.") from None

    def __call__(self, state: Any) -> list[tuple[str, Exact, Any]]:
        moves = []
        where = "the moves function"
        try:
            for move in self._function(state) or ():
                if not isinstance(move, tuple | list) or len(move) != 3 or not isinstance(move[0], str):
                    raise Fault(f"it gave {move!r}; yield (rule name, rate, next state)")
                where = f"rule {move[0]!r}"
                self.names[move[0]] = None
                _check_hashable(move[2])
                if isinstance(move[1], Expr):
                    raise Fault(
                        f"{move[1]} has no value here; take the parameters as a second argument, and use p.name"
                    )
                if is_edge(rate := _rate(move[1])):
                    moves.append((move[0], rate, move[2]))
            where = "the moves function"
            if self._spec.kind == "dtmc":
                total = check_row([rate for _, rate, _ in moves], stay=self._spec.stay)
                if total != 1:
                    moves, self.has_slack = [(name, divide(rate, total), target) for name, rate, target in moves], True
        except InputError as fault:
            raise InputError(f"{where}, in state {state!r}: {str(fault).rstrip('.')}.") from fault.__cause__
        return moves


class FunctionSpace(Space):
    def __init__(self, spec: ModelSpec, values: Mapping[str, Any], limits: Limits) -> None:
        self._moves = FunctionMoves(spec, values)
        self._numbers, self._rows = search(
            [self._moves.start], lambda state: [(target, rate) for _, rate, target in self._moves(state)], limits
        )
        self._states = list(self._numbers)
        super().__init__(spec.kind, len(self._states), spec, values)
        self.rescaled_floats = self._moves.has_slack
        self.symbolic = any(is_symbolic(rate) for row in self._rows for rate in row.values())

    def state(self, number: int) -> Any:
        return self._states[number]

    def number(self, state: Any) -> int:
        try:
            return self._numbers[state]
        except (KeyError, TypeError):
            raise InputError(f"{state!r} is not a reachable state; pick one of chain.states.") from None

    def moves(self, number: int) -> list[Move]:
        source = self._states[number]
        return [Move(name, source, target, rate) for name, rate, target in self._moves(source)]

    def exact_rows(self) -> list[Row]:
        return self._rows

    def rule_names(self) -> Collection[str]:
        return self._moves.names


def _rate(value: Any) -> Exact:
    return _parsed(value) if isinstance(value, float | str) else exact_number(value, "the rate")


@lru_cache(maxsize=4096)
def _parsed(value: float | str) -> Exact:
    return exact_number(value, "the rate")


def _check_hashable(state: Any) -> None:
    try:
        hash(state)
    except TypeError:
        raise Fault(f"{state!r} cannot be a state, since it can change; use tuples and frozensets") from None
