"""Tables, as text or on a sheet: an edge list, or a square matrix with or without labels."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from markov.errors import InputError, LimitError
from markov.explore.space import Space
from markov.formats.arrays import chosen_array
from markov.formats.cells import Rows, Sheet, protected
from markov.formats.edge_lists import edge_columns, read_edges
from markov.formats.entries import Entries, float_values, whole_number
from markov.formats.matrices import edges, full_matrix
from markov.formats.printed import without_notation
from markov.formats.squares import read_square

MAX_SQUARE = 10_000  # states in a table that spells out its zeros
_TITLE_ROWS = 60
_OCTAVE = re.compile(r"^[#%] name: (.*)\n[#%] type: (.*)\n((?:[#%] \w+:.*\n)*)", re.MULTILINE)


def read_table(text: str, kind: str | None, name: str | None = None) -> Entries:
    """`name` picks a variable of a file that Octave saved."""
    if _OCTAVE.search(text, 0, 4096):
        return _octave(text, kind, name)
    sheet = Sheet(without_notation(text), edge_columns)
    return read_rows(sheet, sheet.rows(), kind)


def read_rows(sheet: Sheet, rows: Iterator[tuple[int, list[str]]], kind: str | None) -> Entries:
    head: Rows = []
    for line, row in islice(rows, _TITLE_ROWS):
        if columns := edge_columns(row):
            return read_edges(sheet, row, columns, rows, kind)
        head.append((line, row))
    return read_square(sheet, [(line, [cell.strip() for cell in row]) for line, row in chain(head, rows)], kind)


def _octave(text: str, kind: str | None, name: str | None) -> Entries:
    """Comments before each variable give its name, its type and its size."""
    heads = list(_OCTAVE.finditer(text))
    found = {}
    for head, end in zip(heads, [*[later.start() for later in heads[1:]], len(text)], strict=True):
        facts = dict(re.findall(r"(\w+): *(\d+)", head[3]))
        if head[2].strip() in ("matrix", "float matrix", "sparse matrix") and "rows" in facts:
            line = text.count("\n", 0, head.end()) + 1
            shape = tuple(whole_number(facts.get(key, ""), line - 1) for key in ("rows", "columns"))
            found[head[1].strip()] = shape, facts.get("nnz"), line, text[head.end() : end]
    (size, width), count, line, body = found[chosen_array({key: each[0] for key, each in found.items()}, name)]
    if size != width:
        raise InputError(f"the matrix has {size} rows and {width} columns; give a square one.")
    if count is not None:
        entries = Entries.from_lines(body, line, size, 1, "#")
        entries.expect(int(count))
    else:
        texts = re.sub("[#%].*", "", body).split()
        entries = Entries(size, None, None, texts, float_values(texts, lambda k: f"line {line + k // max(size, 1)}"))
        entries.expect(size * size)
        entries.sources, entries.targets = np.indices((size, size)).reshape(2, -1)
    entries.kind, entries.listed = kind, False
    return entries


def write_edges(space: Space, labels: list[str], delimiter: str) -> Iterator[str]:
    cells = [protected(label) for label in labels]
    yield delimiter.join(["from", "to", "rate" if space.kind == "ctmc" else "probability"]) + "\n"
    matrix = full_matrix(space)
    for i, j, value in edges(matrix):
        yield f"{cells[i]}{delimiter}{cells[j]}{delimiter}{value!r}\n"
    mentioned = np.diff(matrix.indptr) + np.bincount(matrix.indices, minlength=len(space))
    for i in np.flatnonzero(mentioned == 0).tolist():
        yield f"{cells[i]}{delimiter}{cells[i]}{delimiter}0\n"


def write_square(space: Space, labels: list[str], delimiter: str) -> Iterator[str]:
    if len(space) > MAX_SQUARE:
        raise LimitError(f"a square table holds at most {MAX_SQUARE:,} states, not {len(space):,}; write an edge list.")
    cells, matrix = [protected(label) for label in labels], full_matrix(space, generator=True)
    yield delimiter.join([space.kind, *cells]) + "\n"
    for i, cell in enumerate(cells):
        row = matrix[[i]].toarray()[0].tolist()
        yield delimiter.join([cell, *[repr(value) if value else "0" for value in row]]) + "\n"
