"""The sheets of an .xlsx workbook, each as the rows that it would have in a CSV file."""

from __future__ import annotations

import io
import warnings
from contextlib import closing
from typing import Any

from markov.errors import InputError, MarkovError, unknown
from markov.formats.cells import Rows, is_number
from markov.formats.text import check_archive, check_unpacked, room


def sheet_rows(data: bytes, name: str | None) -> Rows:
    """The sheet that was named, or the only one with numbers on it."""
    try:
        check_archive(data)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions that openpyxl passes over
            sheets = _sheets(data, name)
    except MarkovError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl each have their own
        raise InputError(f"it is not a workbook that can be read ({error}); save it as .xlsx or as CSV.") from None
    tables = [title for title, rows in sheets.items() if any(is_number(cell) for _, row in rows for cell in row)]
    if len(tables) > 1:
        raise InputError(f"several sheets hold numbers; pick one by writing FILE:SHEET, from: {', '.join(tables)}.")
    return sheets[tables[0]] if tables else []


def _sheets(data: bytes, name: str | None) -> dict[str, Rows]:
    import openpyxl

    values, formulas = (openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=on) for on in (True, False))
    with closing(values), closing(formulas):
        titles = [sheet.title for sheet in values.worksheets]
        if name is not None and name not in titles:
            raise unknown("sheet", name, titles)
        shown = [sheet.title for sheet in values.worksheets if sheet.sheet_state == "visible"]
        return {title: _rows(values[title], formulas[title]) for title in ([name] if name else shown)}


def _rows(values: Any, formulas: Any) -> Rows:
    rows, width, most = [], 0, room()
    values.reset_dimensions()  # some programs state them wrongly
    formulas.reset_dimensions()
    for line, (cells, written) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        for cell, source in zip(cells, written, strict=True):
            if cell.value is None and source.value is not None and cell.data_type == "n":
                raise InputError(
                    f"the formula in cell {source.coordinate} has never been calculated; open the workbook in a "
                    "spreadsheet program, and save it."
                )
        texts = ["" if cell.value is None else str(cell.value) for cell in cells]
        while texts and not texts[-1].strip():
            texts.pop()
        if texts:
            rows.append((line, texts))
            check_unpacked(8 * len(rows) * (width := max(width, len(texts))), most)
    return [(line, row + [""] * (width - len(row))) for line, row in rows]
