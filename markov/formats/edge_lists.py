"""A table with one row for each edge, under a header that names its columns."""

from __future__ import annotations

import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import count

import numpy as np

from markov.errors import InputError
from markov.explore.row_sums import holds_sums, near_whole
from markov.formats.cells import NOTHING, Sheet
from markov.formats.entries import Entries, float_values, settled_kind
from markov.formats.labels import TOTAL, state_names, warn_of_misspelling
from markov.solve.rounding import Indices

_KINDS = {"rate": "ctmc", "probability": "dtmc", "prob": "dtmc", "weight": None, "value": None}
_COUNTS = ("count", "counts", "frequency", "freq", "n", "percent", "percentage")  # the values if nothing else is
_ROLES = [("from", "source"), ("to", "target"), tuple(_KINDS)]
_SYNONYMS = {
    **dict.fromkeys(["origin", "src", "current", "state"], "from"),
    **dict.fromkeys(["destination", "dest", "dst", "next"], "to"),
    **dict.fromkeys(["p", "proportion"], "probability"),
}
_WORDY = re.compile(  # as in "From State" and "Rate (per hour)"
    r"(from|source|origin|current|to|target|destination|next)[ _.-]?(?:state|node)"
    rf"|(?:transition[ _-])?({'|'.join(_KINDS)})(?: ?[(\[].*[)\]]|(?:[ _]per[ _]| ?/ ?)\w+)?"
)


def edge_columns(row: list[str]) -> list[int] | None:
    """Where the source, the target and the value stand, if this row is the header of an edge list."""
    names = _names(row)
    columns = [next((k for k, name in enumerate(names) if name in role), -1) for role in (*_ROLES, _COUNTS)]
    columns = [*columns[:2], columns[2] if columns[2] >= 0 else columns[3]]
    # An exported square table has its kind in the corner, whatever its states are called.
    return columns if min(columns) >= 0 and names[0] not in ("ctmc", "dtmc") else None


def _names(row: list[str]) -> list[str]:
    """The cells of a header. A wordy one counts only for a role that no cell names plainly."""
    names = [cell.strip().lstrip("#").strip().lower() for cell in row]
    vacant = {word for role in _ROLES if not set(role) & set(names) for word in role}
    bare = [match[1] or match[2] if (match := _WORDY.fullmatch(name)) else name for name in names]
    names = [word if word in vacant else name for word, name in zip(bare, names, strict=True)]
    # Looser words may be the states of a square table, so they count only where the header has room for no more.
    vacant = {role[0] for role in _ROLES[:2] if not set(role) & set(names)}
    vacant |= set() if {*_KINDS, *_COUNTS} & set(names) else {"probability"}
    loose = [_SYNONYMS[word] if _SYNONYMS.get(word) in vacant else name for word, name in zip(bare, names, strict=True)]
    if "state" in bare and "next" not in bare:  # beside "previous" it would be the state entered
        return names
    return loose if len([name for name in names if name]) == 3 else names


def read_edges(
    sheet: Sheet, header: list[str], columns: list[int], rows: Iterator[tuple[int, list[str]]], kind: str | None
) -> Entries:
    names = _names(header)
    rivals = [name for name in names if name in (_KINDS if names[columns[2]] in _KINDS else _COUNTS)]
    if len(rivals) > 1:
        raise InputError(f"both {rivals[0]!r} and {rivals[1]!r} could hold the values; keep one.")
    kind = settled_kind(_KINDS.get(rivals[0], "dtmc"), kind)
    (source, target, value), width = columns, len(header)
    ignored: dict[int, list[str]] = {k: [] for k in range(width) if k not in columns}
    lines: list[int] = []
    ends, cells = [], []
    spellings: defaultdict[str, int] = defaultdict(count().__next__)
    for line, row in rows:
        if len(row) != width:
            numbered = sheet.delimiter in " \t" and row[0] in (str(len(lines)), str(len(lines) + 1))
            if numbered and len(row) == width + 1 and row[-1]:
                row = row[1:]  # R and pandas number the rows, and give that column no heading
            elif len(row) <= max(columns) or "".join(row[width:]).strip():
                if row[0].startswith("#"):
                    continue
                remedy = "correct it" if len(row) < width else "put labels and decimal commas in quotation marks"
                raise InputError(f"line {line} has {len(row)} cells where the header has {width}; {remedy}.")
        lines.append(line)
        ends.append(spellings[row[source]])
        ends.append(spellings[row[target]])
        cells.append(row[value])
        if ignored:
            for k, column in ignored.items():
                column.append(row[k] if k < len(row) else "")
    if not lines:
        raise InputError("the edge list has a header but no edges; add a row for each.")
    numbers: dict[str, int] = {}
    states = np.array([numbers.setdefault(name, len(numbers)) for name in state_names(spellings).values()])[ends]
    if "" in numbers:
        raise InputError(f"line {lines[int((states == numbers['']).argmax()) // 2]}: a state is blank; name it.")

    def place(k: int) -> str:
        return f"line {lines[k]}"

    if min(map(len, cells)) == 1:
        cells = ["0" if cell in NOTHING else cell for cell in cells]
    texts, labels = sheet.numbers(cells, place), list(numbers)
    entries = Entries(len(labels), states[::2], states[1::2], texts, float_values(texts, place), kind, labels)
    entries.listed, entries.counts = True, rivals[0] in _COUNTS[:5]
    _refuse_sums(entries, labels)
    warn_of_misspelling(labels, states)
    for k, column in ignored.items():
        _warn_of_copies(header[k].strip() or f"number {k + 1}", column, states[::2] * len(labels) + states[1::2])
    return entries


def _refuse_sums(entries: Entries, labels: list[str]) -> None:
    """A table with margins keeps them when it is melted into a list. They have the largest sums."""
    sources, targets, values = entries.sources, entries.targets, entries.values
    largest = {int(np.bincount(ends, values).argmax()) for ends in (sources, targets)}
    for state in largest if entries.size > 2 and values.min() >= 0 else ():
        leaves, enters = sources == state, targets == state
        is_row, is_column = (
            holds_sums(*[np.bincount(other, part, entries.size).astype(float) for part in (values * own, values)])
            for own, other in ((leaves, targets), (enters, sources))
        )
        if TOTAL.fullmatch(labels[state]):
            grand = holds_sums(values[leaves & enters].sum(keepdims=True), values.sum(keepdims=True))
            found = is_row or is_column or grand
        else:  # a walk may well make half of its moves to one state, but it then moves on
            alone = (is_column and not leaves.any()) or (is_row and not enters.any())
            found = (is_row and is_column and (leaves & enters).any()) or (
                entries.counts and alone and len(set(values)) > 2
            )
        if found and not near_whole(np.bincount(sources, values)[sources]):
            raise InputError(
                f"the values of {labels[state]!r} are the sums of the others, so it seems to be no state; remove its "
                "lines. If it is a state, give probabilities in place of counts."
            )


def _warn_of_copies(name: str, column: list[str], edges: Indices) -> None:
    """A column such as the year may split the list into several chains, which adding up would mix."""
    if len(np.unique(edges)) == len(edges):
        return
    pairs = set(zip(map(str.strip, column), edges.tolist(), strict=True))
    sizes, groups = Counter(group for group, _ in pairs), Counter(edge for _, edge in pairs)
    shared = Counter(group for group, edge in pairs if groups[edge] > 1)
    if copies := sorted(group for group, times in shared.items() if times > 1 and 2 * times > sizes[group]):
        warnings.warn(
            f"the column {name!r} splits the list into copies of the same edges, and they are added up. If each copy "
            f"is a chain of its own, keep the rows of one, such as {copies[0]!r}.",
            stacklevel=2,
        )
