"""Things with positions: arrays, sequences, list parameters and spans. Rules range over them; sums fold them."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from typing import Any, Generic, NoReturn, Self, TypeVar, overload

from markov.errors import InputError
from markov.language.expressions import Compound, Expr, Operand, as_number, maximum, minimum, where

Item = TypeVar("Item")


class Range(Compound, Generic[Item]):
    """Items at the positions from 0 up to `length`. A slice is a Range too, and keeps the positions of the whole."""

    _not_a_value = "pick one item with [i], or reduce it with .sum() or .length"

    def __init__(self, label: str, stop: Expr) -> None:
        self._label = label
        self._start = as_number(0)
        self._stop = stop
        self._sliced = False

    @property
    def length(self) -> Expr:
        """The number of items."""
        return maximum(self._stop - self._start, 0) if self._sliced else self._stop

    def index(self, name: str = "i") -> Expr:
        """A position. A rule that mentions it stands for one rule per position, each at the full rate."""
        return Expr("index", self._start, self._stop, data=name)

    @overload
    def __getitem__(self, position: slice) -> Self: ...
    @overload
    def __getitem__(self, position: Expr | int) -> Item: ...
    def __getitem__(self, position: slice | Expr | int) -> Self | Item:
        if isinstance(position, slice):
            return self._slice(position)
        if self._sliced:
            raise InputError(f"a slice of {self._label} cannot be indexed; index {self._label} itself.")
        return self._item(self._position(position), present=False)

    def sum(self, of: str | Callable[[Item], Operand] | None = None) -> Expr:
        """The sum of the items, of the named field, or of a function of each item."""
        return self._fold("add", 0, of)

    def product(self, of: str | Callable[[Item], Operand] | None = None) -> Expr:
        """The product of the items, of the named field, or of a function of each item."""
        return self._fold("mul", 1, of)

    def any(self, of: str | Callable[[Item], Operand] | None = None) -> Expr:
        """Whether some item meets a condition."""
        return self._fold("or", False, of)

    def all(self, of: str | Callable[[Item], Operand] | None = None) -> Expr:
        """Whether every item meets a condition."""
        return self._fold("and", True, of)

    def count(self, of: str | Callable[[Item], Operand] | None = None) -> Expr:
        """The number of items that meet a condition."""
        return self._fold("add", 0, lambda item: where(self._pick(item, of), 1, 0))

    def min(self, of: str | Callable[[Item], Operand] | None = None) -> Expr:
        """The least of the items, of the named field, or of a function of each item."""
        return self._fold("min", self._leading(of), of)

    def max(self, of: str | Callable[[Item], Operand] | None = None) -> Expr:
        """The greatest of the items, of the named field, or of a function of each item."""
        return self._fold("max", self._leading(of), of)

    def find(self, of: str | Callable[[Item], Operand] | None = None) -> Expr:
        """The first position whose item meets a condition, or the position past the end."""
        position = self.index()
        found = where(self._pick(self._item(position, present=True), of), position, self._stop)
        return Expr("fold", position, self._stop, found, data=("min", self._label))

    def __iter__(self) -> Iterator[Item]:
        if self._sliced or self._stop.op != "const":
            raise InputError(
                f"Python cannot loop over {self._label}, whose length is not known yet; let a rule range over "
                f"{self._label}.index(), or use {self._label}.sum(), .any(lambda item: ...) and the like."
            )
        return iter([self[position] for position in range(self._stop.data)])

    def __len__(self) -> int:
        if self._sliced or self._stop.op != "const":
            raise InputError(f"Python cannot know the length of {self!r} yet; write {self!r}.length.")
        return int(self._stop.data)

    def __bool__(self, other: object = None) -> NoReturn:
        raise InputError(f"{self._label} has no truth value; write {self._label}.length > 0.")

    def __repr__(self) -> str:
        return f"{self._label}[{self._start}:{self._stop}]" if self._sliced else self._label

    def _item(self, position: Expr, *, present: bool) -> Item:
        """The item at a position. `present` says that the position is known to be in range."""
        raise NotImplementedError

    def _position(self, position: Operand) -> Expr:
        """Literal negative positions count from the end, as in Python. Computed ones are simply not there."""
        if (
            isinstance(position, int)
            and self._stop.op == "const"
            and not -self._stop.data <= position < self._stop.data
        ):
            raise InputError(f"{self._label} has no position {position}; its positions are 0 to {self._stop.data - 1}.")
        return self._from_end(position)

    def _from_end(self, position: Operand) -> Expr:
        return self._stop - abs(position) if isinstance(position, int) and position < 0 else as_number(position)

    def _slice(self, bounds: slice) -> Self:
        if bounds.step is not None:
            raise InputError(f"a slice of {self._label} takes no step; filter with where(...) inside .sum() instead.")
        part = copy.copy(self)
        part._sliced = True
        if bounds.start is not None:
            part._start = maximum(self._start, self._from_end(bounds.start))
        if bounds.stop is not None:
            part._stop = minimum(self._stop, self._from_end(bounds.stop))
        return part

    def _pick(self, item: Any, of: str | Callable[[Item], Operand] | None) -> Expr:
        if isinstance(of, str):
            if isinstance(item, Expr):
                raise InputError(f"the items of {self._label} have no fields; leave out {of!r}.")
            return as_number(getattr(item, of))
        if of is not None and not callable(of):
            raise InputError(f"give a field name or a function of the item, such as lambda item: item > 0, not {of!r}.")
        return as_number(item if of is None else of(item))

    def _leading(self, of: str | Callable[[Item], Operand] | None) -> Expr:
        first = Expr("present", self._start, self._stop, data=self._label)
        return self._pick(self._item(first, present=True), of)

    def _fold(self, op: str, initial: Operand, of: str | Callable[[Item], Operand] | None) -> Expr:
        position = self.index()
        body = self._pick(self._item(position, present=True), of)
        return Expr("fold", position, as_number(initial), body, data=(op, self._label))


class Span(Range[Expr]):
    """Whole numbers, each at the position that equals it."""

    def __init__(self, first: Expr, last: Expr) -> None:
        super().__init__(f"{first}..{last}", last + 1)
        self._start = first
        self._sliced = True

    def _item(self, position: Expr, *, present: bool) -> Expr:
        return position

    def __repr__(self) -> str:
        return f"span({self._label})"


def span(first: Operand, last: Operand) -> Span:
    """The whole numbers from `first` to `last`, both included. The ends may depend on the state."""
    return Span(as_number(first), as_number(last))
