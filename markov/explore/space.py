"""A state space: numbered states, the moves between them, and quantities over them, whatever they came from."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from markov.arithmetic.distinct import Distinct
from markov.arithmetic.floats import UNIT, Floats
from markov.arithmetic.irrational import Approximation
from markov.arithmetic.operators import Fault
from markov.arithmetic.values import Exact, exact_number, is_symbolic, is_zero
from markov.errors import InputError, MarkovError, unknown
from markov.explore.rates import Row, Transitions, rounded, to_float
from markov.ground.calls import for_python
from markov.ground.closures import deep_recursion
from markov.ground.grounding import Grounder
from markov.ground.terms import Terms
from markov.language.expressions import Expr
from markov.language.spec import ModelSpec
from markov.solve.classes import Classes, classify


@dataclass(frozen=True)
class Move:
    """One firing of a rule. `indices` maps each draw and index that the rule mentions to the value it took."""

    rule: str
    source: Any
    target: Any
    rate: Exact
    indices: Mapping[Expr, int] = field(default_factory=dict, compare=False)


class Observable:
    """A quantity in every state. `at` gives its exact value, which for a marginal may be any hashable."""

    irrational = False

    def __init__(self, space: Space, at: Callable[[int], Any], label: str) -> None:
        self._space, self._at, self.label = space, at, label

    def at(self, numbers: Sequence[int], convert: Callable[[Any], Any] = lambda value: value) -> list[Any]:
        values: list[Any] = []
        with deep_recursion():
            try:
                values.extend(convert(self._at(number)) for number in numbers)
            except Fault as fault:
                raise InputError(
                    f"{self.label}, in state {self._space.state(numbers[len(values)])}: {fault}."
                ) from None
        return values

    def exact(self) -> list[Exact]:
        if self.irrational:
            raise InputError(f"{self.label} uses exp, log or a fractional power, so it has no exact rational value.")
        return self.at(range(len(self._space)), _number)

    def floats(self) -> tuple[Floats, float]:
        """The values, and a bound on their relative error."""
        return np.array(self.at(range(len(self._space)), _float), dtype=np.float64), UNIT * 1.01

    def groups(self) -> tuple[Any, list[Any]]:
        """The distinct values, after an array that gives each state's position among them."""
        positions, values, distinct = dict[Any, int](), list[Any](), Distinct()

        def position(value: Any) -> int:
            value = distinct.form(value) if type(value) is Approximation else _hashable(value)
            found = positions.setdefault(value.source if type(value) is Approximation else value, len(values))
            if found == len(values):
                values.append(value)
            return found

        return np.array(self.at(range(len(self._space)), position), dtype=np.int64), values


class Space(ABC):
    unbounded = False  # its states cannot be listed
    general = False  # a clock that is not phase-type runs in it, so it has no rates

    def __init__(self, kind: str, size: int, spec: ModelSpec | None = None, values: Mapping[str, Any] | None = None):
        self.kind, self.spec, self.values = kind, spec, dict(values or {})
        self.initial: dict[int, Exact] | None = {0: 1}
        self.symbolic = False  # a rate has a symbol in it
        self.irrational = False  # a rate has no exact form
        self.rescaled_floats = False  # a row that has been read was divided by its sum, which hides its floats
        self.state_sets: dict[str, Any] = {}  # masks by name, as a file of labels gives them
        self._size = size

    def __len__(self) -> int:
        return self._size

    @abstractmethod
    def state(self, number: int) -> Any: ...

    @abstractmethod
    def number(self, state: Any) -> int:
        """Raises InputError for a state that is not in the chain."""

    @abstractmethod
    def moves(self, number: int) -> list[Move]: ...

    @abstractmethod
    def exact_rows(self) -> list[Row]: ...

    @cached_property
    def rows(self) -> list[Row]:
        """Exact or symbolic rates, self-loops included."""
        if self.irrational:
            raise InputError(
                "a rate uses exp, log or a fractional power, so it has no exact form; leave out exact mode."
            )
        return self.exact_rows()

    @cached_property
    def transitions(self) -> Transitions:
        return rounded(self.exact_rows(), self.state)

    @cached_property
    def stateless(self) -> Grounder:
        """Grounds expressions of parameters and long-run statistics."""
        parameters = self.spec.parameters if self.spec else {}
        return Grounder(Terms(), {parameter: self.values[name] for name, parameter in parameters.items()}, None)

    @cached_property
    def graph(self) -> Any:
        """A CSR array with an entry for each edge between different states, even where rates are symbolic."""
        if not self.symbolic:
            return self.transitions.rates
        return rounded([dict.fromkeys(row, 1) for row in self.exact_rows()], self.state).rates

    @cached_property
    def classes(self) -> Classes:
        return classify(self.graph)

    def dense(self, weights: Row) -> Floats:
        vector = np.zeros(len(self))
        vector[list(weights)] = [to_float(weight) for weight in weights.values()]
        return vector

    def stays(self) -> Floats:
        """The rate or probability of a self-loop in each state, with what a DTMC leaves unsaid."""
        return self.rounded_stays()[0]

    def rounded_stays(self) -> tuple[Floats, float]:
        """`stays`, and a relative error that holds for them and for the rates."""
        if not (self.spec and self.spec.stay):
            return self.transitions.loops, self.transitions.error
        return np.array([to_float(stay) for stay in self.exact_stays()]), max(self.transitions.error, UNIT * 1.01)

    def exact_stays(self) -> list[Exact]:
        rows = self.exact_rows()
        rests = [1 - sum(row.values()) if self.spec and self.spec.stay else 0 for row in rows]
        return [rows[i].get(i, 0) + (rest if is_symbolic(rest) else max(rest, 0)) for i, rest in enumerate(rests)]

    def can_stay(self) -> Any:
        return np.array([not is_zero(stay) for stay in self.exact_stays()]) if self.symbolic else self.stays() > 0

    def require_rates(self) -> None:
        """Raises InputError, with the reason, if these states have no one set of rates between them."""
        return

    def is_named_state(self, mapping: Mapping[Any, Any]) -> bool:
        """Whether a mapping is one state, as {variable: value}, and not a distribution over states."""
        return False

    def observe(self, quantity: Expr) -> Observable:
        """A function of the state; for a `throughput`, the rate at which it accrues in each state."""
        if quantity.op == "throughput":
            return self._flow(quantity.data, self.observe(quantity.args[0]), str(quantity))
        if quantity.op == "python":
            function = with_parameters(quantity.data, self.values)
            return Observable(self, lambda number: function(self.state(number)), f"the function {quantity}")
        if not (term := self.stateless.term(quantity)).constant:
            raise InputError(f"this chain has no variables, so give {quantity} as a Python function of the state.")
        return Observable(self, lambda number: term.data, str(quantity))

    def rule_names(self) -> Collection[str]:
        return ()

    def _flow(self, rules: tuple[str, ...], weight: Observable, label: str) -> Observable:
        for name in rules:
            if name not in self.rule_names():
                raise unknown("rule", name, self.rule_names())

        def at(number: int) -> Exact:
            rates = [move.rate for move in self.moves(number) if move.rule in rules]
            return sum(rates) * _number(weight._at(number)) if rates else 0

        return Observable(self, at, label)


class States(Sequence[Any]):
    """The states of a chain, in the order of its matrix and of its distributions."""

    def __init__(self, space: Space) -> None:
        self._space = space

    def __len__(self) -> int:
        return len(self._space)

    def __getitem__(self, number: Any) -> Any:
        numbers: Any = range(len(self))[number]
        return self._space.state(numbers) if isinstance(numbers, int) else [self._space.state(each) for each in numbers]

    def __contains__(self, state: object) -> bool:
        try:
            return self.index(state) >= 0
        except InputError:
            return False

    def index(self, state: Any) -> int:  # type: ignore[override]
        """The position of a state. For a model with variables it may be given as {name: value}."""
        return self._space.number(state)

    def __repr__(self) -> str:
        return f"<{len(self):,} states: {'; '.join(map(str, self[:3]))}{'; ...' if len(self) > 3 else ''}>"


class _Parameters(SimpleNamespace):
    """`p.rate` or `p["rate"]`, as with the variables of a state."""

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(str(unknown("parameter", name, vars(self))))


def with_parameters(function: Callable[..., Any], values: Mapping[str, Any]) -> Callable[[Any], Any]:
    """A user's function of the state, which gets the parameters too if it takes two arguments."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        needed = 1
    else:
        needed = sum(
            p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD) for p in parameters
        )
    extra = (_Parameters(**for_python(values)),) if needed > 1 else ()

    def call(state: Any) -> Any:
        try:
            result = function(state, *extra)
            return list(result) if inspect.isgenerator(result) else result
        except (MarkovError, MemoryError):
            raise
        except Exception as error:
            raise Fault(f"it raised {type(error).__name__}: {str(error).rstrip('.')}; correct the function") from error

    return call


def _number(value: Any) -> Exact:
    try:
        return exact_number(int(value) if isinstance(value, bool | np.bool_) else value, "its value")
    except InputError as error:
        raise Fault(str(error).rstrip(".")) from None


def _float(value: Any) -> float:
    return to_float(_number(value))


def _hashable(value: Any) -> Any:
    try:
        hash(value)
    except TypeError:
        raise Fault(f"its value {value!r} cannot be a key of a distribution; use tuples in place of lists") from None
    return value
