"""What happens from one regeneration to the next, from each of some states.

A cycle lasts while one general clock runs, or for one jump where none does. Within it the other moves are uniformised.
Only positive terms are added, in long doubles, so every entry has a small relative error. Paths that are too unlikely
to follow, or that leave the listed states, are `lost`: a cycle counts up to that point and no further.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from flint import ctx
from scipy import sparse

from markov import progress
from markov.arithmetic.values import Exact, short
from markov.errors import LimitError, ToleranceError
from markov.ground.layout import Flat
from markov.language.clocks import Timer
from markov.regenerative.process import REMEDY, Edges, Process
from markov.solve.classes import Classes, classify
from markov.solve.rounding import EXTENDED, SLACK, UNIT, Vector
from markov.times.counts import counts, norm
from markov.times.laws import Time

FINEST = 1e-270  # the least chance of a path that is followed, which keeps every product clear of underflow
_NEGLIGIBLE = 1e-290
_RANGE = 1e100  # of rates and times
_MOST_STEPS = 500_000
_MOST_ENTRIES = 16_000_000


class Table:
    """The moves among some states as matrices. Their last column stands for all other states."""

    def __init__(self, process: Process, states: Sequence[Flat]) -> None:
        self.process, self.states, self.size = process, states, len(states)
        self.numbers = {state: number for number, state in enumerate(states)}
        rows = self.rows = process.outflows(states)
        self.speeds = np.array([_wide(row.speed) for row in rows])
        self.inner, self.exits, self.endings = (
            self._matrix(getattr(row, part) for row in rows) for part in ("inner", "exits", "endings")
        )
        self.longest = max(len(row.inner) + len(row.exits) + len(row.endings) for row in rows)
        self._out = [sum(rate for edges in (row.inner, row.exits) for _, rate in edges) for row in rows]
        self.out = np.array([_wide(rate) for rate in self._out])
        self.members: dict[Timer | None, list[int]] = {}  # the states in which each clock runs
        for number, row in enumerate(rows):
            self.members.setdefault(None if row.cell is None else process.moves.clocks[row.cell], []).append(number)
        self.clocks = {clock: self._uniform_rate(clock) for clock in self.members if clock is not None}
        self._norms: dict[int, tuple[float, float]] = {}

    @cached_property
    def graph(self) -> Any:
        """An entry for each edge between different listed states."""
        return off_diagonal(((self.inner + self.exits + self.endings)[:, :-1] > 0).astype(float))

    @cached_property
    def classes(self) -> Classes:
        return classify(self.graph)

    @cached_property
    def recurrent(self) -> Any:
        """A mask that leaves out only states whose long-run probability is 0."""
        return np.ones(self.size, bool) if self.process.blocks else np.isin(self.classes.labels, self.classes.closed)

    def norms(self, order: int) -> tuple[float, float]:
        """Bounds on the `order`-norms of a cycle's number of moves, and of 1 plus its duration, from any state."""
        if order not in self._norms:
            plain = self.out[self.members.get(None, [])]
            moves, duration = 1.0, float(1 / plain[plain > 0].min(initial=1))
            for clock, rate in self.clocks.items():
                time = norm(self.process.program.laws[clock], order)
                moves = max(moves, float(rate) * time + order + 1)  # a Poisson number's norm is below mean + order
                duration = max(duration, time / float(self.speeds[self.members[clock]].min()))
            self._norms[order] = moves * SLACK, (1 + duration) * SLACK
        return self._norms[order]

    def uniformised(self, clock: Timer) -> Any:
        """One step among the states of a clock. What is missing from a row's sum has ended the cycle."""
        members, rate = self.members[clock], self.clocks[clock]
        stays = np.zeros(self.size, np.longdouble)
        stays[members] = [_wide(rate - self._out[number]) for number in members]
        step = sparse.csr_array((self.inner[:, :-1] + sparse.diags_array(stays)) / _wide(rate))
        step.eliminate_zeros()
        return step

    def _uniform_rate(self, clock: Timer) -> Fraction:
        program = self.process.program
        fastest = max({self._out[number] for number in self.members[clock]}) or 1 / Fraction(program.laws[clock].mean)
        rate = Fraction(fastest.numerator, fastest.denominator)
        return rate * Fraction(17, 16) if program.irrational else rate  # so that no rounded rates cancel

    def _matrix(self, rows: Iterable[Edges]) -> Any:
        entries = [(i, self.numbers.get(to, self.size), _wide(x)) for i, row in enumerate(rows) for to, x in row]
        sources, targets, values = zip(*entries, strict=True) if entries else ((), (), ())
        places = np.array(sources, np.int32), np.array(targets, np.int32)
        return sparse.csr_array((np.array(values, np.longdouble), places), shape=(self.size, self.size + 1))


class Cycles:
    """A row for each state in which a cycle starts. Paths with a chance below `depth` are lost.

    `steps` is the chance of starting the next cycle in each state, and `lengths` about the mean duration. Per unit of
    that length, `times` is the time spent in each state, and `endings` how often the clock ends there, over its speed.
    `error` is the relative error of their entries. `lost` bounds the chance of being lost, and `spilled` is the part of
    it that left the listed states.
    """

    def __init__(self, table: Table, depth: float) -> None:
        self.table, size = table, table.size
        plain = np.zeros(size, np.longdouble)
        members = table.members.get(None, [])
        plain[members] = 1 / np.where(table.out > 0, table.out, 1)[members]
        ended, spent = sparse.csr_array((size, size), dtype=np.longdouble), sparse.diags_array(plain).tocsr()
        lost, error = np.zeros(size), 0.0
        for clock in table.clocks:
            both, dropped, rounding = _follow(table, clock, depth)
            ended, spent, lost, error = ended + both.real, spent + both.imag, lost + dropped, max(error, rounding)
        self.terms = int(max(np.diff(ended.indptr).max(), np.diff(spent.indptr).max()))  # in one row
        self.error = (error + (2 * self.terms + table.longest + 16) * EXTENDED + UNIT) * SLACK
        steps = sparse.csr_array(ended @ table.endings + spent @ table.exits)
        self.spilled = (steps[:, [size]].toarray().ravel() + spent @ table.inner[:, [size]].toarray().ravel()).astype(
            float
        )
        steps = steps[:, :size]
        spent, ended = (part @ sparse.diags_array(1 / table.speeds) for part in (spent, ended))
        self.lengths: Vector = spent.sum(axis=1).astype(float)
        scale = sparse.diags_array(1 / self.lengths.astype(np.longdouble))
        self.times, self.endings = (sparse.csr_array(scale @ part).astype(float) for part in (spent, ended))
        rates = off_diagonal(scale @ steps)
        floors = _NEGLIGIBLE * np.maximum(self.lengths, 1)  # for what underflows, or comes near
        lost += np.bincount(_sources(rates)[rates.data < _NEGLIGIBLE], minlength=size) * floors
        rates.data[rates.data < _NEGLIGIBLE] = 0
        self.rates = off_diagonal(rates.astype(float))  # their long-run law is the share of time in cycles from each
        self.steps = steps.astype(float)
        self.lost: Vector = (lost + self.spilled) * (1 + 2 * self.error) * SLACK
        if table.process.blocks:
            self.lost += floors


class _Weights:
    """For N uniformised steps during a clock's time, row k has P(N = k), P(N > k), P(N >= k) and E (N - k)^+.

    A P(N = k) that is too small to matter is 0, and `dropped` bounds it.
    """

    def __init__(self, law: Time, rate: Fraction, depth: float) -> None:
        self._law, self._rate, self._depth = law, rate, depth
        mean = float(rate * Fraction(law.mean))
        self._bits = 64 * math.ceil((math.log2(1 / depth) + 2 * abs(math.log2(mean)) + 100) / 64)
        self._rows: list[tuple[Any, ...]] = []
        self.error = 0.0

    def __getitem__(self, k: int) -> tuple[Any, ...]:
        while k >= len(self._rows):
            size = max(2 * len(self._rows), 64)
            for _ in range(4):
                with ctx.workprec(self._bits):
                    self._rows, error = self._compute(size)
                if error < 1e-20:
                    break
                self._bits *= 2
            else:
                raise ToleranceError(f"the time {self._law} could not be integrated precisely enough. {REMEDY}")
            self.error = max(self.error, error)
        return self._rows[k]

    def _compute(self, size: int) -> tuple[list[tuple[Any, ...]], float]:
        chances, excess = counts(self._law, self._rate, size)
        rows, error, reached = list[tuple[Any, ...]](), 0.0, chances[0] * 0 + 1
        for chance in chances:
            if reached < self._depth:  # every path is lost from here on
                rows += [(0, 0, float(reached.upper()) + _NEGLIGIBLE, 0, 0)] * (size - len(rows))
                break
            beyond, small = reached - chance, chance < self._depth / 1024
            used = [beyond, reached, excess, *([] if small else [chance])]
            error = max(error, *[2.0 ** -min(max(ball.rel_accuracy_bits(), 0), 200) for ball in used])
            dropped = self._depth / 1024 * small
            rows.append((0 if small else _long(chance), _long(beyond), _long(reached), _long(excess), dropped))
            reached, excess = beyond, excess - beyond
        return rows, 4 * error


def _follow(table: Table, clock: Timer, depth: float) -> tuple[Any, Vector, float]:
    """Where a clock ends, and the time that it spends in each state; what is lost; and the relative error.

    The first two share their pattern, so they are the real and imaginary parts of one matrix.
    """
    law, size, members = table.process.program.laws[clock], table.size, table.members[clock]
    rate, step, still = _wide(table.clocks[clock]), table.uniformised(clock), table.out == 0
    _wide(Fraction(law.mean))
    weights, total, lost = _Weights(law, table.clocks[clock], depth), _Sum(size), np.zeros(size)
    now = sparse.csr_array((np.ones(len(members), np.longdouble), (members, members)), shape=(size, size))
    k = 0
    while now.nnz:
        if k > _MOST_STEPS:
            raise LimitError(
                f"while the clock {clock.name!r} runs, over {_MOST_STEPS:,} other moves may happen, which is too many "
                f"to follow. {REMEDY}"
            )
        progress.report(f"following the clock {clock.name!r}: step {k:,}")
        chance, beyond, reached, excess, dropped = weights[k]
        sources = _sources(now)
        faint = (now.data * reached < depth) | (beyond == 0)
        rests = still[now.indices]  # nothing more can happen there, so all later steps are taken at once
        lost += np.bincount(sources, (now.data * np.where(faint, reached, dropped)).astype(float), size)
        factors = np.where(rests, reached + 1j * (excess / rate), chance + 1j * (beyond / rate))
        total.add(sources[~faint], now.indices[~faint], (now.data * factors)[~faint])
        now.data[faint | rests] = 0
        now.eliminate_zeros()
        now, k = now @ step, k + 1
    widest = int(np.bincount(step.indices, minlength=1).max())
    return total.matrix(), lost, weights.error + (k * (widest + table.longest + 6) + 8) * EXTENDED


class _Sum:
    """Entries are gathered until there are about as many as the sum has, so that each is merged only a few times."""

    def __init__(self, size: int) -> None:
        self._sum = sparse.csr_array((size, size), dtype=np.clongdouble)
        self._parts: list[tuple[Any, Any, Any]] = []
        self._waiting = 0

    def add(self, rows: Any, columns: Any, values: Any) -> None:
        self._parts.append((rows, columns, values))
        self._waiting += len(values) + 16
        if self._waiting > max(self._sum.nnz, 100_000):
            self.matrix()

    def matrix(self) -> Any:
        if self._parts:
            rows, columns, values = map(np.concatenate, zip(*self._parts, strict=True))
            self._parts, self._waiting = [], 0
            self._sum = self._sum + sparse.csr_array((values, (rows, columns)), shape=self._sum.shape)
        if self._sum.nnz > _MOST_ENTRIES:
            raise LimitError(
                f"the chain of regenerations has over {_MOST_ENTRIES:,} transitions. Ask for a larger tolerance, or "
                f"use smaller parameters. Or else: {REMEDY}"
            )
        return self._sum


def off_diagonal(matrix: Any) -> Any:
    """In the form that the solvers take."""
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.sum_duplicates()
    matrix.data[_sources(matrix) == matrix.indices] = 0
    matrix.eliminate_zeros()
    parts = matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return sparse.csr_array(parts, shape=matrix.shape)


def _sources(matrix: Any) -> Any:
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


@lru_cache(maxsize=4096)
def _wide(value: Exact) -> Any:
    if value and not 1 / _RANGE <= value <= _RANGE:
        raise LimitError(
            f"a model with a general clock needs rates and times from 1e-100 to 1e100, not {short(value)}; change the "
            "unit of time."
        )
    return np.longdouble(high := float(value)) + float(Fraction(value.numerator, value.denominator) - Fraction(high))


def _long(ball: Any) -> Any:
    return np.longdouble(high := float(ball)) + float(ball - high)
