"""Judging the rows of a matrix: its kind, what is wrong with it, and what `normalise` may mend.

Advice is given only where following it cannot turn a misread table into an answer.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse

from markov.arithmetic.floats import LARGEST, Floats
from markov.arithmetic.values import tidy
from markov.errors import InputError, unknown
from markov.explore.rates import Row
from markov.ground.slack import ROW_SLACK

DUST = 1e-12  # how far below 0 round-off may leave an entry
_FLAG = "--normalise (normalise=True)"
_ROUNDED = 0.025  # the share by which printed digits may miss their sum
_NAMED = 5  # states in one message


@dataclass(frozen=True)
class Reading:
    """How a matrix is to be taken."""

    kind: str | None = None
    normalise: bool = False
    dead_ends: bool = False  # in a DTMC, a state with no entry stays put
    listed: bool = False  # it was given edge by edge, so it has no margins
    counts: bool = False  # it is known to hold counts
    precision: float = 0.0  # the spacing near 1 of the floats that it came in, if they are coarser than doubles


@dataclass
class Repair:
    """What was changed in floating point, so that the exact rows can follow."""

    dropped: list[tuple[int, int]] = field(default_factory=list)
    absorbing: list[int] = field(default_factory=list)
    scaled: bool = False

    def __bool__(self) -> bool:
        return bool(self.dropped or self.absorbing or self.scaled)

    def apply(self, rows: list[Row]) -> None:
        for i, j in self.dropped:
            rows[i].pop(j, None)
        for i in self.absorbing:
            rows[i] = {i: 1}
        for i, row in enumerate(rows if self.scaled else ()):
            total = Fraction(sum(row.values()))
            rows[i] = {j: tidy(value / total) for j, value in row.items()}


def checked_kind(kind: str) -> str:
    if kind not in ("ctmc", "dtmc"):
        raise unknown("kind", kind, ("ctmc", "dtmc"))
    return kind


def bad_entry(source: object, target: object, value: Any) -> InputError:
    remedy = f" If this is round-off, {_FLAG} takes it as 0." if isinstance(value, float) and -DUST <= value < 0 else ""
    return InputError(
        f"the entry from {source!r} to {target!r} is {value}; rates and probabilities must be finite and 0 or more, "
        f"never negative.{remedy}"
    )


def holds_sums(values: Floats, sums: Floats) -> bool:
    """Whether a row or column is the sum of the others. `sums` are those of them all."""
    exact = (values % 1 == 0).all() and not (values == 100).all()
    return bool(values.any() and (np.abs(sums - 2 * values) <= (0 if exact else _ROUNDED) * np.abs(values)).all())


def near_whole(sums: Floats) -> int:
    """1 or 100, if all the sums are that but for rounding, and otherwise 0."""
    return next((whole for whole in (1, 100) if len(sums) and np.abs(sums / whole - 1).max() <= _ROUNDED), 0)


def named(labels: Sequence[Any], numbers: Sequence[int]) -> str:
    more = f" and {len(numbers) - _NAMED:,} more" if len(numbers) > _NAMED else ""
    return ", ".join(repr(labels[k]) for k in numbers[:_NAMED]) + more


class Judge:
    """Checks a CSR array that has no duplicates. Afterwards `matrix`, `kind` and `repair` describe the chain."""

    def __init__(self, matrix: Any, labels: Sequence[Any], reading: Reading) -> None:
        self.matrix, self.repair, self._labels, self._reading = matrix, Repair(), labels, reading
        self._notes: list[str] = []
        matrix.eliminate_zeros()
        self._refuse(~(np.abs(matrix.data) <= LARGEST))
        self._drop_dust()
        self._refuse((matrix.data < 0) & ((self._sources() != matrix.indices) | (reading.kind == "dtmc")))
        generator = bool((matrix.data < 0).any())
        self.kind = checked_kind(reading.kind or ("ctmc" if generator else "dtmc"))
        if generator:
            self._judge_generator()
        elif self.kind == "dtmc":
            self._judge_probabilities()
        elif not isinstance(labels, range) or reading.normalise:
            self._refuse_margins(both=True)
        self._drop_subnormals()
        for note in self._notes:  # only now, since a refused matrix has not been changed
            warnings.warn(note, stacklevel=5)

    def _sources(self) -> Any:
        return np.repeat(np.arange(len(self._labels)), np.diff(self.matrix.indptr))

    def _entry(self, k: int | np.integer) -> tuple[Any, Any, float]:
        return self._labels[self._sources()[k]], self._labels[self.matrix.indices[k]], float(self.matrix.data[k])

    def _refuse(self, entries: Any) -> None:
        if entries.any():
            raise bad_entry(*self._entry(entries.argmax()))

    def _drop(self, entries: Any, why: str) -> None:
        source, target, value = self._entry(entries.argmax())
        more = f", and so are {entries.sum() - 1:,} more" if entries.sum() > 1 else ""
        self._notes.append(f"the entry {value:.3g} from {source!r} to {target!r} is taken as 0{more}, {why}.")
        places = self._sources()[entries].tolist(), self.matrix.indices[entries].tolist()
        self.repair.dropped += zip(*places, strict=True)
        self.matrix.data[entries] = 0
        self.matrix.eliminate_zeros()

    def _drop_dust(self) -> None:
        """A generator's diagonal may be as small, but then so is the rest of its row."""
        data = self.matrix.data
        if (dust := (data < 0) & (data >= -DUST)).any():
            dust &= -data < 1e-6 * abs(self.matrix).sum(axis=1)[self._sources()]
        if dust.any():
            if not self._reading.normalise:
                self._refuse(dust)
            self._drop(dust, "since it is below 0 only by round-off")

    def _drop_subnormals(self) -> None:
        """They have too few digits for a bound. One that alone leads somewhere cannot be spared either."""
        matrix = self.matrix
        if not (tiny := np.abs(matrix.data) < sys.float_info.min).any():
            return
        sources, rest = self._sources(), matrix.copy()
        rest.data[tiny] = 0
        rest.eliminate_zeros()
        classes, reached = sparse.csgraph.connected_components(rest, connection="strong")[1], (-1, np.empty(0))
        small = abs(rest).sum(axis=1) < 1e-280
        for k in np.flatnonzero(tiny & (small[sources] | (classes[sources] != classes[matrix.indices]))):
            if reached[0] != sources[k]:
                reached = sources[k], sparse.csgraph.breadth_first_order(rest, sources[k], return_predecessors=False)
            if small[sources[k]] or matrix.indices[k] not in reached[1]:
                source, target, _ = self._entry(k)
                raise InputError(
                    f"the entry from {source!r} to {target!r} is beyond the range of floating point, and the chain "
                    "depends on it; rescale the entries, or write 0 if it is to be left out."
                )
        self._drop(tiny, "since it is too small for floating point and other entries lead to the same state")

    def _judge_generator(self) -> None:
        matrix, reading = self.matrix, self._reading
        diagonal, across, down = matrix.diagonal(), matrix.sum(axis=1), matrix.sum(axis=0)
        size, miss = np.abs(diagonal), np.abs(across)
        if not (wrong := miss > ROW_SLACK * size).any():
            return
        row = int(wrong.argmax())
        if (np.abs(down) <= _ROUNDED * size).all() and miss.max() > 3 * np.abs(down).max():
            raise self._transposed(row, across, 0)
        printed = np.maximum(_ROUNDED * size, np.diff(matrix.indptr) * self._last_digit() * 0.501)
        if (far := wrong & ((miss > printed) | (diagonal >= 0))).any():
            if (diagonal > 0).any() or near_whole(across):  # probabilities, one of which is below 0
                self._refuse(matrix.data < 0)
            remedy = "its diagonal entry is negative, so make that minus the sum of the others"
            if diagonal[row := int(far.argmax())] == 0:
                remedy = "other rows have a negative diagonal entry, so make this one minus the sum of the others"
            raise self._bad_row(row, across, 0, f"{remedy}, or leave the whole diagonal at 0")
        if not reading.normalise and (coarse := miss > self._round_off() * size).any():
            remedy = f"if its entries are rounded, {_FLAG} takes the diagonal from the other rates"
            raise self._bad_row(int(coarse.argmax()), across, 0, remedy)
        row = int(miss.argmax())
        self._notes.append(
            f"the diagonal is taken from the other rates, so that each row sums to 0. Row {self._labels[row]!r} was "
            f"furthest off, with a sum of {across[row]:.6g}."
        )

    def _judge_probabilities(self) -> None:
        reading, across = self._reading, self.matrix.sum(axis=1)
        empty = across == 0
        spared = empty & (reading.dead_ends or reading.normalise)
        if (wrong := (np.abs(across - 1) > ROW_SLACK) & ~spared).any():
            row, whole = int(wrong.argmax()), near_whole(across[~empty])
            if not whole:
                self._refuse_margins(both=False)
            self._refuse_columns(row, across)
            if not reading.normalise and (far := wrong & (np.abs(across - 1) > self._round_off())).any():
                raise self._bad_row(int(far.argmax()), across, 1, self._advice(across, int(far.argmax())))
            self._scale(across)
        if spared.any():
            self.repair.absorbing = np.flatnonzero(spared).tolist()
            self.matrix = self.matrix + sparse.diags_array(spared.astype(float), format="csr")
            states = named(self._labels, self.repair.absorbing)
            self._notes.append(f"no edge leaves state {states}, so the chain stays there.")

    def _scale(self, sums: Floats) -> None:
        rows = np.flatnonzero(sums)
        usual = float(np.median(sums[rows]))
        off = np.round(np.abs(sums[rows] / usual - 1), 12)
        row = rows[np.lexsort((np.abs(sums[rows] - (near_whole(np.array([usual])) or 1)), off))[-1]]
        why = "" if self._reading.normalise else ", which they missed only by the rounding of their short floats"
        found = f"Row {self._labels[row]!r} was furthest from the rest, with a sum of {sums[row]:.10g}"
        if not off.any():
            found = f"Each summed to {sums[row]:.10g}"
        self._notes.append(f"the rows were scaled to sum to 1{why}. {found}.")
        self.matrix.data = np.maximum(self.matrix.data / sums[self._sources()], 5e-324)
        self.repair.scaled = True

    def _advice(self, sums: Floats, row: int) -> str:
        whole, reading = near_whole(sums[sums > 0]), self._reading
        if whole == 100:
            return f"if these are percentages, {_FLAG} scales each row to sum to 1"
        if whole and sums[row]:
            return f"if its entries are rounded, {_FLAG} scales each row to sum to 1"
        if whole:
            return f"if the chain stays there, put 1 on its diagonal, or add {_FLAG}"
        counts = reading.counts or (self.matrix.data % 1 == 0).all()
        advice = (
            f"{'if these are counts,' if counts else 'correct it, or if these are weights,'} {_FLAG} scales each row"
        )
        if reading.kind or self.matrix.diagonal().any() or 2 * (np.abs(sums - 1) <= _ROUNDED).sum() > len(sums):
            return f"{advice} to sum to 1"
        return f"{advice} to sum to 1. If they are rates in continuous time, give --kind ctmc (kind=) instead"

    def _refuse_columns(self, row: int, across: Floats) -> None:
        """A matrix whose columns fit far better than its rows."""
        down, sums = self.matrix.sum(axis=0), across[across > 0]
        if (self.matrix.data % 1 != 0).any() and (down > 0).sum() > 1:
            down = down[down > 0]  # the column of an absorbing state may be blank
        if self._reading.counts or not (whole := near_whole(down)):
            return
        if np.abs(sums / whole - 1).max() > 3 * np.abs(down / whole - 1).max() + ROW_SLACK:
            raise self._transposed(row, across, whole)

    def _refuse_margins(self, *, both: bool) -> None:
        """Sums under any label. With `both`, only a state whose row and column are both sums is taken for them."""
        matrix = self.matrix
        if self._reading.listed or len(self._labels) < 3:
            return
        across, down = matrix.sum(axis=1), matrix.sum(axis=0)
        column, row = int(down.argmax()), int(across.argmax())
        is_column = holds_sums(matrix[:, [column]].toarray().ravel(), across)
        is_row = holds_sums(matrix[[row]].toarray().ravel(), down)
        last, diagonal = len(across) - 1, matrix.diagonal()
        if not diagonal[last] and diagonal.any() and not (is_column and is_row):  # the grand total may be left blank
            sides = matrix[:, [last]].toarray().ravel(), matrix[[last]].toarray().ravel()
            if holds_sums(sides[0][:last], across[:last]) and holds_sums(sides[1][:last], down[:last]):
                is_column, is_row, row, column = True, True, last, last
        if is_column and is_row and row == column:
            raise InputError(f"{self._labels[row]!r} is a row and a column of sums, not a state; remove both.")
        # A walk may well make half of its moves to one state. Totals stand at an end, and double the sum of every row.
        doubled = (
            is_column
            and column in (0, len(across) - 1)
            and not any(near_whole(across[k : k + 1]) for k in range(len(across)))
        )
        if doubled and not both and (across[column] or diagonal.any()):
            raise InputError(
                f"the column {self._labels[column]!r} is the sum of the others. If it holds totals, remove it and its "
                "row; if it is a state, divide each row by its sum."
            )

    def _last_digit(self) -> float:
        """The place of the last digit, if the entries were printed to a few decimals."""
        data = self.matrix.data
        return next((10.0**-k for k in range(1, 9) if np.allclose(data, np.round(data, k), rtol=1e-13, atol=0)), 0.0)

    def _round_off(self) -> Floats:
        """The share by which each row may miss its sum through the floats that it came in."""
        terms = np.minimum(np.diff(self.matrix.indptr) + 1, 64)
        return np.asarray(np.maximum(self._reading.precision * terms, ROW_SLACK))

    def _transposed(self, row: int, sums: Floats, whole: int) -> InputError:
        remedy = f"the columns sum to {whole}, so transpose the matrix: each row must hold the moves out of one state"
        return self._bad_row(row, sums, min(whole, 1), remedy)

    def _bad_row(self, row: int, sums: Floats, goal: int, remedy: str) -> InputError:
        return InputError(f"row {self._labels[row]!r} sums to {sums[row]:.15g}, not {goal}; {remedy}.")
