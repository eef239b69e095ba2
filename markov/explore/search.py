"""Breadth-first search in Python. The native explorer numbers states in the same order."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

from markov import progress
from markov.arithmetic.values import Exact
from markov.explore.limits import PYTHON_STATES, Limits, resident_memory, too_many_states, too_much_memory
from markov.explore.rates import Row

Edges = Callable[[Any], Iterable[tuple[Hashable, Exact]]]
_CHECK_EVERY = 4096


class Found(NamedTuple):
    numbers: dict[Any, int]
    rows: list[Row]


class OverBudget(Exception):
    """The model is too large for the interpreter to be the quicker way."""


def search(starts: Iterable[Hashable], edges: Edges, limits: Limits, budget: float = float("inf")) -> Found:
    """`budget` limits the number of moves. The search also stops once the states that wait look sure to exceed it."""
    states = list(starts)
    numbers = {state: number for number, state in enumerate(states)}
    rows: list[Row] = []
    most_states = limits.most_states(PYTHON_STATES)
    ceiling = most_memory = moves = 0
    for state in states:
        row: Row = {}
        for target, rate in edges(state):
            number = numbers.setdefault(target, len(states))
            if number == len(states):
                states.append(target)
            row[number] = row[number] + rate if number in row else rate
            moves += 1
        rows.append(row)
        if len(states) > most_states:
            raise too_many_states(most_states)
        if moves > budget or (4 * moves > budget and moves * len(states) > 1.25 * budget * len(rows)):
            raise OverBudget
        if len(rows) % _CHECK_EVERY == 0:
            progress.report(f"exploring: {len(states):,} states")
            if not ceiling:
                most_memory = limits.most_memory()
                ceiling = resident_memory() + most_memory
            if resident_memory() > ceiling:
                raise too_much_memory(len(states), most_memory)
    return Found(numbers, rows)
