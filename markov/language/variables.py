"""State variables, and the updates that rules make to them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn, TypeVar

from markov.errors import InputError, unknown
from markov.language.choices import free_choices
from markov.language.expressions import Compound, Expr, Operand, as_condition, as_named, as_number
from markov.language.ranges import Range

LEVEL_TOP = 2**60  # the most that the cell of an unbounded level can store
Row = TypeVar("Row", "Array", "Sequence")


@dataclass(frozen=True, eq=False)
class Domain:
    """The values of one cell: whole numbers from `low` to `high`, which stand for truth values or names if need be."""

    low: Expr
    high: Expr
    boolean: bool = False
    names: tuple[str, ...] | None = None
    unbounded: bool = False  # a level: `high` is only the most that a cell can store

    def admit(self, value: Operand) -> Expr:
        return as_named(value, self.names) if self.names else as_number(value)

    def __str__(self) -> str:
        if self.unbounded:
            return f"{self.low} or more"
        return "true, false" if self.boolean else ", ".join(self.names) if self.names else f"{self.low}..{self.high}"


def as_domain(values: object, what: str) -> Domain:
    if values is bool:
        return Domain(as_number(0), as_number(1), boolean=True)
    if isinstance(values, tuple | list) and values:
        if all(isinstance(value, str) for value in values):
            if len(set(values)) < len(values):
                raise InputError(f"{what} lists a name twice; give each name once.")
            return Domain(as_number(0), as_number(len(values) - 1), names=tuple(values))
        if len(values) == 2 and (values[1] is None or (isinstance(values[1], float) and values[1] == math.inf)):
            return Domain(as_number(values[0]), as_number(LEVEL_TOP), unbounded=True)
        if len(values) == 2:
            return Domain(as_number(values[0]), as_number(values[1]))
    raise InputError(f"the values of {what} must be (low, high), bool, or a list of names, not {values!r}.")


@dataclass(frozen=True, eq=False)
class Variable:
    """A declared part of the state. Scalars and arrays have the one field "".

    With `rows` it is that many arrays or sequences. A cell then has the arguments (position, row), and a length (row,).
    """

    name: str
    shape: str  # scalar, array or sequence; with rows, arrays or sequences
    fields: Mapping[str, Domain]
    size: Expr
    start: Any = None  # an expression, a tuple or {position: expression}; for a sequence, a tuple of records
    rows: Expr | None = None  # a `start` that is a tuple or a mapping then holds the starts of rows


@dataclass(frozen=True, eq=False)
class Update:
    """One change to the state. All the updates of a rule read the old state, positions included."""

    action: str  # set, add, insert, remove or clear; set_each or add_each, for all values of the indices in `over`
    variable: Variable
    position: Expr
    values: Mapping[str, Expr] = field(default_factory=dict)
    condition: Expr | None = None
    like: tuple[Expr | None, Expr] | None = None  # of an insertion: the row and position of the entry that it copies
    row: Expr | None = None  # of a variable that has rows
    over: tuple[Expr, ...] = ()

    def when(self, condition: Operand) -> Update:
        """The same update, made only where the condition holds in the old state."""
        also = as_condition(condition, f"the condition of the update {self}")
        return replace(self, condition=also if self.condition is None else self.condition & also)

    def _refuse(self, other: object = None) -> NoReturn:
        """Left to Python, `a and b` would be b alone."""
        raise InputError(
            f"the update {self} cannot be joined by and, or, &, | or +; give several updates as a list, as in "
            "then=[n.add(-1), up.set(False)], and make one conditional with .when(...)."
        )

    __bool__ = __and__ = __rand__ = __or__ = __ror__ = __add__ = __radd__ = _refuse

    def __repr__(self) -> str:
        from markov.language.text import update_text

        return update_text(self)


class Cell(Expr):
    """One stored value: a variable, an item of an array, or a field of an entry."""

    __slots__ = ()

    def __init__(self, variable: Variable, name: str, position: Expr, *row: Expr, present: bool) -> None:
        super().__init__("load", position, *row, data=(variable, name, present), names=variable.fields[name].names)

    def set(self, value: Operand) -> Update:
        """The update that gives it a value."""
        variable, name, _ = self.data
        return _update("set", variable, self.args, {name: variable.fields[name].admit(value)})

    def add(self, amount: Operand) -> Update:
        """Unlike `set`, several of these may meet in one cell, where they add up."""
        variable, name, _ = self.data
        if self.names or variable.fields[name].boolean:
            raise InputError(f"{self} is not a number, so nothing can be added to it; use .set(...).")
        return _update("add", variable, self.args, {name: as_number(amount)})


class Array(Range[Cell]):
    """A fixed number of cells with the same range."""

    def __init__(self, variable: Variable, *row: Expr) -> None:
        super().__init__(_name(variable, row), variable.size)
        self._variable, self._row = variable, row

    def set(self, value: Operand | Callable[[Expr], Operand]) -> Update:
        """Set every cell of the array or slice, to one value or to a function of its position."""
        position = self.index("k")
        return _each(self._item(position, present=True).set, value, position)

    def add(self, amount: Operand | Callable[[Expr], Operand]) -> Update:
        """Add to every cell of the array or slice, one amount or a function of its position."""
        position = self.index("k")
        return _each(self._item(position, present=True).add, amount, position)

    def _item(self, position: Expr, *, present: bool) -> Cell:
        return Cell(self._variable, "", position, *self._row, present=present)


class Entry(Compound):
    """A record in a sequence. Its fields are attributes."""

    _not_a_value = "pick one of its fields"

    def __init__(self, variable: Variable, position: Expr, *row: Expr, present: bool) -> None:
        self._variable, self._position, self._row, self._present = variable, position, row, present

    @property
    def position(self) -> Expr:
        """Where the entry stands in its sequence, counted from 0."""
        return self._position

    @property
    def before(self) -> Sequence:
        """The entries at earlier positions: in a stack, what lies below this one."""
        return Sequence(self._variable, *self._row)[: self._position]

    def set(self, **fields: Operand) -> Update:
        """The update that gives the named fields new values."""
        return _update("set", self._variable, (self._position, *self._row), _admit(self._variable, fields))

    def __getattr__(self, name: str) -> Cell:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._variable.fields:
            raise unknown(f"field of {self._variable.name}", name, self._variable.fields)
        return Cell(self._variable, name, self._position, *self._row, present=self._present)

    def __repr__(self) -> str:
        return f"{_name(self._variable, self._row)}[{self._position}]"


class Sequence(Range[Entry]):
    """Records in order, from none up to a largest number: a queue, a stack or a list of jobs."""

    def __init__(self, variable: Variable, *row: Expr) -> None:
        super().__init__(_name(variable, row), Expr("length", *row, data=variable))
        self._variable, self._row = variable, row

    @property
    def first(self) -> Entry:
        """The entry at position 0."""
        return self[0]

    @property
    def last(self) -> Entry:
        """The entry at the highest position."""
        return self[-1]

    def append(self, like: Entry | None = None, /, **fields: Operand) -> Update:
        """Add an entry at the end. Fields that are not given are copied from the entry `like`."""
        return self.insert(self._stop, like, **fields)

    def insert(self, position: Operand, like: Entry | None = None, /, **fields: Operand) -> Update:
        """Add an entry before the one now at `position`."""
        if like is not None:
            if not isinstance(like, Entry):
                raise InputError(f"give the fields of a new entry of {self._label} by name, not as {like!r}.")
            common = [name for name in self._variable.fields if name in like._variable.fields]
            fields = {name: getattr(like, name) for name in common} | fields
        values = _admit(self._variable, fields)
        if missing := [name for name in self._variable.fields if name not in values]:
            raise InputError(f"a new entry of {self._label} needs every field; add {missing[0]}=...")
        original = None
        if like is not None and like._variable is self._variable:
            original = like._row[0] if like._row else None, like.position
        return replace(self._update("insert", position, values), like=original)

    def pop(self, position: Operand = -1) -> Update:
        """Remove the entry at `position`, by default the last."""
        return self._update("remove", position.position if isinstance(position, Entry) else position, {})

    def clear(self) -> Update:
        """The update that removes every entry."""
        return self._update("clear", 0, {})

    def _update(self, action: str, position: Operand, values: Mapping[str, Expr]) -> Update:
        if self._sliced:
            raise InputError(f"a slice of {self._label} cannot be changed; change {self._label} itself.")
        return _update(action, self._variable, (self._position(position), *self._row), values)

    def _item(self, position: Expr, *, present: bool) -> Entry:
        return Entry(self._variable, position, *self._row, present=present)


class Rows(Range[Row]):
    """Several arrays or sequences of one kind. `x[i]` is one of them."""

    _not_a_value = "pick one row with [i]"

    def __init__(self, variable: Variable, kind: type[Row]) -> None:
        assert variable.rows is not None
        super().__init__(variable.name, variable.rows)
        self._variable = variable
        self._kind: type[Row] = kind

    def _item(self, position: Expr, *, present: bool) -> Row:
        return self._kind(self._variable, position)


class Grid(Rows[Array]):
    """An array of two dimensions. `x[i]` is a row, and `x[i][j]` or `x[i, j]` is a cell."""

    def __init__(self, variable: Variable) -> None:
        super().__init__(variable, Array)

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, tuple):
            if len(position) != 2 or isinstance(position[0], slice):
                name = self._label
                raise InputError(f"write a cell as {name}[i, j], and sum a column as {name}.sum(lambda row: row[j]).")
            return self[position[0]][position[1]]
        return super().__getitem__(position)

    def sum(self, of: str | Callable[[Array], Operand] | None = None) -> Expr:
        """The sum of all cells, or of a function of each row."""
        return super().sum(Array.sum if of is None else of)

    def set(self, value: Operand | Callable[[Expr, Expr], Operand]) -> Update:
        """Set every cell, to one value or to a function of its row and column."""
        row = self._item(k := self.index("k"), present=True)
        return _each(row[(column := row.index("l"))].set, value, k, column)

    def add(self, amount: Operand | Callable[[Expr, Expr], Operand]) -> Update:
        """Add to every cell, one amount or a function of its row and column."""
        row = self._item(k := self.index("k"), present=True)
        return _each(row[(column := row.index("l"))].add, amount, k, column)


def handle(variable: Variable) -> Any:
    """What the declaration of a variable returns."""
    if variable.shape == "scalar":
        return Cell(variable, "", as_number(0), present=True)
    if variable.shape == "sequences":
        return Rows(variable, Sequence)
    return {"array": Array, "arrays": Grid, "sequence": Sequence}[variable.shape](variable)


def sequence_variable(sequence: Sequence) -> Variable:
    """What was declared to make it."""
    return sequence._variable


def sequence_row(sequence: Sequence) -> Expr:
    """Which row of that it is, or 0 if there are no rows."""
    return sequence._row[0] if sequence._row else as_number(0)


def as_updates(then: object) -> list[Update]:
    if then is None:
        return []
    if isinstance(then, Update):
        return [then]
    if isinstance(then, Iterable) and not isinstance(then, str | Mapping | Range):
        return [update for part in then for update in as_updates(part)]
    raise InputError(f"then= takes updates such as n.add(1), n.set(0) or queue.pop(), or a list of them, not {then!r}.")


def _admit(variable: Variable, fields: Mapping[str, Operand]) -> dict[str, Expr]:
    for name in fields:
        if name not in variable.fields:
            raise unknown(f"field of {variable.name}", name, variable.fields)
    return {name: variable.fields[name].admit(value) for name, value in fields.items()}


def _name(variable: Variable, row: tuple[Expr, ...]) -> str:
    return f"{variable.name}[{row[0]}]" if row else variable.name


def _update(action: str, variable: Variable, place: tuple[Expr, ...], values: Mapping[str, Expr]) -> Update:
    return Update(action, variable, place[0], values, row=place[1] if place[1:] else None)


def _each(change: Callable[[Operand], Update], given: Any, *over: Expr) -> Update:
    """An update of the cell at the indices `over`, made into one of all cells."""
    try:
        first, again = (change(given(*over) if callable(given) else given) for _ in range(2))
    except TypeError as error:
        raise InputError(f"an update of every cell takes a value, or a function of the position: {error}.") from error
    if set(free_choices(first.values[""])) != set(free_choices(again.values[""])):
        raise InputError(
            f"{first} makes a draw or an index inside its function, but cells cannot each have their own. Make it "
            "outside to share it, or update the cells one by one."
        )
    return replace(first, action=f"{first.action}_each", over=over)
