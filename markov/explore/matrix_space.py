"""A chain that is given as a matrix, checked row by row."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from markov.arithmetic.floats import UNIT
from markov.arithmetic.numerics import divide
from markov.arithmetic.values import Exact, exact_number, is_symbolic, is_zero, looks_rounded, tidy
from markov.errors import InputError, LimitError, unknown
from markov.explore.frames import aligned, is_frame, refuse_if_by_columns
from markov.explore.limits import MOST_ITEMS
from markov.explore.rates import Row, Transitions, to_float
from markov.explore.row_sums import DUST, Judge, Reading, Repair, bad_entry, checked_kind
from markov.explore.space import Move, Space
from markov.ground.layout import State

Entries = Iterable[tuple[int, int, Any]]
_LISTED = Reading(listed=True)


class MatrixSpace(Space):
    """Make one with `from_matrix` or `from_entries`. The diagonal of a generator is checked and then dropped."""

    def __init__(self, size: int, labels: Iterable[Hashable] | None) -> None:
        super().__init__("", size)
        self.initial = None
        self._labels: Sequence[Any] = range(size) if labels is None else list(labels)
        self._rows: list[Row] | None = None
        self._entries: Callable[[], Entries] | None = None
        self._repair = Repair()
        if size == 0:
            raise InputError("the matrix is empty; give at least one state.")
        if size > MOST_ITEMS:
            raise LimitError(f"the matrix has {size:,} rows; at most {MOST_ITEMS:,} are supported.")
        if len(self._labels) != size or (labels is not None and len(self._numbers) != size):
            raise InputError(f"the matrix has {size} rows; give as many states, each once.")

    @classmethod
    def from_matrix(
        cls, matrix: Any, kind: str | None, labels: Iterable[Hashable] | None = None, *, normalise: bool = False
    ) -> MatrixSpace:
        if is_frame(matrix):
            if normalise:
                refuse_if_by_columns(matrix)
            matrix, labels = aligned(matrix, labels)
        if not sparse.issparse(matrix):
            matrix = np.array(matrix, dtype=None if hasattr(matrix, "dtype") or hasattr(matrix, "dtypes") else object)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"the matrix has the shape {matrix.shape}; give a square one, with a row for each state.")
        if matrix.dtype.kind in "OU":
            entries = ((i, j, entry) for i, row in enumerate(matrix.tolist()) for j, entry in enumerate(row))
            return cls.from_entries(len(matrix), entries, kind, labels, reading=Reading(normalise=normalise))
        if matrix.dtype.kind not in "biuf":
            raise InputError(f"the matrix holds {matrix.dtype} values; give real numbers.")
        reading = Reading(kind, normalise, precision=2.0**-23 * (matrix.dtype == np.float32))
        space = cls(matrix.shape[0], labels)
        if sparse.issparse(matrix) and not getattr(matrix, "has_canonical_format", True):
            parts = matrix.tocoo()
            matrix = sparse.coo_array((parts.data.astype(np.float64), parts.coords), shape=parts.shape, copy=True)
            if (full := matrix.tocsr()).nnz < matrix.nnz and np.isfinite(matrix.data).all():
                return space._add_up(matrix, reading)
        else:
            full = sparse.csr_array(matrix, dtype=np.float64, copy=True)
        written = full.copy() if normalise or reading.precision else None
        space._take(full, reading)
        if written is not None and space._repair:
            space._entries = partial(_triples, written)
        return space

    def _add_up(self, parts: Any, reading: Reading) -> MatrixSpace:
        """Entries at one place may cancel, so each sum is found exactly and rounded once."""
        full, exact = parts.tocsr(), cache(exact_number)
        repeated = _terms(parts)[parts.row, parts.col] > 1
        sums: dict[tuple[int, int], Exact] = defaultdict(int)
        triples = (part[repeated].tolist() for part in (parts.row, parts.col, parts.data))
        for (i, j, value), times in Counter(zip(*triples, strict=True)).items():
            sums[i, j] += times * exact(value)
        full[tuple(np.array(list(sums)).T)] = [to_float(total) for total in sums.values()]
        self._take(full, reading, UNIT)
        self._entries = partial(_triples, parts)
        return self

    @classmethod
    def from_rounded(
        cls, matrix: Any, exact: Callable[[], Entries], labels: Iterable[Hashable] | None, reading: Reading
    ) -> MatrixSpace:
        """From a COO array of the nearest doubles to some entries. `exact` gives those, if they are ever needed."""
        space, full, terms = cls(matrix.shape[0], labels), matrix.tocsr(), 1
        if full.nnz < matrix.nnz:
            counts = _terms(matrix)
            for k in np.flatnonzero((matrix.data < 0) & (matrix.row != matrix.col)):  # before a sum hides it
                if counts[i := matrix.row[k], j := matrix.col[k]] > 1:
                    raise bad_entry(space._labels[i], space._labels[j], matrix.data[k])
            terms = int(counts.max())
        space._take(full, reading, terms * UNIT)
        space._entries = exact
        return space

    @classmethod
    def from_entries(
        cls,
        size: int,
        entries: Entries,
        kind: str | None,
        labels: Iterable[Hashable] | None = None,
        *,
        stay: bool = False,
        reading: Reading = _LISTED,
    ) -> MatrixSpace:
        """Entries are (row, column, exact value), and add up. With `stay`, the rest of a DTMC's row stays put."""
        space = cls(size, labels)
        rows = space._summed(entries, least=-DUST if reading.normalise else 0)
        for i, row in enumerate(rows if stay else []):
            if is_symbolic(rest := 1 - sum(row.values())) or rest > 0:
                row[i] = row.get(i, 0) + rest
        if not space.symbolic:
            triples = [(i, j, to_float(value)) for i, row in enumerate(rows) for j, value in row.items()]
            sources, targets, data = zip(*triples, strict=True) if triples else ((), (), ())
            full = sparse.csr_array((data, (sources, targets)), shape=(size, size), dtype=np.float64)
            judge = Judge(full, space._labels, replace(reading, kind=kind))
            space.kind, space._repair = judge.kind, judge.repair
        elif reading.normalise:
            raise InputError("a matrix with symbols cannot be normalised; divide each row by its sum instead.")
        else:
            space._settle_symbolic(rows, kind)
        space._rows = space._mended(rows)
        return space

    def _summed(self, entries: Entries, least: float) -> list[Row]:
        rows: list[Row] = [{} for _ in range(len(self))]
        for i, j, entry in entries:
            value = exact_number(entry, f"the entry from {self._labels[i]!r} to {self._labels[j]!r}")
            if i != j and (value.is_negative if is_symbolic(value) else value < least):
                raise bad_entry(self._labels[i], self._labels[j], entry if isinstance(entry, float) else value)
            if not is_zero(value):
                rows[i][j] = rows[i].get(j, 0) + value
                self.symbolic |= is_symbolic(value)
        return rows

    def _mended(self, rows: list[Row]) -> list[Row]:
        if self._repair:
            self.rescaled_floats |= any(looks_rounded(value) for row in rows for value in row.values())
        self._repair.apply(rows)
        for i, row in enumerate(rows):
            if i in row and self.kind == "ctmc" and (is_symbolic(row[i]) or row[i] < 0):
                del row[i]
        return [self._evened({j: tidy(value) for j, value in row.items() if not is_zero(value)}) for row in rows]

    def _evened(self, row: Row) -> Row:
        """A row of probabilities that misses 1 a little stands for itself divided by its sum."""
        if self.kind != "dtmc" or self.symbolic or (total := sum(row.values())) == 1:
            return row
        self.rescaled_floats = True
        return {j: divide(value, total) for j, value in row.items()}

    @cached_property
    def _numbers(self) -> dict[Hashable, int]:
        return {label: number for number, label in enumerate(self._labels)}

    def state(self, number: int) -> Any:
        return self._labels[number]

    def is_named_state(self, mapping: Mapping[Any, Any]) -> bool:
        return isinstance(first := self._labels[0], State) and set(mapping) == set(first.keys())

    def number(self, state: Any) -> int:
        if isinstance(state, Mapping) and self.is_named_state(state):
            state = State({name: state[name] for name in self._labels[0].keys()})  # noqa: SIM118
        elif isinstance(state, int) and self._entries and isinstance(self._labels[0], str):
            state = str(state)  # a file's labels are text, even where they look like numbers
        try:
            return self._labels.index(state) if isinstance(self._labels, range) else self._numbers[state]
        except (KeyError, TypeError, ValueError):
            raise unknown("state", state, map(str, self._labels[:1000])) from None

    def moves(self, number: int) -> list[Move]:
        row = self.exact_rows()[number] if self._rows or self._entries else self._row(number)
        return [Move("", self.state(number), self.state(target), rate) for target, rate in sorted(row.items())]

    def exact_rows(self) -> list[Row]:
        if self._entries and not self._rows:
            self._rows = self._mended(self._summed(self._entries(), least=-math.inf))
        return self._rows or [self._row(number) for number in range(len(self))]

    def _row(self, number: int) -> Row:
        rates, loop = self.transitions.rates, self.transitions.loops[number]
        span = slice(rates.indptr[number], rates.indptr[number + 1])
        row = dict(zip(rates.indices[span].tolist(), map(exact_number, rates.data[span].tolist()), strict=True))
        return self._evened(row | {number: exact_number(loop)} if loop else row)

    def rule_names(self) -> Collection[str]:
        """Its moves have no name. A file's rewards on transitions are throughputs of them all."""
        return ("",) if self.spec else ()

    def _take(self, full: Any, reading: Reading, error: float = 0.0) -> None:
        """`error` is that of the entries, beyond what it means that 0.1 stands for 1/10."""
        if not ((np.abs(full.data) < 2**53).all() and (full.data == np.rint(full.data)).all()):
            error = max(error, UNIT)
        judge = Judge(full, self._labels, reading)
        full, self.kind, self._repair = judge.matrix, judge.kind, judge.repair
        if self._repair.scaled:  # the entry, the sum of its row, and their quotient
            error = 2 * error + int(np.diff(full.indptr).max()) * UNIT
        if self.kind == "dtmc" and error:
            error = 2 * error + _even_out(full)
        diagonal = full.diagonal()
        full.data[full.indices == np.repeat(np.arange(len(self)), np.diff(full.indptr))] = 0
        full.eliminate_zeros()
        if full.nnz > MOST_ITEMS:
            raise LimitError(f"the matrix has {full.nnz:,} entries; at most {MOST_ITEMS:,} are supported.")
        parts = full.data, full.indices.astype(np.int32, copy=False), full.indptr.astype(np.int32, copy=False)
        self.transitions = Transitions(sparse.csr_array(parts, shape=full.shape), np.maximum(diagonal, 0), error * 1.01)

    def _settle_symbolic(self, rows: list[Row], kind: str | None) -> None:
        totals = [sum(row.values()) for row in rows]
        self.kind = checked_kind(kind or ("dtmc" if is_zero(totals[0] - 1) else "ctmc"))
        for i, total in enumerate(totals):
            goal = int(self.kind == "dtmc")
            if (goal or not kind or i in rows[i]) and not is_zero(total - goal):
                raise InputError(f"row {self._labels[i]!r} sums to {total}, not {goal}; correct it, or give the kind.")


def _even_out(full: Any) -> float:
    """Divide each row by its sum, unless that is 1 to within rounding. Gives the relative error that this adds."""
    counts, ones = np.diff(full.indptr), np.ones(full.shape[1])
    coarse = (full.data + 2) - 2  # multiples of 2**-51, which add up exactly
    parts = [sparse.csr_array((data, full.indices, full.indptr), full.shape) for data in (coarse, full.data - coarse)]
    sums = parts[0] @ ones + parts[1] @ ones
    if (off := np.abs(sums - 1) > 2 * UNIT).any():
        full.data /= np.repeat(np.where(off, sums, 1), counts)
    return (3 + 2 * UNIT * float(counts.max()) ** 2) * UNIT


def _terms(parts: Any) -> Any:
    """How many entries of a COO array stand at each place."""
    return sparse.csr_array((np.ones(parts.nnz), parts.coords), shape=parts.shape)


def _triples(matrix: Any) -> Entries:
    parts = matrix.tocoo()
    return zip(parts.row.tolist(), parts.col.tolist(), parts.data.tolist(), strict=True)
