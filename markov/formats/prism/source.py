"""A text, the tree that is parsed from it, and errors that point into it."""

from __future__ import annotations

import re
from bisect import bisect_right
from functools import cached_property
from typing import Any

from markov.errors import InputError, MarkovError

MAX_BYTES = 64 * 2**20
_SHOWN = 60  # characters on each side of an error


class Node:
    """`at` is an offset in the text. `value` is a name, a number, or whatever else is not a subexpression."""

    __slots__ = ("args", "at", "op", "value")

    def __init__(self, op: str, args: list[Any], at: int, value: Any = None) -> None:
        self.op, self.args, self.at, self.value = op, args, at, value


class Source:
    parsed: list[Node] | None = None  # its properties, if they came in another notation than PRISM's

    def __init__(self, text: str, name: str) -> None:
        self.text, self.name = text, name

    def words(self) -> set[str]:
        """Every name that it may use."""
        return set(re.findall(r"\w+", re.sub(r"//.*|\"[^\"\n]*\"", "", self.text)))

    def line(self, at: int) -> int:
        return bisect_right(self._starts, at)

    def place(self, at: int) -> str:
        line = self.line(at)
        return f"{self.name}, line {line}, column {at - self._starts[line - 1] + 1}"

    def error(self, at: int, message: object, kind: type[MarkovError] = InputError) -> MarkovError:
        start = self._starts[self.line(at) - 1]
        before, after = self.text[max(start, at - _SHOWN) : at].lstrip(), self.text[at : at + _SHOWN].partition("\n")[0]
        shown = "".join(char if char.isprintable() else " " for char in before + after).rstrip()
        return kind(f"{self.place(at)}: {message}\n    {shown}\n    {' ' * len(before)}^")

    @cached_property
    def _starts(self) -> list[int]:
        return [0, *[match.end() for match in re.finditer("\n", self.text)]]


def has_properties(source: Source | None) -> bool:
    """Whether a model came with properties of its own."""
    return source is not None and any(node.op == "property" for node in source.parsed or ())
