"""Discounts and limits on rewards. Each is an ordinary question about another chain, built here from exact rates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np

from markov.analysis.paths import Paths
from markov.analysis.values import Mask, Values
from markov.arithmetic.values import Exact, exact_number, is_symbolic
from markov.errors import InputError, LimitError
from markov.explore.matrix_space import MatrixSpace
from markov.explore.rates import Row
from markov.explore.space import Space
from markov.language.expressions import Expr
from markov.solve.rounding import Indices

_MOST_STATES = 2_000_000


@dataclass(frozen=True)
class Allowance:
    """What a path may have earned when it ends. Each end comes with whether it is excluded."""

    reward: tuple[Expr, ...]
    low: tuple[Exact, bool] | None
    high: tuple[Exact, bool] | None

    def is_reached(self, earned: Exact) -> bool:
        return self.low is None or bool(earned > self.low[0] if self.low[1] else earned >= self.low[0])

    def is_passed(self, earned: Exact) -> bool:
        return self.high is not None and bool(earned >= self.high[0] if self.high[1] else earned > self.high[0])

    def kept(self, earned: Exact) -> Exact:
        """With no upper end, all that is enough is alike."""
        return earned if self.high or not self.is_reached(earned) else (self.low[0] + 1 if self.low else 0)


def discounted(
    paths: Paths, reward: Values, factor: Exact, target: Mask | None, steps: Fraction | None, at: Indices
) -> Values:
    """The mean reward of a DTMC that ends after each step with probability 1 - `factor`."""
    _require_fractions(paths.space, "a discount")
    end = len(paths.space)
    rows = [{j: factor * p for j, p in row.items()} | {end: 1 - factor} for row in paths.whole_rows]
    ending = _paths_of([*rows, {end: 1}], paths)
    earned = Values(np.append(reward.values, 0), None if reward.exact else np.append(reward.bounds, 0))
    if steps is None:
        values = ending.total(earned, at, None if target is None else np.append(target, False))
    else:
        values = ending.cumulative(earned, steps, at)
    return _picked(values, np.arange(end))


def until_within(
    paths: Paths,
    allowances: Sequence[Allowance],
    allowed: Mask,
    target: Mask,
    times: tuple[Fraction, Fraction | None],
    at: Indices,
) -> Values:
    """`until`, on the chain whose states also hold what has been earned. Its state 0 stands for too much."""
    _require_fractions(paths.space, "a bound on a reward")
    moves = _earning_moves(paths.space, allowances)
    for state in np.flatnonzero(allowed).tolist():  # a loss after the limit is passed would matter too
        moves(state)
    numbers: dict[tuple[int, tuple[Exact, ...]], int] = {}
    found: list[tuple[int, tuple[Exact, ...]]] = []

    def number(state: int, earned: Sequence[Exact]) -> int:
        if any(map(Allowance.is_passed, allowances, earned)):
            return 0
        if (key := (state, tuple(map(Allowance.kept, allowances, earned)))) not in numbers:
            found.append(key)
            numbers[key] = len(found)
        return numbers[key]

    starts = np.zeros(len(allowed), np.int64)
    starts[at] = [number(state, [0] * len(allowances)) for state in at.tolist()]
    rows: list[Row] = [{0: 1}]
    going, ends = [False], [False]
    for state, earned in found:  # which grows meanwhile
        if len(found) > _MOST_STATES:
            raise LimitError(f"with what has been earned, the chain has over {_MOST_STATES:,} states; lower the bound.")
        going.append(bool(allowed[state]))
        ends.append(bool(target[state]) and all(map(Allowance.is_reached, allowances, earned)))
        row: Row = {}
        for to, rate, gains in moves(state) if going[-1] and (times[0] or not ends[-1]) else ():
            place = number(to, [a + b for a, b in zip(earned, gains, strict=True)])
            row[place] = row.get(place, 0) + rate
        rows.append(row or {len(rows): 1})
    return _picked(_paths_of(rows, paths).until(np.array(going), np.array(ends), *times, starts[at]), starts)


def _earning_moves(
    space: Space, allowances: Sequence[Allowance]
) -> Callable[[int], list[tuple[int, Exact, list[Exact]]]]:
    """Each move with its target, its rate and what it earns. A reward in a state is earned on leaving it."""
    observe = cache(space.observe)

    @cache
    def gain(reward: tuple[Expr, ...], state: int, rule: str) -> Exact:
        parts = [observe(part.args[0]) for part in reward if part.op == "mean" or rule in part.data]
        value: Exact = sum(exact_number(part.at([state])[0]) for part in parts)
        if is_symbolic(value) or any(part.irrational for part in parts) or value < 0:
            raise InputError(f"a reward that is bounded must be a fraction of 0 or more, but one is {value}.")
        return value

    @cache
    def moves(state: int) -> list[tuple[int, Exact, list[Exact]]]:
        return [
            (space.number(move.target), move.rate, [gain(each.reward, state, move.rule) for each in allowances])
            for move in space.moves(state)
        ]

    return moves


def _require_fractions(space: Space, what: str) -> None:
    if space.irrational:
        raise InputError(f"{what} needs rates that are fractions, and one uses exp, log or a root; round it.")


def _paths_of(rows: list[Row], like: Paths) -> Paths:
    entries = ((i, j, value) for i, row in enumerate(rows) for j, value in row.items())
    return Paths(MatrixSpace.from_entries(len(rows), entries, like.space.kind), exact=like.exact, tol=like.tol)


def _picked(values: Values, states: Indices) -> Values:
    return Values(values.values[states], None if values.exact else values.bounds[states])
