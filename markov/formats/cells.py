"""Delimited text as spreadsheets save it, and labels that a spreadsheet leaves as text."""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from itertools import chain

from markov.errors import InputError
from markov.formats.printed import aligned_rows

_DELIMITERS = "\t;,| "
_SAMPLE = 60  # lines
_MOST_ALIGNED = 1 << 22  # characters; no program prints a larger table for the eye
_QUOTED = re.compile(r'"[^"]*"')
_DECLARED = re.compile(r'\s*"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_COMMA_DECIMAL = re.compile(r"[+\-\N{MINUS SIGN}]?\d*,\d+([eE][+-]?\d+| ?%)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' \xa0\u202f])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"(?!(0|[1-9]\d{0,10})\Z)([\s=+\-@'#\d.$\uff1d\uff0b\uff0d\uff20]|\([\d.,]+\)\Z|(true|false)\Z"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/ .]?\d)",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[+\-\N{MINUS SIGN}]?[.,]?\d[\d.,/%eE+\-\s']*")
NOTHING = frozenset("-.\N{HYPHEN}\N{FIGURE DASH}\N{EN DASH}\N{EM DASH}\N{MINUS SIGN}")  # each stands for 0

Rows = list[tuple[int, list[str]]]  # after their line numbers


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_label(cell: str) -> bool:
    return bool(cell) and cell not in NOTHING and not is_number(cell)


def is_counting(cells: list[str]) -> bool:
    return any(cells == [str(k + start) for k in range(len(cells))] for start in (0, 1))


def protected(label: str) -> str:
    """A quoted cell. An apostrophe in front keeps it text in a spreadsheet."""
    return '"' + ("'" if _NOT_TEXT.match(label) else "") + label.replace('"', '""') + '"'


def unprotected(cell: str) -> str:
    cell = cell.strip()
    return cell[1:] if cell.startswith("'") and _NOT_TEXT.match(cell[1:]) else cell


def _warn_of_thousands(cells: Sequence[str], place: Callable[[int], str]) -> None:
    """1.500 among whole numbers such as 900 may be a count from a country that writes decimal commas."""
    dotted = (cell for cell in cells if "." in cell)
    if not (first := next(dotted, None)) or not all(map(_GROUPED.fullmatch, chain([first], dotted))):
        return
    if whole := next((cell for cell in cells if cell.isdecimal() and len(cell) > 1), None):
        warnings.warn(
            f"{place(cells.index(first))}: {first!r} is read as a decimal, beside whole numbers such as {whole[:40]}. "
            "If its point sets off thousands, take such points out.",
            stacklevel=2,
        )


class Sheet:
    """`is_header` recognises a row that settles which delimiter is in use."""

    def __init__(self, text: str, is_header: Callable[[list[str]], object]) -> None:
        declared = _DECLARED.match(text)
        if declared and declared[1] not in _DELIMITERS:
            raise InputError(f"cells cannot be separated by {declared[1]!r}; use commas, semicolons or tabs.")
        self._text = "\n" * declared[0].count("\n") + text[declared.end() :] if declared else text
        self.delimiter = declared[1] if declared else self._guess(is_header)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The rows that are not empty, after their line numbers."""
        text = re.sub(r"(?m) +$", "", self._text) if self.delimiter == " " else self._text
        if self.delimiter == " " and len(text) < _MOST_ALIGNED and (cells := aligned_rows(text.split("\n"))):
            yield from ((line, row) for line, row in enumerate(cells, 1) if any(row))
            return
        reader = csv.reader(io.StringIO(text), delimiter=self.delimiter, skipinitialspace=True)
        try:
            for row in reader:
                if (row and row[0].strip()) or "".join(row).strip():
                    yield reader.line_num, row
        except csv.Error as error:
            raise InputError(f"line {reader.line_num}: {error}. Check for a quotation mark left open.") from None

    def numbers(self, cells: Sequence[str], place: Callable[[int], str]) -> Sequence[str]:
        """The cells with decimal points for decimal commas, and without thousands separators."""
        joined = "".join(cells)
        if not any(mark in joined for mark in ",' \xa0\u202f" + "." * (self.delimiter == ";")):
            if self.delimiter != ",":
                _warn_of_thousands(cells, place)
            return cells
        marks: dict[str, str] = {}  # an example of each decimal mark that is beyond doubt
        doubtful = None
        distinct = {cell: cell.strip() for cell in cells}
        for cell, text in distinct.items():
            grouped = _GROUPED.fullmatch(text)
            if grouped and grouped[1] in ".," and not grouped[2] and not grouped[3]:
                # 1.234 is a decimal, and so is 1,234 between semicolons, unless the file shows otherwise.
                usual = "," if self.delimiter == ";" else "."
                doubtful = doubtful or (cell if grouped[1] != usual else None)
            elif grouped and (mark := grouped[3][0] if grouped[3] else {".": ",", ",": "."}.get(grouped[1])):
                marks.setdefault(mark, cell)
            elif _COMMA_DECIMAL.fullmatch(text) or re.search(r"^[^.]*\.\d[^.]*$", text):
                marks.setdefault("," if "," in text else ".", cell)
        if len(marks) > 1:
            raise InputError(
                f"{place(cells.index(marks[',']))}: {marks[','][:40]!r} has a decimal comma but {marks['.'][:40]!r} "
                "has a decimal point; use one of them throughout."
            )
        if doubtful and not marks:
            raise InputError(
                f"{place(cells.index(doubtful))}: {doubtful!r} is ambiguous, as its mark may set off decimals or "
                "thousands; add a 0 to the decimals, or leave out thousands separators."
            )
        mark = next(iter(marks), "," if self.delimiter == ";" else ".")
        for cell, text in distinct.items():
            if (grouped := _GROUPED.fullmatch(text)) and grouped[1] != mark:
                text = text.replace(grouped[1], "")
            distinct[cell] = text.replace(",", ".") if _COMMA_DECIMAL.fullmatch(text) else text
        return [distinct[cell] for cell in cells]

    def _guess(self, is_header: Callable[[list[str]], object]) -> str:
        lines = [line for line in self._text[: 1 << 20].split("\n") if line.strip()][:_SAMPLE]
        for delimiter in _DELIMITERS:
            if any(is_header(line.replace('"', "").split(delimiter if delimiter != " " else None)) for line in lines):
                return delimiter
        lines = [line for line in lines if not line.startswith("# ")] or lines
        bare = [_QUOTED.sub("q", line).strip(" ") for line in lines]
        return next((d for d in _DELIMITERS if 2 * sum(d in line for line in bare) > len(bare)), ",")
