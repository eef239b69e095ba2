"""Exact rates and quantities over very many states: each distinct value once, and arrays of positions among them."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from markov.arithmetic.floats import UNIT
from markov.arithmetic.values import Exact, exact_number, is_symbolic, tidy
from markov.explore.matrix_space import MatrixSpace
from markov.explore.rule_space import NativeSpace, _NativeObservable
from markov.explore.space import Observable, Space
from markov.ground.closures import deep_recursion
from markov.ground.spacing import spacing
from markov.ground.terms import Term
from markov.solve.partitions import distinct, paired


class Codebook:
    """Equal values get one code."""

    def __init__(self) -> None:
        self.values: list[Any] = []
        self._codes: dict[Any, int] = {}

    def codes(self, values: Iterable[Any]) -> Any:
        return np.fromiter(map(self._code, values), np.int32)

    def sums(self, first: Any, second: Any) -> Any:
        positions, examples = distinct(paired(first, second))
        pairs = zip(first[examples].tolist(), second[examples].tolist(), strict=True)
        return self.codes(self.values[a] + self.values[b] for a, b in pairs)[positions]

    def _code(self, value: Any) -> int:
        if (code := self._codes.get(value)) is None:
            normal = tidy(value.cancel() if is_symbolic(value) else value)
            code = self._codes[value] = self._codes.setdefault(normal, len(self.values))
            if code == len(self.values):
                self.values.append(normal)
        return code


@dataclass(frozen=True, eq=False)
class CodedMoves:
    """State i has the moves starts[i] to starts[i + 1]. They include self-loops, and may share a target."""

    starts: Any
    targets: Any
    codes: Any
    book: Codebook

    def sources(self) -> Any:
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))

    def row(self, state: int) -> dict[int, Exact]:
        """For moves that share no target."""
        span = slice(self.starts[state], self.starts[state + 1])
        return {
            j: self.book.values[c] for j, c in zip(self.targets[span].tolist(), self.codes[span].tolist(), strict=True)
        }

    def only(self, kept: Any) -> CodedMoves:
        """The moves of a mask."""
        starts = np.append(0, np.cumsum(kept))[self.starts]
        return CodedMoves(starts, self.targets[kept], self.codes[kept], self.book)

    def of(self, states: Any) -> CodedMoves:
        """The moves of some states, which are numbered afresh as sources."""
        lengths = np.diff(self.starts)[states]
        starts = np.append(0, np.cumsum(lengths))
        picked = np.repeat(self.starts[states] - starts[:-1], lengths) + np.arange(starts[-1])
        return CodedMoves(starts, self.targets[picked], self.codes[picked], self.book)

    def mapped(self, function: Callable[[Exact], Exact]) -> CodedMoves:
        book = Codebook()
        return CodedMoves(self.starts, self.targets, book.codes(map(function, self.book.values))[self.codes], book)

    def into(self, labels: Any) -> CodedMoves:
        """Each state's exact total rate into each block, in the order of the blocks."""
        matrix = csr_array((self.codes.copy(), labels[self.targets], self.starts), shape=(len(labels),) * 2)
        matrix.sort_indices()
        moves = CodedMoves(self.starts, matrix.indices, matrix.data, self.book)
        while True:  # each round adds neighbours in pairs
            repeats = np.append(False, moves.targets[1:] == moves.targets[:-1])[: len(moves.targets)]
            repeats[moves.starts[moves.starts < len(repeats)]] = False
            seconds = np.flatnonzero(repeats)
            if not len(seconds):
                return moves
            runs = np.maximum.accumulate(np.where(repeats[seconds - 1], 0, seconds))
            seconds = seconds[(seconds - runs) % 2 == 0]
            moves.codes[seconds - 1] = self.book.sums(moves.codes[seconds - 1], moves.codes[seconds])
            repeats[:] = True
            repeats[seconds] = False
            moves = moves.only(repeats)


def coded_moves(space: Space) -> CodedMoves:
    book = Codebook()
    if isinstance(space, NativeSpace) and (moves := _traced(space)):
        return moves
    if type(space) is MatrixSpace and space._rows is None and space.transitions.error < 2 * UNIT:  # rounded once
        loops, size = space.transitions.loops, len(space)
        full = space.transitions.rates + csr_array((loops, np.arange(size), np.arange(size + 1)), shape=(size, size))
        full.eliminate_zeros()
        positions, examples = distinct(full.data)
        codes = book.codes(map(exact_number, full.data[examples].tolist()))
        return CodedMoves(full.indptr, full.indices, codes[positions], book)
    rows = space.exact_rows()
    targets = np.fromiter((target for row in rows for target in row), np.int32)
    codes = book.codes(rate for row in rows for rate in row.values())
    return CodedMoves(np.cumsum([0, *map(len, rows)]), targets, codes, book)


def coded_values(observable: Observable) -> tuple[Any, list[Any]]:
    """As `Observable.groups`, but quick for fractions too."""
    if isinstance(observable, _NativeObservable) and observable.term.kind == "real":
        values, error = observable.floats()
        if _floats_suffice(observable.term, float(np.abs(values).max()), error):
            positions, examples = distinct(values)
            book = Codebook()
            return book.codes(observable.at(examples.tolist()))[positions], book.values
    positions, keys = observable.groups()
    book = Codebook()
    return book.codes(keys)[positions], book.values


def _traced(space: NativeSpace) -> CodedMoves | None:
    """One move of each rule and float is interpreted, provided that the float settles the exact rate."""
    from markov.explore.native.trace import Tracer

    trace = Tracer(space).trace(space.interpreter)
    assert trace is not None
    positions, examples = distinct(paired(distinct(trace.rates)[0], trace.rules))
    largest = np.zeros(len(space.program.rules))
    np.maximum.at(largest, trace.rules[examples], trace.rates[examples])
    for rule, size in zip(space.program.rules, largest.tolist(), strict=True):
        if size and not _floats_suffice(rule.rate, size, trace.error):
            return None
    states, book = np.searchsorted(trace.starts, examples, side="right") - 1, Codebook()
    moves = zip(states.tolist(), (examples - trace.starts[states]).tolist(), strict=True)
    with deep_recursion():
        codes = book.codes(space.interpreter.moves(space.flat(state))[move].rate for state, move in moves)
    return CodedMoves(trace.starts, trace.targets, codes[positions], book)


def _floats_suffice(term: Term, largest: float, error: float) -> bool:
    with deep_recursion():
        return term.constant or spacing(term) > 4 * Fraction(largest * error + sys.float_info.min)
