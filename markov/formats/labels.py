"""The labels of a table: which spellings are one state, and which column goes with which row."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from markov.errors import InputError
from markov.explore.headings import ENTERED, LEFT
from markov.formats.cells import is_counting, is_label, unprotected
from markov.solve.rounding import Indices

HEADER = "If it is an edge list, put from,to,probability or from,to,rate or from,to,count above it."
TOTAL = re.compile(r"(row |column |col |grand )?(totals?|sums?)|all", re.IGNORECASE)
_PREFIX = re.compile(rf"(?:{LEFT}|{ENTERED})[ _.:-]+(?=\S)", re.IGNORECASE)
_WHOLE_AS_FLOAT = re.compile(r"(-?\d+)[.,]0+")


def state_names(cells: Iterable[str]) -> dict[str, str]:
    """The state that each cell names. `2.0` beside `2` is one that a program took for a float."""
    names = {cell: unprotected(cell) if "'" in cell else cell.strip() for cell in cells}
    marked = [cell for cell in names if ".0" in cell or ",0" in cell]
    floats = {cell: found[1] for cell in marked if (found := _WHOLE_AS_FLOAT.fullmatch(cell.strip()))}
    plain = set(names.values()) if floats else ()
    return names | {cell: whole for cell, whole in floats.items() if whole in plain}


def folded(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")


def without_prefix(labels: list[str]) -> tuple[str, list[str]]:
    """A word such as `to_` that all the labels of one side start with, and the labels without it."""
    found = _PREFIX.match(labels[0])
    if not found or len(labels) < 2 or not all(label.startswith(found[0]) for label in labels):
        return "", labels
    return found[0], [label.removeprefix(found[0]) for label in labels]


def _syntactic(label: str) -> str:
    """What R's `read.csv` makes of a heading."""
    return re.sub(r"\W", ".", label if label[:1].isalpha() else f"X{label}")


def spelt_as(across: list[str], down: list[str]) -> list[str]:
    """The labels of the columns, in the spelling of the rows. Case and the encoding of accents need not agree."""
    known = set(down)
    for simplify in (folded, _syntactic):
        if len(alike := {simplify(label): label for label in down}) == len(known):
            across = [label if label in known else alike.get(simplify(label), label) for label in across]
    return across


def matched(down: list[str], across: list[str], *, by_position: bool) -> tuple[list[str], list[str]]:
    """The states of the rows and of the columns. With `by_position`, a side that counts takes the other's names."""
    names = state_names([*down, *across])
    down = [names[cell] for cell in down]
    across = spelt_as([names[cell] for cell in across], down)
    if by_position and len(down) == len(across) and not set(down) & set(across):
        if is_counting(down):
            down = across
        elif is_counting(across) and all(map(is_label, down)):
            across = down
    for side in (down, across):
        label, uses = Counter(side).most_common(1)[0]
        if uses > 1:
            raise InputError(f"{uses} states are labelled {label!r}; give each a label of its own. {HEADER}")
    rows, columns = sorted(set(down) - set(across)), sorted(set(across) - set(down))
    if len(rows) == len(columns) == 1 and TOTAL.fullmatch(rows[0]) and TOTAL.fullmatch(columns[0]):
        raise InputError(
            f"the row {rows[0]!r} and the column {columns[0]!r} hold sums, and are no states; remove both."
        )
    if rows and columns:
        raise InputError(
            f"{min(rows[0], columns[0])!r} labels a row or a column but not both, and so does "
            f"{max(rows[0], columns[0])!r}. If they are one state, spell them alike; if they are two, add a column of "
            f"zeros for {rows[0]!r}. {HEADER}"
        )
    return down, across


def warn_of_misspelling(labels: Sequence[str], ends: Indices) -> None:
    """A label that is only ever a source or only ever a target, and looks like another, is probably that one."""
    sources, targets = (np.bincount(ends[side::2], minlength=len(labels)) for side in (0, 1))
    suspects = np.flatnonzero((sources == 0) | (targets == 0)).tolist()
    if not suspects:
        return
    plain = [folded(label) for label in labels]
    counts = Counter(plain)
    if (odd := next((k for k in suspects if counts[plain[k]] > 1), None)) is not None:
        twin = next(label for k, label in enumerate(labels) if plain[k] == plain[odd] and k != odd)
        # Accents that are composed in different ways look the same, unless they are spelt out.
        shown = ascii if len({unicodedata.normalize("NFC", each) for each in (labels[odd], twin)}) == 1 else repr
        warnings.warn(
            f"{shown(labels[odd])} and {shown(twin)} are read as two states; if they are one, spell them alike.",
            stacklevel=2,
        )
