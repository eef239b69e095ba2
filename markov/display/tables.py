"""Tables for the terminal. Users' text is never read as markup, and its control characters are escaped."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence

_MOST_FOR_RICH = 300  # rows; it lays out only a few thousand a second


def plain(text: object) -> str:
    """A text without the characters that would control a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A table, after an empty line. Off a terminal no line is wrapped."""
    rows = list(rows)
    if sys.stdout.isatty() and len(rows) < _MOST_FOR_RICH:
        _print_rich([[plain(cell) for cell in row] for row in (headings, *rows)])
    else:
        print("", "\n".join(table_lines(headings, rows)), sep="\n")


def table_lines(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> list[str]:
    lines = [[plain(cell) for cell in row] for row in (headings, *rows)]
    widths = [min(max(len(cell) for cell in column), 60) for column in zip(*lines, strict=True)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip() for line in lines]


def _print_rich(lines: list[list[str]]) -> None:
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    table = Table(*[Column(Text(heading), overflow="fold") for heading in lines[0]], box=None, pad_edge=False)
    for line in lines[1:]:
        table.add_row(*map(Text, line))
    print()
    Console().print(table)
