"""A chain that is given as a matrix, checked row by row."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from markov.arithmetic.floats import LARGEST, UNIT, Floats
from markov.arithmetic.values import Exact, exact_number, is_symbolic, is_zero
from markov.errors import InputError, LimitError, unknown
from markov.explore.frames import aligned, is_frame
from markov.explore.limits import MOST_ITEMS
from markov.explore.rates import ROW_SLACK, Row, Transitions, to_float
from markov.explore.space import Move, Space
from markov.ground.layout import State

Entries = Iterable[tuple[int, int, Any]]
_ROUNDED = 0.011  # three thirds to two decimals fall short of 1 by this much


class MatrixSpace(Space):
    """Make one with `from_matrix` or `from_entries`. The diagonal of a generator is checked and then dropped."""

    def __init__(self, size: int, labels: Iterable[Hashable] | None) -> None:
        super().__init__("", size)
        self.initial = None
        self._labels: Sequence[Any] = range(size) if labels is None else list(labels)
        self._rows: list[Row] | None = None
        self._entries: Callable[[], Entries] | None = None
        if size == 0:
            raise InputError("the matrix is empty; give at least one state.")
        if size > MOST_ITEMS:
            raise LimitError(f"the matrix has {size:,} rows; at most {MOST_ITEMS:,} are supported.")
        if len(self._labels) != size or (labels is not None and len(self._numbers) != size):
            raise InputError(f"the matrix has {size} rows; give as many states, each once.")

    @classmethod
    def from_matrix(cls, matrix: Any, kind: str | None, labels: Iterable[Hashable] | None = None) -> MatrixSpace:
        if is_frame(matrix):
            matrix, labels = aligned(matrix, labels)
        if not sparse.issparse(matrix):
            matrix = np.array(matrix, dtype=None if hasattr(matrix, "dtype") or hasattr(matrix, "dtypes") else object)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"the matrix has the shape {matrix.shape}; give a square one, with a row for each state.")
        if matrix.dtype.kind in "OU":
            entries = ((i, j, entry) for i, row in enumerate(matrix.tolist()) for j, entry in enumerate(row))
            return cls.from_entries(len(matrix), entries, kind, labels)
        if matrix.dtype.kind not in "biuf":
            raise InputError(f"the matrix holds {matrix.dtype} values; give real numbers.")
        space = cls(matrix.shape[0], labels)
        full = sparse.csr_array(matrix, dtype=np.float64, copy=True)
        full.sum_duplicates()
        space._take(full, kind)
        return space

    @classmethod
    def from_rounded(
        cls, matrix: Any, exact: Callable[[], Entries], kind: str | None, labels: Iterable[Hashable] | None
    ) -> MatrixSpace:
        """From a COO array of the nearest doubles to some entries. `exact` gives those, if they are ever needed."""
        space = cls(matrix.shape[0], labels)
        for k in np.flatnonzero((matrix.data < 0) & (matrix.row != matrix.col))[:1]:  # before a sum hides it
            raise space._bad_entry(matrix.row[k], matrix.col[k], matrix.data[k])
        full = matrix.tocsr()
        terms = 1
        if full.nnz < matrix.nnz:
            terms = int(sparse.csr_array((np.ones(matrix.nnz), matrix.coords), shape=matrix.shape).max())
        space._take(full, kind)
        space.transitions = replace(space.transitions, error=terms * UNIT * 1.01)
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
    ) -> MatrixSpace:
        """Entries are (row, column, exact value), and add up. With `stay`, the rest of a DTMC's row stays put."""
        space = cls(size, labels)
        rows: list[Row] = [{} for _ in range(size)]
        for i, j, entry in entries:
            value = exact_number(entry, f"the entry from {space._labels[i]!r} to {space._labels[j]!r}")
            if i != j and (value.is_negative if is_symbolic(value) else value < 0):
                raise space._bad_entry(i, j, value)
            if not is_zero(value):
                rows[i][j] = rows[i].get(j, 0) + value
                space.symbolic |= is_symbolic(value)
        for i, row in enumerate(rows if stay else []):
            if is_symbolic(rest := 1 - sum(row.values())) or rest > 0:
                row[i] = row.get(i, 0) + rest
        if space.symbolic:
            space._settle_symbolic(rows, kind)
        else:
            triples = [(i, j, to_float(value)) for i, row in enumerate(rows) for j, value in row.items()]
            sources, targets, data = zip(*triples, strict=True) if triples else ((), (), ())
            space._settle(sparse.csr_array((data, (sources, targets)), shape=(size, size), dtype=np.float64), kind)
        for i, row in enumerate(rows):
            if i in row and (is_zero(row[i]) or (space.kind == "ctmc" and (is_symbolic(row[i]) or row[i] < 0))):
                del row[i]
        space._rows = rows
        return space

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
            self._rows = self.from_entries(len(self), self._entries(), self.kind)._rows
        return self._rows or [self._row(number) for number in range(len(self))]

    def _row(self, number: int) -> Row:
        rates, loop = self.transitions.rates, self.transitions.loops[number]
        span = slice(rates.indptr[number], rates.indptr[number + 1])
        row = dict(zip(rates.indices[span].tolist(), map(exact_number, rates.data[span].tolist()), strict=True))
        return row | {number: exact_number(loop)} if loop else row

    def _bad_entry(self, i: int, j: int, value: Exact) -> InputError:
        return InputError(
            f"the entry from {self._labels[i]!r} to {self._labels[j]!r} is {value}; "
            "rates and probabilities must be finite and 0 or more."
        )

    def _take(self, full: Any, kind: str | None) -> None:
        self._settle(full, kind)
        diagonal = full.diagonal()
        full.data[full.indices == np.repeat(np.arange(len(self)), np.diff(full.indptr))] = 0
        full.eliminate_zeros()
        if full.nnz > MOST_ITEMS:
            raise LimitError(f"the matrix has {full.nnz:,} entries; at most {MOST_ITEMS:,} are supported.")
        parts = full.data, full.indices.astype(np.int32, copy=False), full.indptr.astype(np.int32, copy=False)
        whole = bool((full.data < 2**53).all() and (full.data == np.rint(full.data)).all())
        error = 0.0 if whole else UNIT * 1.01  # 0.1 stands for 1/10
        self.transitions = Transitions(sparse.csr_array(parts, shape=full.shape), np.maximum(diagonal, 0), error)

    def _settle(self, full: Any, kind: str | None) -> None:
        """Check the entries and the row sums, and find the kind if it was not given."""
        sources = np.repeat(np.arange(len(self)), np.diff(full.indptr))
        signed = (sources == full.indices) & (kind != "dtmc")
        for bad in np.flatnonzero(~(np.abs(full.data) <= LARGEST) | ((full.data < 0) & ~signed))[:1]:
            raise self._bad_entry(int(sources[bad]), full.indices[bad], full.data[bad])
        diagonal, across, down = full.diagonal(), full.sum(axis=1), full.sum(axis=0)
        generator = bool((diagonal < 0).any())
        self.kind = _checked_kind(kind or ("ctmc" if generator else "dtmc"))
        if self.kind == "ctmc" and not generator:
            return
        goal, slack = (0, ROW_SLACK * np.abs(diagonal)) if generator else (1, ROW_SLACK)
        for row in np.flatnonzero(np.abs(across - goal) > slack)[:1]:
            raise self._bad_row(int(row), across, goal, bool((np.abs(down - goal) <= slack).all()), guessed=not kind)

    def _bad_row(self, row: int, sums: Floats, goal: int, transposed: bool, *, guessed: bool) -> InputError:
        if transposed:
            remedy = (
                f"the columns sum to {goal}, so transpose the matrix: each row must hold the moves out of one state"
            )
        elif goal == 1 and abs(sums[row] - 1) <= _ROUNDED:
            remedy = "if its entries are rounded, write them as fractions, such as 1/3 for 0.333"
        elif goal == 0:
            remedy = "make its diagonal entry minus the sum of the others, or leave the whole diagonal at 0"
        else:
            remedy = "correct it" + (", or give the kind as ctmc (--kind ctmc) if these are rates" if guessed else "")
        return InputError(f"row {self._labels[row]!r} sums to {sums[row]:.15g}, not {goal}; {remedy}.")

    def _settle_symbolic(self, rows: list[Row], kind: str | None) -> None:
        totals = [sum(row.values()) for row in rows]
        self.kind = _checked_kind(kind or ("dtmc" if is_zero(totals[0] - 1) else "ctmc"))
        for i, total in enumerate(totals):
            goal = int(self.kind == "dtmc")
            if (goal or not kind or i in rows[i]) and not is_zero(total - goal):
                raise InputError(f"row {self._labels[i]!r} sums to {total}, not {goal}; correct it, or give the kind.")


def _checked_kind(kind: str) -> str:
    if kind not in ("ctmc", "dtmc"):
        raise unknown("kind", kind, ("ctmc", "dtmc"))
    return kind
