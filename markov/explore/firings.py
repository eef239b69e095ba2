"""The firings of each rule in all states at once, with NumPy."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from markov import progress
from markov.arithmetic.wide import Wide
from markov.explore.rule_space import NativeSpace
from markov.explore.vectorised import States, Unsupported, cells_of
from markov.ground.program import GroundRule

_STATES_AT_ONCE = 1 << 13  # each may have hundreds of moves


def firings(space: NativeSpace) -> Iterator[tuple[int, States, tuple[Any, Any], Wide]]:
    """Firings of one rule at a time: its number, the firings, their sources and targets, and their rates."""
    starts = range(0, len(space), _STATES_AT_ONCE)
    mix = np.random.default_rng(0).integers(-(2**63), 2**63, space.program.layout.cells)
    keys = np.concatenate([mix @ cells_of(space, start, start + _STATES_AT_ONCE) for start in starts])
    order = np.argsort(keys)
    keys, tables = keys[order], dict[Any, Any]()
    if (keys[1:] == keys[:-1]).any():  # every target is a state, so distinct keys are enough to find it
        raise Unsupported
    for start in starts:
        progress.report(f"listing moves: {start:,} of {len(space):,} states")
        cells = cells_of(space, start, start + _STATES_AT_ONCE)
        for number, rule in enumerate(space.program.rules):
            moves = _passing(States.of(cells, tables), rule)
            rates = moves.real(rule.rate)
            if moves.unknown.any() or np.isnan(rates.mantissa).any():
                raise Unsupported
            if (live := rates.mantissa != 0).any():
                moves = moves.some(live)
                places = np.searchsorted(keys, mix @ _targets(moves, rule, cells[:, moves.rows]))
                yield number, moves, (start + moves.rows, order[np.minimum(places, len(keys) - 1)]), rates[live]


def _passing(states: States, rule: GroundRule) -> States:
    for step in rule.steps:
        if step.op == "index":
            first, stop = (states.whole(bound) for bound in step.args)
            counts = np.maximum(stop - first, 0)
            each = np.repeat(np.arange(len(counts)), counts)
            states = states.some(each, step, np.arange(len(each)) + (first + counts - np.cumsum(counts))[each])
        else:
            states = states.some(states.whole(step) != 0)
    return states


def _targets(moves: States, rule: GroundRule, cells: Any) -> Any:
    for item in rule.assignments:
        if item.loop:
            stop = moves.whole(item.position.args[1])
            for cell in range(int(stop.max())):
                which = np.flatnonzero(cell < stop)
                some = moves.some(which, item.position, np.full(len(which), cell))
                cells[item.column.base + cell, which] = some.whole(item.value)
        else:
            which = np.flatnonzero(moves.whole(item.condition))
            some = moves.some(which)
            cells[item.column.base + some.whole(item.position), which] = some.whole(item.value)
    return cells
