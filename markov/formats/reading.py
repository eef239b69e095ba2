"""From a matrix or graph file to the states and rates of a chain."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from markov.errors import InputError, LimitError
from markov.explore.matrix_space import MatrixSpace
from markov.formats import arrays
from markov.formats.cells import Sheet
from markov.formats.drn import read_drn
from markov.formats.entries import Entries
from markov.formats.explicit import read_explicit
from markov.formats.graphs import read_graphml
from markov.formats.matrices import read_market
from markov.formats.rewards import add_rewards
from markov.formats.state_table import read_states, table_path
from markov.formats.tables import read_rows, read_table
from markov.formats.text import existing, read_bytes, read_text, unpacked_path
from markov.formats.workbooks import sheet_rows


@dataclass(frozen=True)
class Request:
    """`name` picks a sheet or a variable of the file."""

    path: Path
    kind: str | None = None
    name: str | None = None


def _table(asked: Request) -> Entries:
    return read_table(read_text(asked.path, warn=True), asked.kind, asked.name)


def _workbook(asked: Request) -> Entries:
    return read_rows(Sheet("sep=,\n", bool), iter(sheet_rows(read_bytes(asked.path), asked.name)), asked.kind)


def _matlab(asked: Request) -> Entries | arrays.Array:
    data = read_bytes(asked.path)
    return arrays.read_mat(data, asked.kind, asked.name) if arrays.is_binary_mat(data) else _table(asked)


# A reader of text gives entries, which keep their digits for exact mode. A reader of binary gives an array.
_READERS: dict[str, Callable[[Request], Entries | arrays.Array]] = {
    **dict.fromkeys([".csv", ".tsv", ".txt"], _table),
    **dict.fromkeys([".mtx", ".mm"], lambda asked: read_market(read_text(asked.path), asked.kind)),
    ".xlsx": _workbook,
    ".mat": _matlab,
    ".npy": lambda asked: arrays.read_npy(read_bytes(asked.path), asked.kind),
    ".npz": lambda asked: arrays.read_npz(read_bytes(asked.path), asked.kind, asked.name),
    ".tra": lambda asked: read_explicit(asked.path, asked.kind),
    ".drn": lambda asked: read_drn(read_text(asked.path), asked.kind),
    ".graphml": lambda asked: read_graphml(asked.path, asked.kind),
}
MATRIX_SUFFIXES = tuple(_READERS)


def read_matrix(asked: Request, *, normalise: bool) -> MatrixSpace:
    try:
        return _read(asked, normalise)
    except (InputError, LimitError) as error:
        if str(asked.path) in str(error):
            raise
        raise type(error)(f"{asked.path}: {error}") from None


def _read(asked: Request, normalise: bool) -> MatrixSpace:
    path = unpacked_path(asked.path)
    found, table = _READERS[path.suffix.lower()](asked), existing(table_path(path))
    if not isinstance(found, Entries):
        return _from_array(*found, table, normalise)
    if table and not (found.labels and path.suffix.lower() in (".tra", ".graphml")):
        _follow(found, table)
    space = found.space(normalise)
    add_rewards(space, found.rewards, path.stem)
    return space


def _from_array(matrix: Any, kind: str | None, table: Path | None, normalise: bool) -> MatrixSpace:
    labels, initial = read_states(table, matrix.shape[0]) if matrix.ndim == 2 and table else (None, None)
    space = MatrixSpace.from_matrix(matrix, kind, labels, normalise=normalise)
    space.initial = initial
    return space


def _follow(entries: Entries, table: Path) -> None:
    """Take the labels, their order and the start from the state table."""
    labels, entries.initial = read_states(table, entries.size)
    if entries.labels is not None:
        numbers = {label: number for number, label in enumerate(labels)}
        if strays := [label for label in entries.labels if label not in numbers]:
            raise InputError(
                f"{table.name} lacks the state {strays[0]!r}. Export the chain again, or remove that file."
            )
        order = np.array([numbers[str(label)] for label in entries.labels])
        entries.sources, entries.targets = order[entries.sources], order[entries.targets]
    entries.labels = labels
