"""A sweep as text, JSON, CSV, HTML and a pandas frame."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

from markov.display import markup
from markov.display.extras import extra
from markov.display.numbers import error_bound, error_text, float_json, result_json, value_text
from markov.display.tables import table_lines
from markov.language.text import value_text as parameter_text
from markov.results import Bounded, Estimate

if TYPE_CHECKING:
    from markov.studies.study import Point
    from markov.studies.sweeps import Sweep
    from markov.studies.thresholds import Threshold

_PLAIN_CELL = re.compile(r"[A-Za-z_]\w*", re.ASCII)


def setting_text(value: Any) -> str:
    """A parameter's value: a decimal if that is exact or the fraction is unwieldy."""
    if isinstance(value, Fraction) and (10**30 % value.denominator == 0 or value.denominator > 12):
        number = float_json(value)
        return f"{number:.12g}" if isinstance(number, float) else str(value)
    return parameter_text(value)


def place(point: Point) -> str:
    return ", ".join(f"{name}={setting_text(value)}" for name, value in point.parameters.items())


def note(point: Point) -> str:
    estimates = [name for name, value in point.results.items() if isinstance(value, Estimate)]
    notes = [f"failed: {point.error}"] if point.error else []
    notes += [f"estimate: {', '.join(estimates)}"] if estimates else []
    return " ".join([*notes, *[f"warning: {warning}" for warning in point.warnings]])


def cells(table: Sweep) -> tuple[list[str], list[list[str]]]:
    """Headings and rows for reading, with the digits that the bounds support."""

    def shown(point: Point, name: str) -> str:
        if name not in point.results:
            return "failed"
        return value_text(point.results[name]) + " (estimate)" * isinstance(point.results[name], Estimate)

    rows = [
        [*map(setting_text, point.parameters.values()), *[shown(point, name) for name in table.names]]
        for point in table.points
    ]
    return [*table.varied, *table.names], rows


def failures(table: Sweep) -> list[str]:
    return [f"At {place(point)}: {point.error}" for point in table.points if point.error]


def text(table: Sweep) -> str:
    return "\n".join(table_lines(*cells(table)) + [markup.plain(line) for line in failures(table)])


def html(table: Sweep) -> str:
    return markup.table(*cells(table)) + "".join(map(markup.paragraph, failures(table)[:10]))


def sweep_json(table: Sweep) -> dict[str, Any]:
    def setting(value: Any) -> Any:
        return (
            float_json(value)
            if isinstance(value, Fraction)
            else value
            if isinstance(value, int)
            else setting_text(value)
        )

    points = [
        {
            "parameters": {name: setting(value) for name, value in point.parameters.items()},
            "states": point.states,
            "results": {name: result_json(value) for name, value in point.results.items()},
            "error": str(point.error) if point.error else None,
        }
        for point in table.points
    ]
    return {"varied": list(table.varied), "points": points}


def threshold_text(found: Threshold) -> str:
    (name,), (measure,) = found.tried.varied, found.tried.names
    lines = [
        f"The {found._question} is {setting_text(found.value)}.",
        f"There {measure} is {_with_error(found.result)}.",
    ]
    if found.beyond is None:
        lines.append("That is the end of the range.")
    else:
        point = next(point for point in found.tried.points if point.parameters[name] == found.beyond)
        there = f" the model fails: {point.error}" if point.error else f" it is {_with_error(point.results[measure])}."
        lines.append(f"At {place(point)}{there}")
    return markup.plain("\n".join(lines))


def threshold_json(found: Threshold) -> dict[str, Any]:
    value, beyond = (v if isinstance(v, int | None) else float_json(v) for v in (found.value, found.beyond))
    fields = {"value": value, "beyond": beyond, "results": {found.tried.names[0]: result_json(found.result)}}
    return fields | sweep_json(found.tried)


def columns(table: Sweep, bounds: bool) -> list[tuple[str, list[Any]]]:
    """Plain numbers, truth values and text, or None. Notes get a column only if there are any."""
    found = [(name, [_plain_value(value) for value in table[name]]) for name in table.varied]
    for name in table.names:
        found.append((name, [_plain_value(value) for value in table[name]]))
        if bounds:
            found.append((f"{name}_error_bound", [_bound(value) for value in table[name]]))
    notes = [note(point) for point in table.points]
    return [*found, ("note", notes)] if any(notes) else found


def write_csv(table: Sweep, path: Path, bounds: bool) -> None:
    write_table(zip(*[[heading, *values] for heading, values in columns(table, bounds)], strict=True), path)


def write_table(rows: Iterable[Iterable[Any]], path: Path) -> None:
    from markov.formats.cells import protected
    from markov.formats.export import write_files

    def cell(value: Any) -> str:
        if not isinstance(value, str) or not value:
            return "" if value is None else str(value).lower()
        quoted = protected(markup.plain(value))
        return value if quoted == f'"{value}"' and _PLAIN_CELL.fullmatch(value) else quoted

    lines = [",".join(map(cell, row)) + "\n" for row in rows]
    write_files({path: lines if all(map(str.isascii, lines)) else ["\ufeff", *lines]})  # Excel needs it to see UTF-8


def frame(table: Sweep, bounds: bool) -> Any:
    pandas = extra("pandas", "pandas", "a data frame")
    series = [
        pandas.Series([math.nan if value is None else value for value in values], name=heading)
        for heading, values in columns(table, bounds)
    ]
    return pandas.concat(series, axis=1)


def _with_error(value: Any) -> str:
    return f"{value_text(value)} ({error_text(value)})"


def _plain_value(value: Any) -> Any:
    if isinstance(value, float | Fraction):
        number = float_json(value)
        return None if number is None else float(number)
    return value if isinstance(value, int | None) else parameter_text(value)


def _bound(value: Any) -> float | None:
    return error_bound(value) if isinstance(value, Bounded | int | Fraction) else None
