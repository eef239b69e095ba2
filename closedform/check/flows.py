"""Balance equations in floating point, for all states at once."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from closedform.check.balance import DETAILED, Balance, label_term
from closedform.check.case import Case
from markov.explore.rule_space import NativeSpace
from markov.explore.vectorised import States, Unsupported, cells_of
from markov.extend import Wide, progress
from markov.ground.program import GroundRule

_ROWS_AT_ONCE = 1 << 17
_STATES_AT_ONCE = 1 << 13  # each may have hundreds of moves


def global_gaps(case: Case, weights: Wide) -> Any:
    """Each state's inflow less its outflow, as a share of the outflow."""
    rates = case.space.transitions.rates
    inflow = np.zeros(rates.shape[0])
    with np.errstate(all="ignore"):
        outflow = weights * Wide.scaled(rates.sum(axis=1))
        for start in range(0, len(inflow), _ROWS_AT_ONCE):
            block = rates[start : start + _ROWS_AT_ONCE].tocoo()
            flows = weights[block.row + start] * Wide.scaled(block.data)
            inflow += np.bincount(block.col, flows.floats(outflow.exponent[block.col]), len(inflow))
        return np.where(inflow == outflow.mantissa, 0, abs(inflow / outflow.mantissa - 1))


def partial_gaps(case: Case, balance: Balance, weights: Wide, tolerance: float) -> tuple[int, list[int]] | None:
    """The number of equations, and the states in which one fails. None if the moves must be taken one by one."""
    try:
        with np.errstate(all="ignore"):
            out, into = _detailed(case, weights) if balance is DETAILED else _labelled(case, balance, weights)
    except Unsupported:
        return None
    excess = (abs(out - into) - tolerance * out.maximum(into)).tocoo()
    return int((out + into).nnz), np.unique(excess.row[~(excess.data <= 0)]).tolist()


def _detailed(case: Case, weights: Wide) -> list[csr_array]:
    rates = case.space.transitions.rates.tocoo()
    flows, ends = weights[rates.row] * Wide.scaled(rates.data), (rates.row, rates.col)
    return [coo_array((flows.floats(weights.exponent[a]), (a, b)), rates.shape).tocsr() for a, b in (ends, ends[::-1])]


def _labelled(case: Case, balance: Balance, weights: Wide) -> list[csr_array]:
    """The two sides, with a row for each state, in units of its weight, and a column for each label."""
    space = case.space
    labels = [label for side in balance._sides for label in side.values()]
    if not isinstance(space, NativeSpace) or any(callable(x) or isinstance(x, tuple | list) for x in labels):
        raise Unsupported
    balance._labels(case)  # checks the names of the rules
    columns: dict[Any, int] = {}
    parts: list[list[tuple[Any, Any, Any]]] = [[], []]
    for number, moves, ends, rates in _moves(space):
        name, flows = space.program.rules[number].name, weights[ends[0]] * rates
        for side, end, part in zip(balance._sides, ends, parts, strict=True):
            if name in side or None in side:
                label = side.get(name, side.get(None))
                term, names = label_term(case, label, number)
                values, codes = np.unique(moves.whole(term) if term else np.zeros(len(end), int), return_inverse=True)
                keys = [label if term is None else names[value] if names else value for value in values.tolist()]
                places = np.array([columns.setdefault(key, len(columns)) for key in keys], np.int32)
                part.append((flows.floats(weights.exponent[end]), end.astype(np.int32), places[codes]))
        if moves.unknown.any():
            raise Unsupported
    if not all(parts):
        raise Unsupported
    sides = ([np.concatenate(arrays) for arrays in zip(*part, strict=True)] for part in parts)
    return [coo_array((flows, (rows, places)), (len(space), len(columns))).tocsr() for flows, rows, places in sides]


def _moves(space: NativeSpace) -> Iterator[tuple[int, States, tuple[Any, Any], Wide]]:
    """Firings of one rule at a time: its number, the firings, their sources and targets, and their rates."""
    starts = range(0, len(space), _STATES_AT_ONCE)
    mix = np.random.default_rng(0).integers(-(2**63), 2**63, space.program.layout.cells)
    keys = np.concatenate([mix @ cells_of(space, start, start + _STATES_AT_ONCE) for start in starts])
    order = np.argsort(keys)
    keys, tables = keys[order], dict[Any, Any]()
    if (keys[1:] == keys[:-1]).any():  # every target is a state, so distinct keys are enough to find it
        raise Unsupported
    for start in starts:
        progress.report(f"partial balance: {start:,} of {len(space):,} states")
        cells = cells_of(space, start, start + _STATES_AT_ONCE)
        for number, rule in enumerate(space.program.rules):
            moves = _firings(States.of(cells, tables), rule)
            rates = moves.real(rule.rate)
            if moves.unknown.any() or np.isnan(rates.mantissa).any():
                raise Unsupported
            if (live := rates.mantissa != 0).any():
                moves = moves.some(live)
                places = np.searchsorted(keys, mix @ _targets(moves, rule, cells[:, moves.rows]))
                yield number, moves, (start + moves.rows, order[np.minimum(places, len(keys) - 1)]), rates[live]


def _firings(states: States, rule: GroundRule) -> States:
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
