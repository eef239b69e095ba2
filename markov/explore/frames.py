"""A data frame as a matrix with labelled states. It goes by the frame's attributes, so pandas is never imported."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from markov.errors import InputError
from markov.explore.headings import ends_named


def is_frame(matrix: object) -> bool:
    return all(hasattr(matrix, name) for name in ("index", "columns", "shape"))


def aligned(frame: Any, states: Iterable[Hashable] | None) -> tuple[Any, Iterable[Hashable] | None]:
    """The values with the columns in the order of the rows, and the states.

    `states` that are the frame's labels set their order. Any others rename the rows.
    """
    values, rows, columns = np.array(frame), list(frame.index), list(frame.columns)
    if len(rows) != len(columns) or (_unlabelled(frame.index) and _unlabelled(frame.columns)):
        return values, states
    if set(rows) != set(columns):
        by_text = {str(label): label for label in rows}  # a header that was read from a file is text
        if by_text.keys() == set(map(str, columns)):
            columns = [by_text[str(label)] for label in columns]
        elif _unlabelled(frame.index) or _unlabelled(frame.columns):
            rows = columns = columns if _unlabelled(frame.index) else rows
        else:
            odd = next(label for label in (*rows, *columns) if label not in rows or label not in columns)
            raise InputError(
                f"{odd!r} labels a row or a column but not both; use the same labels for each, or give "
                "frame.to_numpy() to go by position."
            )
    if len(set(rows)) < len(rows):
        raise InputError("two rows of the frame have the same label; give each a label of its own.")
    names = rows if states is None else list(states)
    order = names if len(names) == len(rows) and set(names) == set(rows) else rows
    down, across = ({label: k for k, label in enumerate(axis)} for axis in (rows, columns))
    return values[np.ix_([down[label] for label in order], [across[label] for label in order])], names


def refuse_if_by_columns(frame: Any) -> None:
    """Counts do not show which way the moves go, but the names of the axes may."""
    rows, columns = (getattr(axis, "name", None) for axis in (frame.index, frame.columns))
    if ends_named(f"{rows} {columns}") == ["to", "from"]:
        raise InputError(
            f"the rows are named {rows!r} and the columns {columns!r}, but each row must hold the moves out of one "
            "state; transpose the frame, as in frame.T."
        )


def _unlabelled(axis: Any) -> bool:
    """Whether it is the range that a frame gets by default."""
    return getattr(axis, "start", None) == 0 and getattr(axis, "step", None) == 1
