"""The rows of a benchmark, as text, HTML, CSV, JSON, a pandas frame and plots."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from markov.display import markup
from markov.display.extras import extra
from markov.display.numbers import bound_text
from markov.display.tables import plain, table_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_HEADINGS = ["solver", "status", "set-up s", "solve s", "peak MB", "iterations", "residual", "bound", "true error"]


@dataclass(frozen=True, kw_only=True)
class Row:
    """One solver on one chain. What is not known is None."""

    problem: str
    parameters: str
    states: int | None = None
    transitions: int | None = None
    solver: str
    method: str = ""  # the one that finished, which tells what the automatic choice chose
    status: str
    setup_seconds: float | None = None
    solve_seconds: float | None = None
    peak_bytes: int | None = None
    iterations: int | None = None
    residual: float | None = None
    error_bound: float | None = None
    true_error: float | None = None
    note: str = ""
    history: tuple[tuple[int, float], ...] = field(default=(), repr=False)  # of iterations and residuals

    @property
    def seconds(self) -> float | None:
        return None if self.solve_seconds is None else (self.setup_seconds or 0) + self.solve_seconds


_COLUMNS = [column.name for column in fields(Row) if column.name != "history"]


class Benchmark:
    """What `benchmark` returns. `rows` has one entry for each run."""

    def __init__(self, rows: Iterable[Row]) -> None:
        self.rows = tuple(rows)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {"runs": [asdict(row) | {"history": list(map(list, row.history))} for row in self.rows]}

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a CSV file with a row for each run."""
        from markov.studies.tables import write_table

        write_table([_COLUMNS, *self._values()], Path(path))

    def to_pandas(self) -> DataFrame:
        """A DataFrame with a row for each run."""
        return extra("pandas", "pandas", "a data frame").DataFrame(self._values(), columns=_COLUMNS)

    def plot_convergence(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """A Matplotlib figure of residuals against iterations, a panel for each chain. It is saved if given a path."""
        from markov.bench.plots import convergence, saved

        return saved(convergence(self), path)

    def plot_scaling(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The same for time and memory against the number of states, with panels for each problem."""
        from markov.bench.plots import saved, scaling

        return saved(scaling(self), path)

    def __repr__(self) -> str:
        blocks = [
            [plain(title), *table_lines(_HEADINGS, map(_cells, rows)), *map(plain, _notes(rows))]
            for title, rows in self._by_chain().items()
        ]
        return "\n\n".join(map("\n".join, blocks))

    def _repr_html_(self) -> str:
        return "".join(
            markup.paragraph("", lead=title)
            + markup.table(_HEADINGS, list(map(_cells, rows)))
            + "".join(map(markup.paragraph, _notes(rows)))
            for title, rows in self._by_chain().items()
        )

    def _values(self) -> list[list[Any]]:
        return [[getattr(row, name) for name in _COLUMNS] for row in self.rows]

    def _by_chain(self) -> dict[str, list[Row]]:
        groups: dict[str, list[Row]] = {}
        for row in self.rows:
            size = "" if row.states is None else f": {row.states:,} states, {row.transitions:,} transitions"
            groups.setdefault(f"{row.problem} {row.parameters}".rstrip() + size, []).append(row)
        return groups


def _cells(row: Row) -> list[str]:
    def shown(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    return [
        f"auto ({row.method})" if row.solver == "auto" and row.method else row.solver,
        row.status,
        shown(row.setup_seconds, ".3f"),
        shown(row.solve_seconds, ".3f"),
        shown(row.peak_bytes and row.peak_bytes / 2**20, ",.0f"),
        shown(row.iterations, ","),
        shown(row.residual, ".1e"),
        "-" if row.error_bound is None else bound_text(row.error_bound),
        shown(row.true_error, ".1e"),
    ]


def _notes(rows: list[Row]) -> list[str]:
    solvers: dict[str, list[str]] = {}
    for row in rows:
        if row.note:
            solvers.setdefault(row.note, []).append(row.solver)
    return [f"  {', '.join(names)}: {note}" for note, names in solvers.items()]
