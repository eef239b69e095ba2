"""A table with a row for each state, in three steps: find it, read its labels, and read its cells."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from markov.errors import InputError
from markov.explore.headings import ends_named
from markov.explore.row_sums import holds_sums, named, near_whole
from markov.formats.cells import NOTHING, Rows, Sheet, is_counting, is_label, is_number
from markov.formats.entries import Entries, exact_value, float_values, settled_kind
from markov.formats.labels import HEADER, TOTAL, folded, matched, spelt_as, state_names, without_prefix

_REST = "C"  # health economists write it for the complement of the rest of a row
_RULE = re.compile(r"[-=_:+| ]*([-=_]{3}|:-|-:)[-=_:+| ]*")
_TITLES = 10  # rows


@dataclass
class _Grid:
    """The cells that hold values, and what stands above and beside them."""

    body: Rows
    down: list[str] | None = None
    across: list[str] | None = None
    corner: str = ""
    axes: tuple[str, str] = ("", "")  # the words that head the labels of the rows, and those of the columns


def read_square(sheet: Sheet, rows: Rows, kind: str | None) -> Entries:
    table = _find(rows)
    grid = _split(table)
    grid.axes = _axes(grid, rows, table)
    entries = _entries(sheet, grid, kind)
    loops = entries.values[entries.sources == entries.targets]
    if entries.kind == "ctmc" and len(loops) and loops.min() > 0:
        entries.doubt = (
            "the diagonal is positive, which is rare for rates; it is taken as self-loops, which change nothing. If "
            "these are counts or probabilities, leave out the kind."
        )
    return entries


def _entries(sheet: Sheet, grid: _Grid, kind: str | None) -> Entries:
    kind = settled_kind(grid.corner.lower() if grid.corner.lower() in ("ctmc", "dtmc") else None, kind)
    size = len(grid.body)
    down, across = grid.down or grid.across, grid.across or grid.down
    if down is None or across is None:
        return Entries(size, *_cells(sheet, grid.body, kind), kind)
    # Under a header of three words, two numbered rows may be edges.
    if not set(down) & set(across):
        down, across = without_prefix(down)[1], without_prefix(across)[1]
    down, across = matched(down, across, by_position=size != 2 or not grid.corner)
    labels = down if len(down) >= len(across) else across
    numbers = {label: number for number, label in enumerate(labels)}
    rows_at, columns_at, texts, values = _cells(sheet, grid.body, kind)
    sources, targets = (np.array([numbers[label] for label in side]) for side in (down, across))
    entries = Entries(len(labels), sources[rows_at], targets[columns_at], texts, values, kind, labels)
    sums = np.bincount(rows_at, values, size)
    if not near_whole(sums[sums != 0]) and values.min(initial=0) >= 0:  # so the numbers do not show the direction
        _check_direction(entries, *grid.axes)
    if len(down) != len(across):
        _check_unpaired(entries, labels, sorted(set(range(len(labels))) - {*sources}), are_rows=False)
        _check_unpaired(entries, labels, sorted(set(range(len(labels))) - {*targets}), are_rows=True)
    return entries


def _axes(grid: _Grid, rows: Rows, table: Rows) -> tuple[str, str]:
    """Such words stand in the corner, in a cell of their own above or beside the labels, or before each label."""
    states = {*(grid.down or ()), *(grid.across or ())}
    top, last = table[0][0], table[-1][0]

    def words(cells: list[str]) -> str:
        return next((c for c in cells if c not in states and len(c.split()) < 4 and len(ends_named(c)) == 1), "")

    beside = words([next(filter(None, row), "") for line, row in rows if top < line <= last])
    above = words([cell for line, row in rows if line == top - 1 for cell in row[1:]])
    down, across = (
        without_prefix(side)[0] if side and grid.down != grid.across else "" for side in (grid.down, grid.across)
    )
    return grid.corner if ends_named(grid.corner) else down or beside, across or above


def _check_direction(entries: Entries, rows: str, columns: str) -> None:
    heading, ends = " / ".join(word.strip() for word in (rows, columns) if word), ends_named(f"{rows} {columns}")
    said = f"the heading {heading!r} says that each column holds the moves out of one state"
    remedy = "transpose the table, or if each row does, head it from/to."
    if ends == ["to", "from"] and entries.kind != "ctmc":
        raise InputError(f"{said}; {remedy}")
    if ends[:1] == ["to" if rows else "from"]:  # one word alone may be meant for either side
        entries.doubt = f"each row is read as the moves out of one state. But perhaps {said}. If so, {remedy}"


def _without_titles(rows: Rows) -> Rows:
    """A title such as "Table 2, 2019" has numbers in it, so it could pass for a row."""
    for k in range(1, min(len(rows) - 2, _TITLES)):
        heads = {cell for cell in rows[k][1] if is_label(cell) and cell != _REST}
        one, other = (heads.intersection(row) for _, row in rows[k + 1 : k + 3])
        if len(one) == len(other) == 1 and one != other and not any(map(is_number, rows[k][1])):
            if not any(heads.intersection(row) for _, row in rows[:k]):
                return [(line, row) for line, row in rows[:k] if not _is_data(row)] + rows[k:]
            break
    if len(rows) > 2 and not any(is_label(row[0]) for _, row in rows[2:]):
        cells, width = [cell for cell in rows[0][1] if cell], len(rows[-1][1])
        title = is_label(rows[0][1][0]) and cells[0] != _REST and sum(map(is_number, cells)) == 1 and len(cells) < width
        if title or rows[0][1] == [str(width)] == [str(len(rows) - 1)]:  # or the size, as programs write it
            return rows[1:]
    return rows


def _find(rows: Rows) -> Rows:
    """The table itself: without titles, comments, rules, notes and empty margins."""
    rows = [
        (line, row) for line, row in rows if not _is_comment(row) and not _RULE.fullmatch("".join(map(_ruled, row)))
    ]
    rows = _without_axis_names(_without_titles(rows))
    first = next((k for k, (_, row) in enumerate(rows) if _is_data(row)), None)
    if first is None:
        raise InputError("there are no numbers here; give a square matrix, or an edge list under from,to,rate.")
    headings = {folded(cell) for _, row in rows[: first + 1] for cell in row}
    while _is_note(rows[-1][1], headings) and len(rows) > first + 1:
        rows.pop()
    length = Counter(len(row) for _, row in rows[first:]).most_common()[-1 if len(rows) - first == 2 else 0][0]
    label = next(cell for cell in rows[first][1] if cell)
    if is_label(label):  # labelled rows without numbers lie between the header and the first that has some
        first = next((k + 1 for k, (_, row) in enumerate(rows[:first]) if label in row[1:] and _is_heading(row)), first)
    if first:  # the row above the numbers may hold labels
        line, above = rows[first - 1]
        names = {cell for cell in above if cell}
        side = {row[k] for _, row in rows[first:] for k in range(min(len(row), 4))}
        counted = is_counting([row[0] for _, row in rows[first:]]) and len(rows) - first == len(above)
        if len(above) == length - 1 and (counted or side & set(spelt_as(above, list(side))) - {""}):
            rows[first - 1] = line, (above := ["", *above])  # R leaves out the corner
        if len(above) == length and (len(names) > 1 or (len(rows) - first == 1 and names <= side)):
            first -= 1
    rows = rows[first:]
    top, side = rows[0][1], {row[0] for _, row in rows[1:]}
    if side and len(top) == length - 1 and (is_counting(top) or side <= set(top) or set(top) <= side):
        rows[0] = rows[0][0], ["", *top]
    used = [k for k in range(max(len(row) for _, row in rows)) if any(k < len(row) and row[k] for _, row in rows)]
    for line, row in rows:
        if len(row) <= used[-1] or (len(row) > length and any(row[length:])):
            other = next(len(each) for _, each in rows if len(each) != len(row))
            raise InputError(f"line {line} has {len(row)} cells where another has {other}; give every row as many.")
    if len(rows) == length and not any(is_label(cell) for _, row in rows for cell in row):
        return [(line, (row + [""] * length)[:length]) for line, row in rows]  # a blank column is one of zeros
    return _labels_first([(line, row[used[0] : used[-1] + 1]) for line, row in rows])


def _ruled(cell: str) -> str:
    return "0" if cell in NOTHING else cell


def _is_comment(row: list[str]) -> bool:
    """A label may start with # too, but then numbers follow it."""
    return row[0].startswith("#") and (
        not any(map(is_number, row[1:])) or bool(re.match(r"#+ +[^\W\d]", " ".join(row[:2])))
    )


def _is_data(row: list[str]) -> bool:
    """Whether numbers outweigh words, after a label at the front."""
    cells = [cell for cell in row if cell and cell not in NOTHING]
    numbers = sum(map(is_number, cells))
    return numbers > 0 and 2 * numbers >= len(cells) - 1


def _is_heading(row: list[str]) -> bool:
    return not any(cell in NOTHING for cell in row[1:])


def _is_note(row: list[str], headings: set[str]) -> bool:
    """Words under the table, such as its source. A label by itself is a state with a blank row."""
    cells = [cell for cell in row if cell]
    words = len(cells) == 1 and " " in cells[0] and is_label(cells[0])
    return (words or cells[0].endswith(":")) and folded(cells[0]) not in headings


def _without_axis_names(rows: Rows) -> Rows:
    """R names the columns above the header, and pandas names the rows under it. Both names go in the corner."""
    for k in range(1, min(len(rows) - 1, 60)):
        (line, above), (name, *rest), below = rows[k - 1], rows[k][1], rows[k + 1][1]
        if is_label(name) and not any(rest) and name not in above and below[0] and below[0] in above[1:]:
            heads = above[len(above) >= len(below) :]
            return [
                *rows[: k - 1],
                (line, [f"{name} / {above[0] * (len(heads) < len(above))}", *heads]),
                *rows[k + 1 :],
            ]
        if name.lower() == "to" and [cell.lower() for cell in above if cell] == ["from"]:
            return [(rows[k][0], [f"{name} / from", *rest]), *rows[k + 1 :]]
    return rows


def _labels_first(rows: Rows) -> Rows:
    """Moves the labels of the rows to the front, and drops the columns that are neither labels nor values."""
    top, *body = [row for _, row in rows]
    if len(body) < 2:
        return rows
    columns, headings = list(zip(*body, strict=True)), {folded(cell) for cell in top}

    def names_rows(k: int) -> bool:
        cells = columns[k]
        return all(is_label(cell) and folded(cell) in headings for cell in cells) and len(set(cells)) == len(cells)

    if (side := next(filter(names_rows, range(len(top))), None)) is None:
        return rows
    states = {folded(cell) for cell in columns[side]}

    def is_spare(k: int) -> bool:
        """It holds notes, or comes before the labels and only numbers the rows."""
        numbers = any(is_number(cell) or cell in (*NOTHING, _REST) for cell in columns[k])
        notes = not numbers and (any(columns[k]) or not top[k])
        return folded(top[k]) not in states and (notes or (k < side and is_counting(list(columns[k]))))

    order = [side, *[k for k in range(len(top)) if k != side and not is_spare(k)]]
    return [(line, [row[k] for k in order]) for line, row in rows]


def _split(rows: Rows) -> _Grid:
    """Tells the labels from the values."""
    (corner, *top), side, width = rows[0][1], [row[0] for _, row in rows], len(rows[-1][1])
    if len(rows) > 1 < width and _has_both(rows):
        return _Grid([(line, row[1:]) for line, row in rows[1:]], side[1:], top, corner)
    words = [cell for cell in side[1:] or side if is_label(cell) and (cell != _REST or len(rows) == width - 1)]
    if width == 3 and len(words) == len(side[1:]) > 0 and all(is_label(row[1]) and row[1] != _REST for _, row in rows):
        raise InputError(f"line {rows[0][0]}: two columns hold labels, so this is no square matrix. {HEADER}")
    if words or (len(rows) == width - 1 and is_label(corner)):
        grid = _Grid([(line, row[1:]) for line, row in rows], down=side)
    elif len(rows) == width + 1 and (all(map(is_label, rows[0][1])) or is_counting(rows[0][1])):
        grid = _Grid(rows[1:], across=rows[0][1])
    else:
        grid = _Grid(rows)
    if not grid.body or len(grid.body) != len(grid.body[0][1]):
        sums = " If its last row or column holds sums, remove that." * (abs(len(rows) - width) <= 2)
        raise InputError(
            f"the table from line {rows[0][0]} has {len(rows)} rows of {width} cells, which is not a square matrix."
            f"{sums} {HEADER}"
        )
    if grid.down is None and width == 3:
        _refuse_if_edge_list([row for _, row in grid.body])
    return grid


def _has_both(rows: Rows) -> bool:
    """Whether the first row and the first column are labels."""
    (corner, *top), side = rows[0][1], [row[0] for _, row in rows[1:]]
    if top == side and len(top) > 1 and all(is_label(cell) and cell != _REST for cell in top):
        return True
    if is_number(corner):
        _refuse_if_numbered(rows)
    if is_number(corner) or corner in NOTHING or not all(top) or not all(side):
        return False
    if len(top) == len(side) and (all(map(is_label, top)) or all(map(is_label, side))):
        return corner != _REST or _REST not in [row[k] for k, (_, row) in enumerate(rows)][1:]
    names = state_names([*top, *side])
    down = {names[cell] for cell in side}
    across = set(spelt_as([names[cell] for cell in top], list(down)))
    if len(top) != len(side):
        if all(is_label(row[1]) and row[1] != _REST for _, row in rows[1:]):
            return False  # edges without a header
        return down < across or across < down or (all(map(is_label, top)) and bool(down & across))
    blank_diagonal = not any(row[k] for k, (_, row) in enumerate(rows))
    if down == across and len(down) == len(top) and blank_diagonal and all(map(str.isdigit, top)):
        raise InputError(
            "the first row and column could be labels or rates; write a word in the corner for labels, or 0 for rates."
        )
    totals = is_label(top[-1]) and is_label(side[-1]) and len(down & across) == len(top) - 1 > 0
    return (down == across or totals) and (bool(corner) or not blank_diagonal) and (corner != _REST or totals)


def _refuse_if_numbered(rows: Rows) -> None:
    """A matrix of numbers only, as MATLAB writes one, may have its labels around it and 0 or a year in the corner."""
    (corner, *top), side = rows[0][1], [row[0] for _, row in rows[1:]]
    if top != side or len(top) < 2 or not all(cell.isdecimal() and len(cell) < 10 for cell in (corner, *top)):
        return
    rising = all(int(a) < int(b) for a, b in pairwise(top)) and sum(map(int, (corner, *top))) not in (1, 100)
    loops = any(row[k] not in ("", "0", *NOTHING) for k, (_, row) in enumerate(rows) if k)
    if rising and loops and (len(top) > 2 or (is_counting(top) and not 0 < int(corner) < 1000)):
        if len(top) == 2:
            _refuse_if_edge_list([row for _, row in rows])
        raise InputError(
            "the first row and column could be labels or values; write a word in the corner if they are labels, and "
            "otherwise add labels."
        )


def _refuse_if_edge_list(rows: list[list[str]]) -> None:
    """Three edges between numbered states look like a matrix with self-loops."""
    if not all(row[0].isdecimal() and row[1].isdecimal() for row in rows) or len({(*row[:2],) for row in rows}) < 3:
        return
    states = sorted({cell for row in rows for cell in row[:2]})
    few = len(states) <= 4 if all(row[0] != row[1] for row in rows) else len(states) <= 3 and is_counting(states)
    few |= not all(row[2].isdecimal() for row in rows)
    stochastic = all(sorted(row) == ["0", "0", "1"] for row in rows)
    if few and not stochastic and all(row[2].strip("0.,") and row[2][0] not in "-C" for row in rows):
        raise InputError(f"this could be a 3 by 3 matrix or three edges. {HEADER} If not, label its rows.")


def _cells(sheet: Sheet, body: Rows, kind: str | None) -> tuple[np.ndarray, np.ndarray, list[str], np.ndarray]:
    """The row, the column, the text and the value of each cell that is not 0."""
    empty = {"", "0", *NOTHING}
    filled = [(i, j, cell) for i, (_, row) in enumerate(body) for j, cell in enumerate(row) if cell not in empty]
    rows, columns = (np.array([entry[k] for entry in filled], np.int64) for k in (0, 1))

    def place(k: int) -> str:
        return f"line {body[rows[k]][0]}, value {columns[k] + 1}"

    texts = list(sheet.numbers(["0" if cell == _REST else cell for _, _, cell in filled], place))
    values = float_values(texts, place)
    signed = np.array([text.endswith("%") for text in texts], bool)
    bare = np.isin(rows, rows[signed]) & ~signed & (values > 1)
    if bare.any() and kind != "ctmc" and values.min() >= 0:
        k = int(bare.argmax())
        raise InputError(
            f"{place(k)}: {texts[k][:40]} has no % sign, but others in its row do; give it to all or none."
        )
    for k in [k for k, entry in enumerate(filled) if entry[2] == _REST]:
        others = range(*np.searchsorted(rows, [rows[k], rows[k] + 1]))
        rest = 1 - sum(exact_value(texts[other]) for other in others)
        if kind == "ctmc" or rest < 0 or sum(filled[other][2] == _REST for other in others) > 1:
            raise InputError(
                f"{place(k)}: C stands for 1 minus the other probabilities of its row, so a row may have one C, and "
                "the others must sum to at most 1. Write a number there."
            )
        texts[k], values[k] = str(rest), float_values([str(rest)], lambda _, k=k: place(k))[0]  # type: ignore[misc]
    return rows, columns, texts, values


def _check_unpaired(entries: Entries, labels: list[str], unpaired: list[int], *, are_rows: bool) -> None:
    """A column with no row is a state that is never left, and a row with no column one that is never entered.

    Either may hold sums instead, which is refused.
    """
    own, other = (entries.sources, entries.targets) if are_rows else (entries.targets, entries.sources)
    has, lacks = ("row", "column") if are_rows else ("column", "row")
    values, size = entries.values, entries.size
    for k in unpaired:
        present = np.bincount(other, minlength=size) > 0
        # Notes to the right of a total, such as the size of the sample, are no part of it.
        own_values, sums, before = (
            np.bincount(other, values * among, size)[present].astype(float) for among in (own == k, 1, own <= k)
        )
        whole = not are_rows and (near_whole(sums) or not sums.any())
        surplus = not are_rows and near_whole(sums - own_values)
        if not whole and (
            surplus or holds_sums(own_values, sums) or holds_sums(own_values, before) or TOTAL.fullmatch(labels[k])
        ):
            raise InputError(
                f"the {has} {labels[k]!r} has no {lacks}, and seems to hold sums or notes; remove it. If it is a "
                f"state, add its {lacks}."
            )
    if unpaired and are_rows:
        note = "has no column, so it is never entered. If it is no state, remove its row"
        warnings.warn(f"state {named(labels, unpaired)} {note}.", stacklevel=2)
    elif unpaired and (entries.kind == "ctmc" or (values < -1e-12).any()):
        warnings.warn(f"state {named(labels, unpaired)} has no row, so the chain stays there.", stacklevel=2)
    entries.dead_ends |= bool(unpaired) and not are_rows
