"""The flat state: a tuple of integers, and the way between it and the values of variables."""

from __future__ import annotations

import re
from collections import namedtuple
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from markov.errors import InputError, LimitError, unknown
from markov.ground.terms import WORD, Column
from markov.language.expressions import Expr
from markov.language.parameters import Table
from markov.language.variables import LEVEL_TOP, Domain, Variable

Flat = tuple[int, ...]
_MOST_CELLS = 1_000_000


class State:
    """The values of a model's variables, as attributes or by name. Arrays and sequences are tuples."""

    __slots__ = ("_values",)

    def __init__(self, values: dict[str, Any]) -> None:
        self._values = values

    def keys(self) -> Iterable[str]:
        return self._values.keys()

    def __getitem__(self, name: str) -> Any:
        """The value of a variable, or with a name such as "q[0]" one item or row of it."""
        if name in self._values:
            return self._values[name]
        if item := re.fullmatch(r"(.+)\[([0-9]{1,9})\]", str(name)):
            with suppress(LookupError, TypeError):
                return self._values[item[1]][int(item[2])]
        raise unknown("variable", name, self._values)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._values:
            raise AttributeError(str(unknown("variable", name, () if name.startswith("_") else self._values)))
        return self._values[name]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, State) and self._values == other._values

    def __hash__(self) -> int:
        return hash(tuple(self._values.values()))

    def __repr__(self) -> str:
        return ", ".join(f"{name}={_text(value)}" for name, value in self._values.items())


class Layout:
    """Gives each variable its columns. The unused cells of a sequence hold their lowest value.

    A variable with rows becomes a plain array or sequence for each, and `variables` lists those in its place.
    """

    def __init__(
        self,
        variables: Iterable[Variable],
        whole: Callable[[Expr, str], int],
        hidden: Collection[Variable] = (),
        endless: Collection[Variable] = (),
    ) -> None:
        """A state does not show the `hidden` variables. The `endless` ones have no upper end, like levels."""
        self._endless = endless
        declared = list(variables)
        self.rows = {variable: _rows(variable, whole) for variable in declared if variable.rows is not None}
        self.variables = [plain for variable in declared for plain in self.rows.get(variable, [variable])]
        self._shown = [variable for variable in declared if variable not in hidden]
        self.columns: list[Column] = []
        self.fields: dict[Variable, dict[str, Column]] = {}
        self.lengths: dict[Variable, Column] = {}
        self.cells = 0
        self._whole = whole
        self._records: dict[Variable, Any] = {}
        for variable in self.variables:
            self._place(variable)

    def start(self) -> Flat:
        cells = [column.low for column in self.columns for _ in range(column.size)]
        for variable in self.variables:
            what = f"the start of {variable.name!r}"
            if variable.shape == "sequence":
                _store(cells, self.lengths[variable], 0, len(variable.start), what)
            for name, column in self.fields[variable].items():
                for position, value in _starts(variable, name, column.size).items():
                    _store(cells, column, position, self._whole(value, what), what)
        return tuple(cells)

    def decode(self, flat: Sequence[int]) -> State:
        return State({variable.name: self._decode_variable(flat, variable) for variable in self._shown})

    def _decode_variable(self, flat: Sequence[int], variable: Variable) -> Any:
        if variable.rows is not None:
            return tuple([self._decode_variable(flat, row) for row in self.rows[variable]])
        count = flat[self.lengths[variable].base] if variable.shape == "sequence" else None
        parts = [
            _values(variable.fields[name], flat[column.base : column.base + (column.size if count is None else count)])
            for name, column in self.fields[variable].items()
        ]
        if count is not None:
            return tuple(map(self._records[variable], *parts))
        return parts[0][0] if variable.shape == "scalar" else tuple(parts[0])

    def encode(self, state: State | Mapping[str, Any]) -> Flat:
        given = dict(state)
        names = [variable.name for variable in self._shown]
        for name in given:
            if name not in names:
                raise unknown("variable", name, names)
        cells = [column.low for column in self.columns for _ in range(column.size)]
        for variable in self._shown:
            if variable.name not in given:
                raise InputError(f"the state lacks {variable.name!r}; give a value for each of {', '.join(names)}.")
            try:
                self._encode_variable(cells, variable, given[variable.name])
            except (TypeError, KeyError, IndexError):
                raise InputError(f"{given[variable.name]!r} is not a value of {variable.name!r}.") from None
        return tuple(cells)

    def _encode_variable(self, cells: list[int], variable: Variable, value: Any) -> None:
        items = [value] if variable.shape == "scalar" else list(value)
        if variable.rows is not None:
            for position in range(max(len(items), len(self.rows[variable]))):
                self._encode_variable(cells, self.rows[variable][position], items[position])
            return
        if variable.shape == "sequence":
            _store(cells, self.lengths[variable], 0, len(items), "the state")
        elif len(items) != self.fields[variable][""].size:
            raise IndexError
        for rank, (name, column) in enumerate(self.fields[variable].items()):
            names = variable.fields[name].names
            for position, item in enumerate(items):
                cell = item if not name else item[name] if isinstance(item, Mapping) else item[rank]
                if names and cell not in names:
                    raise unknown("value", cell, names)
                _store(cells, column, position, names.index(cell) if names else cell, "the state")

    def _place(self, variable: Variable) -> None:
        size = self._whole(variable.size, f"the length of {variable.name!r}")
        if size < 0:
            raise InputError(f"the length of {variable.name!r}, {variable.size}, is {size}; make it 0 or more.")
        if variable.shape == "sequence":
            self.lengths[variable] = self._column(variable.name, 1, 0, size, "length")
            self._records[variable] = namedtuple("Entry", list(variable.fields))
        self.fields[variable] = {}
        for name, domain in variable.fields.items():
            label = f"{variable.name}.{name}" if name else variable.name
            low, high = (self._whole(bound, f"each end of the range of {label}") for bound in (domain.low, domain.high))
            high = LEVEL_TOP if variable in self._endless else high
            if low > high and size:
                raise InputError(f"the range of {label}, {domain}, is {low}..{high}, which is empty; widen it.")
            if max(-low, high, high - low) > WORD:
                raise InputError(f"integer overflow: the range of {label} is {low}..{high}; keep it within 2**62.")
            self.fields[variable][name] = self._column(
                label, size, low, max(low, high), "field" if name else variable.shape
            )

    def _column(self, label: str, size: int, low: int, high: int, role: str) -> Column:
        if self.cells + size > _MOST_CELLS:
            raise LimitError(f"with {label}, one state has over {_MOST_CELLS:,} cells; make it shorter.")
        self.columns.append(Column(label, self.cells, size, low, high, role))
        self.cells += size
        return self.columns[-1]


def _rows(variable: Variable, whole: Callable[[Expr, str], int]) -> list[Variable]:
    assert variable.rows is not None
    name, shape = variable.name, variable.shape.removesuffix("s")
    count = whole(variable.rows, f"the number of rows of {name!r}")
    if not 1 <= count <= _MOST_CELLS:
        raise InputError(f"{name!r} has {count} rows; give it from 1 to {_MOST_CELLS:,}.")
    starts = _starts(variable, "", count)
    for position in starts.keys() - range(count):
        raise InputError(f"the start of {name!r} sets row {position}; its rows are 0 to {count - 1}.")
    empty = () if shape == "sequence" else None
    return [Variable(f"{name}[{k}]", shape, variable.fields, variable.size, starts.get(k, empty)) for k in range(count)]


def _starts(variable: Variable, field: str, size: int) -> Mapping[int, Expr]:
    start = variable.start
    if variable.shape == "sequence":
        return {position: record[field] for position, record in enumerate(start)}
    if isinstance(start, tuple):
        if len(start) != size:
            parts = "cells" if variable.rows is None else "rows"
            raise InputError(f"{variable.name!r} has {size} {parts} but {len(start)} start values; give one for each.")
        return dict(enumerate(start))
    if isinstance(start, Table):
        return {position: start[position] for position in range(size)}
    return {} if start is None else start if isinstance(start, Mapping) else dict.fromkeys(range(size), start)


def _store(cells: list[int], column: Column, position: int, value: int, what: str) -> None:
    if not 0 <= position < column.size:
        raise InputError(f"{what} sets position {position} of {column.label}, which has {column.size} cells.")
    if not column.low <= value <= column.high or value != int(value):
        label = f"the length of {column.label}" if column.role == "length" else column.label
        raise InputError(f"{what} makes {label} {value}, outside {column.low}..{column.high}; pick a value in range.")
    cells[column.base + position] = int(value)


def _values(domain: Domain, cells: Sequence[int]) -> Sequence[Any]:
    if domain.names:
        return [domain.names[cell] for cell in cells]
    return [bool(cell) for cell in cells] if domain.boolean else cells


def _text(value: Any) -> str:
    if hasattr(value, "_fields"):
        return f"({', '.join(f'{name}={_text(item)}' for name, item in zip(value._fields, value, strict=True))})"
    if isinstance(value, tuple):
        return f"[{', '.join(_text(item) for item in value)}]"
    return str(value).lower() if isinstance(value, bool) else str(value)
