"""The table of states that goes with an exported matrix: index, label, initial probability and variables."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from markov.arithmetic.values import exact_pmf, is_symbolic
from markov.errors import InputError
from markov.explore.rates import Row, to_float
from markov.explore.space import Space, States
from markov.formats.cells import Sheet, protected, unprotected
from markov.formats.entries import exact_value
from markov.formats.text import read_text
from markov.ground.layout import State

_COLUMNS = ["index", "state", "initial"]


def table_path(path: Path) -> Path:
    return path.with_name(path.name + ".states.csv")


def state_labels(space: Space) -> list[str]:
    """Printable text for each state, all different."""
    labels = [_printable(str(state)) for state in States(space)]
    if len(set(labels)) < len(labels) or "" in labels:
        labels = [f"{label} #{number}".strip() for number, label in enumerate(labels)]
    return labels


def _printable(text: str) -> str:
    return (text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)).strip()


def write_states(space: Space, labels: list[str]) -> Iterator[str]:
    first = space.state(0)
    names = list(first.keys()) if isinstance(first, State) else []
    yield ",".join([*_COLUMNS, *map(protected, names)]) + "\n"
    initial = space.initial or {}
    for number, label in enumerate(labels):
        share = initial.get(number, 0)
        values = map(space.state(number).__getitem__, names) if names else ()
        cells = [str(value) if isinstance(value, int) else protected(_printable(str(value))) for value in values]
        chance = share if isinstance(share, int) else to_float(share) if is_symbolic(share) else protected(str(share))
        yield ",".join([str(number), protected(label), str(chance), *cells]) + "\n"


def read_states(path: Path, size: int) -> tuple[list[str], Row | None]:
    """The labels and the start."""
    remedy = "Export the chain again, or remove that file."
    rows = Sheet(read_text(path), lambda row: row[:3] == _COLUMNS).rows()
    if next(rows, (0, []))[1][:3] != _COLUMNS:
        raise InputError(f"{path.name} does not start with the columns {', '.join(_COLUMNS)}. {remedy}")
    labels: dict[int, str] = {}
    initial = {}
    for line, row in rows:
        number = int(row[0]) if row[0].isdecimal() and len(row[0]) < 19 else -1
        if len(row) < 3 or not 0 <= number < size or number in labels:
            raise InputError(f"line {line} of {path.name} is not a new one of the {size:,} states. {remedy}")
        labels[number] = unprotected(row[1])
        if row[2] not in ("", "0"):
            initial[number] = exact_value(unprotected(row[2]))
    if len(labels) != size:
        raise InputError(f"{path.name} lists {len(labels):,} states, but the matrix has {size:,}. {remedy}")
    return [labels[k] for k in range(size)], exact_pmf(initial, f"the start in {path.name}") if initial else None
