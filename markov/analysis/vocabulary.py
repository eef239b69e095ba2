"""What the names in a property mean for one model, or for a chain that has none."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from markov.errors import InputError, unknown
from markov.language.expressions import Expr, Typed, as_expr, walk
from markov.language.measures import as_quantity, mean
from markov.language.spec import ModelSpec
from markov.language.variables import Array, Cell

if TYPE_CHECKING:
    from markov.explore.space import Space

STATISTICS = ("mean", "throughput")
_CONDITIONS = frozenset({"eq", "ne", "lt", "le", "gt", "ge", "and", "or", "not", "holds", "nonzero"})
_WHOLE = frozenset({"floor", "floordiv", "length", "index", "extent"})
_CLOSED = frozenset({"add", "neg", "mul", "min", "max", "mod", "pow", "where", "lookup", "require", "fold"})


class Vocabulary:
    """Beside PRISM's own: the items of an array as `queue_0`, the length of a sequence, distributions and measures."""

    def __init__(self, spec: ModelSpec | None, space: Space | None = None) -> None:
        self._spec = spec = spec or ModelSpec()
        self.parameters, self.properties = spec.parameters, spec.properties
        self._space = space if not spec.variables else None
        self._types: dict[Expr, str] = {}
        self.names = {name: expr for name, expr in spec.distributions.items() if not _is_random(expr)}
        self.names |= spec.formulas
        for name, parameter in spec.parameters.items():
            if parameter.kind in ("number", "integer", "boolean", "choice"):
                self.names[name] = Expr("parameter", data=parameter, names=parameter.choices or None)
        for name, variable in spec.variables.items():
            if variable.shape == "scalar":
                self.names[name] = Cell(variable, "", as_expr(0), present=True)
            elif variable.shape == "sequence":
                self.names[name] = Expr("length", data=variable)
        self._grids = {name for name, variable in spec.variables.items() if variable.shape == "arrays"}
        if self._space is not None:
            self._add_fields(self._space.state(0))
        self.labels = {"init": Expr("initial"), "deadlock": Expr("deadlock")}
        for name, members in (space.state_sets if space is not None else {}).items():
            self.labels[name] = self.labels["init"] if name == "init" else Expr("states", data=members)
        for name, condition in spec.labels.items():
            self.labels[name] = condition if condition.op == "python" else Expr("holds", condition)

    def name(self, name: str) -> Typed | None:
        expr = self.names.get(name)
        if expr is None and (item := re.fullmatch(r"(.+)_([0-9]{1,9})", name)):
            variable = self._spec.variables.get(item[1])
            expr = Array(variable)[int(item[2])] if variable and variable.shape == "array" else None
            if (row := re.fullmatch(r"(.+)_([0-9]{1,9})", item[1])) and row[1] in self._grids:
                expr = self._spec.handle(row[1])[int(row[2]), int(item[2])]
        return None if expr is None else (expr, self._type(expr))

    def hint(self, name: str, *, quoted: bool) -> str | None:
        """How to write something that exists, but is not a plain name. `quoted` says that the properties declare it."""
        if (variable := self._spec.variables.get(name)) and variable.shape == "array":
            return f"it is an array, so write its items as {name}_0, {name}_1 and so on"
        if name in self._grids:
            return f"it is an array, so write its items as {name}_0_0, {name}_0_1 and so on"
        if quoted or name in self.labels or self._spec.measure(name) is not None:
            return f'write a label, a measure or a reward structure in double quotes, as "{name}"'
        return None

    def quoted(self, name: str, *, as_states: bool, others: Iterable[str]) -> Typed:
        """A label, a measure or a state. Where states are wanted, `probability(condition)` stands for its condition."""
        if name in self.labels:
            return self.labels[name], "bool"
        if (measure := self._spec.measure(name)) is not None:
            if as_states and measure.op == "mean" and measure.args[0].op in ("holds", "python"):
                return measure.args[0], "bool"
            return measure, "bool" if measure.op in _CONDITIONS else "double"
        states = (
            [str(self._space.state(number)) for number in range(len(self._space))] if self._space is not None else []
        )
        if name in states:
            return Expr("states", data=[number for number, text in enumerate(states) if text == name]), "bool"
        raise unknown("label", name, [*self.labels, *self._spec.measures, *others, *states[:1000]])

    def reward(self, key: str | int) -> list[Expr]:
        """A reward, by name or counted from 1, as the means and throughputs that add up to it."""
        named = self._spec.measure(key)
        rewards = self._spec.measures if named is None else {str(key): named}
        if isinstance(key, int):
            if not 1 <= key <= len(rewards):
                raise InputError(f"there is no reward structure number {key}; the model has {len(rewards)}.")
            key = list(rewards)[key - 1]
        if key not in rewards and key not in self.names:
            raise unknown("reward structure", key, rewards)
        parts = as_reward(rewards[key] if key in rewards else mean(self.names[key]))
        if parts is None:
            raise InputError(f'the measure "{key}" is not a sum of means and throughputs; ask for "{key}" by itself.')
        return parts

    def _add_fields(self, example: Any) -> None:
        """States that are not declared may still have fields, or be numbers."""
        if hasattr(example, "keys"):
            fields = {key: (example[key], lambda state, key=key: state[key]) for key in example.keys()}  # noqa: SIM118
        else:
            keys = getattr(example, "_fields", None) or getattr(example, "__dataclass_fields__", ())
            fields = {key: (getattr(example, key), lambda state, key=key: getattr(state, key)) for key in keys}
        fields.setdefault("state", (example, lambda state, key=None: state))
        for key, (value, read) in fields.items():
            if isinstance(value, int) and key not in self.names:
                self.names[key] = as_quantity(read)
                self._types[self.names[key]] = "bool" if isinstance(value, bool) else "int"

    def _type(self, expr: Expr) -> str:
        if expr not in self._types:
            op, data, kind = expr.op, expr.data, "double"
            if op in _CONDITIONS or op in _WHOLE:
                kind = "bool" if op in _CONDITIONS else "int"
            elif op == "const":
                kind = {bool: "bool", int: "int"}.get(type(data), "double")
            elif op == "parameter":
                kind = {"boolean": "bool", "integer": "int"}.get(data.kind, "double")
            elif op == "load":
                kind = "bool" if data[0].fields[data[1]].boolean else "int"
            elif op in _CLOSED:
                chooses = op in ("where", "lookup", "require", "fold")
                kinds = {self._type(arg) for arg in expr.args[chooses:]}  # the first argument only chooses
                kind = "double" if "double" in kinds else "bool" if chooses and kinds == {"bool"} else "int"
            self._types[expr] = kind
        return self._types[expr]


def _is_random(expr: Expr) -> bool:
    return any(part.op in ("total", "seen") for part in walk(expr))


def is_plain(expr: Expr) -> bool:
    """Whether an expression is a function of the state that the language alone defines."""
    return not _is_random(expr) and expr.op != "python"


def _is_fixed(expr: Expr) -> bool:
    return not any(part.op in STATISTICS for part in walk(expr))


def as_reward(measure: Expr) -> list[Expr] | None:
    """Means and throughputs that add up to a measure, if there are any."""
    op, args = measure.op, measure.args
    if op in STATISTICS or _is_fixed(measure):
        return [measure if op in STATISTICS else mean(measure)]
    varying = [arg for arg in args if not _is_fixed(arg)]
    if op not in ("add", "neg") and not (
        len(varying) == 1 and (op == "mul" or (op == "div" and varying[0] is args[0]))
    ):
        return None
    result = []
    for arg in args if op == "add" else varying:
        if (parts := as_reward(arg)) is None or (op != "add" and any(p.args[0].op == "python" for p in parts)):
            return None
        for part in parts:
            scaled = Expr(op, *[part.args[0] if other is arg else other for other in args])
            result.append(part if op == "add" else Expr(part.op, scaled, data=part.data))
    return result
