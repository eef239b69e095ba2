"""The moves of a model with general clocks, read from the rules that its stand-in has.

A general clock has a cell in the flat state, its mark, which counts the copies that are under way. The rule
`NAME phase` raises it at the clock's speed. Whatever ends, stops or restarts the time lowers it, as it would reset a
phase. A state proper has every mark at 0.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from markov.explore.interpreter import Firing, Interpreter
from markov.ground.layout import Flat
from markov.ground.program import GroundRule, Program
from markov.infinite.spaces import ListedSpace
from markov.language.clocks import Timer


class Split(NamedTuple):
    """The firings out of a marked state. Those of general clocks go by the cell of the mark."""

    ordinary: list[Firing]
    starts: dict[int, Firing]
    endings: dict[int, list[Firing]]


class ClockMoves:
    """Call it inside `deep_recursion`."""

    def __init__(self, program: Program) -> None:
        self.program, self.interpreter = program, Interpreter(program)
        self.clocks: dict[int, Timer] = {}  # by the cell of the mark, in the order of declaration
        self._first: dict[Timer, int] = {}
        for clock in program.general:
            column = program.layout.fields[clock.variable][""]
            first = self._first[clock] = column.base + (clock.copies is not None)
            self.clocks |= dict.fromkeys(range(first, column.base + column.size), clock)
        self._owners = [self._owner(rule) for rule in program.rules]

    def split(self, state: Flat) -> Split:
        found = Split([], {}, {})
        for firing in self.interpreter.moves(state):
            clock, ends = self._owners[firing.rule]
            if clock is None:
                found.ordinary.append(firing)
                continue
            cell = self._first[clock] + (0 if clock.index is None else self.interpreter.bindings(firing)[clock.index])
            if ends:
                found.endings.setdefault(cell, []).append(firing)
            else:
                found.starts[cell] = firing
        return found

    def unmarked(self, state: Flat) -> Flat:
        cells = list(state)
        for cell in self.clocks:
            cells[cell] = 0
        return tuple(cells)

    def name(self, cell: int) -> str:
        clock = self.clocks[cell]
        return repr(clock.name if clock.index is None else f"{clock.name}[{cell - self._first[clock]}]")

    def dwelling(self, states: Sequence[Flat]) -> ListedSpace:
        """States proper, in which a throughput counts the rules that have rates."""
        return ListedSpace(self._ordinary, states)

    def ending(self, states: Sequence[Flat]) -> ListedSpace:
        """States with one mark, in which a throughput counts what one ending of that clock fires, times its speed."""
        return ListedSpace(self._endings, states)

    def slowed(self, factor: Fraction) -> Program:
        """The stand-in as a Markov chain, with the speeds of its general clocks multiplied by a factor."""
        slow, terms = copy.copy(self.program), self.program.terms
        slow.rules = [
            rule if clock is None else replace(rule, rate=terms.apply("mul", rule.rate, terms.const(factor)))
            for rule, (clock, _) in zip(self.program.rules, self._owners, strict=True)
        ]
        return slow

    @cached_property
    def _ordinary(self) -> Interpreter:
        return self._only(lambda clock, ends: clock is None)

    @cached_property
    def _endings(self) -> Interpreter:
        return self._only(lambda clock, ends: ends)

    def _only(self, wanted: Callable[[Timer | None, bool], bool]) -> Interpreter:
        """The other rules keep their names, and never fire."""
        part, terms = copy.copy(self.program), self.program.terms
        part.rules = [
            rule if wanted(*owner) else GroundRule(rule.name, (terms.false,), terms.zero, ())
            for rule, owner in zip(self.program.rules, self._owners, strict=True)
        ]
        return Interpreter(part)

    def _owner(self, rule: GroundRule) -> tuple[Timer | None, bool]:
        """The general clock that a rule starts or ends, and whether it ends it."""
        source, program = rule.source, self.program
        if source is None or source in program.spec.rules:
            return None, False
        if source.after is not None:
            return (source.after, True) if source.after in program.general else (None, False)
        return next((clock for clock in program.general if clock.variable is source.updates[0].variable), None), False


def marked(state: Flat, cell: int) -> Flat:
    return (*state[:cell], 1, *state[cell + 1 :])
