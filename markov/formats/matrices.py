"""A chain as a sparse matrix, in Matrix Market files and in SciPy's .npz archives."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from markov.errors import InputError
from markov.explore.space import Space
from markov.formats.entries import Entries, float_values, settled_kind, whole_number

_BATCH = 1 << 16
_BANNER = re.compile(r"^[ \t]*%+ ?MatrixMarket[^\S\n]+(.*)", re.IGNORECASE | re.MULTILINE)
_STATED = re.compile(r"^%\s*kind:\s*(ctmc|dtmc)\b", re.IGNORECASE | re.MULTILINE)
_SUPPORTED = [("matrix",), ("coordinate", "array"), ("real", "integer", "double"), ("general", "symmetric")]


def full_matrix(space: Space, *, generator: bool = False) -> Any:
    """Rates or probabilities with their self-loops. With `generator`, a CTMC has minus its row sums there instead."""
    rates = space.transitions.rates
    diagonal = -rates.sum(axis=1) if generator and space.kind == "ctmc" else space.stays()
    matrix = sparse.csr_array(rates + sparse.diags_array(diagonal))
    matrix.sort_indices()
    return matrix


def edges(matrix: Any) -> Iterator[tuple[int, int, float]]:
    triples = matrix.tocoo()
    for start in range(0, triples.nnz, _BATCH):
        parts = (part[start : start + _BATCH].tolist() for part in (triples.row, triples.col, triples.data))
        yield from zip(*parts, strict=True)


def first_line(text: str, start: int, comment: str) -> tuple[int, list[str], int]:
    """The number, the words and the end of the first line from `start` that is neither blank nor a comment."""
    found = re.compile(rf"^[^\S\n]*([^\s{comment}].*)", re.MULTILINE).search(text, start)
    if not found:
        raise InputError("the line that gives the size is missing; check that the file is complete.")
    return text.count("\n", 0, found.start()) + 1, found[1].partition(comment)[0].split(), found.end()


def read_market(text: str, kind: str | None) -> Entries:
    banner = _BANNER.search(text, 0, 1 << 16)
    if not banner or len(words := banner[1].lower().split()) != len(_SUPPORTED):
        raise InputError("a Matrix Market file starts with a line like %%MatrixMarket matrix coordinate real general.")
    for word, choices in zip(words, _SUPPORTED, strict=True):
        if word not in choices:
            raise InputError(f"a {word[:40]!r} file holds no rates or probabilities; save it as {choices[0]!r}.")
    line, header, end = first_line(text, banner.end(), "%")
    sizes, listed, symmetric = (
        [whole_number(word, line) for word in header],
        words[1] == "coordinate",
        words[3] != "general",
    )
    if len(sizes) != 2 + listed or sizes[0] != sizes[1]:
        wanted = "rows, columns and entries" if listed else "rows and columns"
        raise InputError(f"line {line}: expected the numbers of {wanted} of a square matrix.")
    if listed:
        entries = Entries.from_lines(text[end:], line, sizes[0], 1, "%")
        entries.expect(sizes[2])
        entries.listed = False  # its writer had a whole matrix, so an empty row is no dead end by design
    else:
        entries = _by_columns(re.sub("%.*", "", text[end:]).split(), sizes[0], symmetric)
    if symmetric:
        if (entries.sources < entries.targets).any() and (entries.sources > entries.targets).any():
            raise InputError("a symmetric file lists one triangle, but this has both; declare it as general.")
        off = np.flatnonzero(entries.sources != entries.targets)
        texts = [entries.texts[k] for k in off.tolist()]
        entries.add(entries.targets[off], entries.sources[off], texts, entries.values[off])
    stated = _STATED.search(text, 0, end)
    entries.kind = settled_kind(stated[1].lower() if stated else None, kind)
    return entries


def _by_columns(texts: list[str], size: int, symmetric: bool) -> Entries:
    entries = Entries(size, None, None, texts, float_values(texts, lambda k: f"entry {k + 1}"))
    entries.expect(size * (size + 1) // 2 if symmetric else size * size)
    entries.targets, entries.sources = np.triu_indices(size) if symmetric else np.indices((size, size)).reshape(2, -1)
    return entries


def write_market(space: Space) -> Iterator[str]:
    matrix = full_matrix(space, generator=True)
    yield f"%%MatrixMarket matrix coordinate real general\n% kind: {space.kind}\n"
    yield f"{len(space)} {len(space)} {matrix.nnz}\n"
    for i, j, value in edges(matrix):
        yield f"{i + 1} {j + 1} {value!r}\n"


def write_npz(space: Space) -> Iterator[bytes]:
    buffer = io.BytesIO()
    sparse.save_npz(buffer, full_matrix(space, generator=True), compressed=False)
    with zipfile.ZipFile(buffer, "a") as archive, archive.open("kind.npy", "w") as member:
        np.save(member, np.array(space.kind))
    yield buffer.getvalue()
