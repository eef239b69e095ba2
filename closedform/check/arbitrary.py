"""Any positive function, as the value of a function parameter: a symbol for each value that is read."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from markov import InputError
from markov.extend import Exact


class Arbitrary:
    """`new` makes the symbol for some arguments."""

    def __init__(self, new: Callable[[tuple[int, ...]], Any]) -> None:
        self._new = new
        self.symbols: dict[tuple[int, ...], Any] = {}

    def __call__(self, *arguments: int) -> Any:
        if arguments not in self.symbols:
            self.symbols[arguments] = self._new(arguments)
        return self.symbols[arguments]

    def listed(self, point: Mapping[Any, Exact]) -> tuple[Any, ...]:
        """Its values at 0, 1, 2 and so on, with numbers for the symbols. Those that were never read are 1."""
        if any(min(arguments) < 0 or len(arguments) > 2 for arguments in self.symbols):
            raise InputError("only a function of one or two counts can be given by its values.")
        sizes = [max(column) + 1 for column in zip(*self.symbols, strict=True)]

        def part(*arguments: int) -> Any:
            if len(arguments) == len(sizes):
                return point.get(self.symbols.get(arguments), 1)
            return tuple(part(*arguments, k) for k in range(sizes[len(arguments)]))

        return part() if sizes else (1,)
