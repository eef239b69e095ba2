"""Convergence and scaling plots. A solver has one colour and marker throughout."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from markov.display.extras import extra
from markov.plot.figures import entry, literal, write_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from markov.bench.results import Benchmark, Row

_MARKERS = "os^vD<>ph"
_LEAST_RESIDUAL = 1e-18  # a logarithmic axis has no place for 0
_LEAST_MEGABYTES = 0.1


def convergence(result: Benchmark) -> Any:
    """A direct solver is one point. A cross marks the end of a run that gave no answer."""
    chains: dict[tuple[str, str], list[Row]] = defaultdict(list)
    for row in result.rows:
        chains[row.problem, row.parameters].append(row)
    figure, panels = _panels(len(chains), math.ceil(math.sqrt(len(chains))))
    styles = _styles(result)
    for (names, rows), ax in zip(chains.items(), panels, strict=True):
        for row in rows:
            points = row.history or ([] if row.residual is None else [(1, row.residual)])
            xs, ys = [max(count, 1) for count, _ in points], [max(norm, _LEAST_RESIDUAL) for _, norm in points]
            if points:
                ending = {} if row.status == "ok" else {"marker": "x"}
                ax.plot(xs, ys, markevery=[-1], **styles[row.solver] | ending)
        _finish(ax, " ".join(names), "iterations", "relative residual")
    return _with_legend(figure, styles)


def scaling(result: Benchmark) -> Any:
    """Only runs that gave an answer are drawn."""
    problems: dict[str, dict[str, list[Row]]] = {row.problem: defaultdict(list) for row in result.rows}
    for row in sorted(result.rows, key=lambda row: row.states or 0):
        if row.status == "ok":
            problems[row.problem][row.solver].append(row)
    figure, panels = _panels(2 * len(problems), 2 if len(problems) < 4 else 4)
    styles = _styles(result)
    for (name, solvers), time, memory in zip(problems.items(), panels[::2], panels[1::2], strict=True):
        for solver, rows in solvers.items():
            states = [row.states for row in rows]
            time.plot(states, [row.seconds for row in rows], **styles[solver])
            memory.plot(
                states, [max((row.peak_bytes or 0) / 2**20, _LEAST_MEGABYTES) for row in rows], **styles[solver]
            )
        _finish(time, name, "states", "set-up and solve, seconds")
        _finish(memory, name, "states", "peak memory, MB")
    return _with_legend(figure, styles)


def saved(figure: Figure, path: str | os.PathLike[str] | None) -> Figure:
    if path is not None:
        write_figure(figure, Path(path))
    return figure


def _panels(count: int, columns: int) -> tuple[Any, list[Any]]:
    rows = math.ceil(count / columns)
    size = 4.6 * columns + 1.8, max(3.4 * rows, 4)
    figure = extra("matplotlib.figure", "plot", "a picture").Figure(size, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, panel + 1) for panel in range(count)]


def _styles(result: Benchmark) -> dict[str, dict[str, Any]]:
    solvers = dict.fromkeys(row.solver for row in result.rows)
    return {
        solver: {"color": f"C{i}", "marker": _MARKERS[i % len(_MARKERS)], "ls": "--" if i > 9 else "-", "mfc": "none"}
        for i, solver in enumerate(solvers)
    }


def _finish(ax: Any, title: str, x: str, y: str) -> None:
    ax.set(title=literal(title, 50), xlabel=x, ylabel=y)
    if ax.lines:
        ax.set(xscale="log", yscale="log")
        ax.grid(alpha=0.3)
        ax.tick_params("x", which="minor", labelbottom=False)
        if (ends := ax.get_xlim())[1] < 10 * ends[0]:  # there must be a power of ten to label
            ax.set_xlim(ends[0] / 3, ends[1] * 3)
    else:
        ax.text(0.5, 0.5, "no run to show", ha="center", transform=ax.transAxes)


def _with_legend(figure: Any, styles: dict[str, dict[str, Any]]) -> Any:
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], label=entry(solver), **style) for solver, style in styles.items()]
    figure.legend(handles=handles, loc="outside right upper", frameon=False)
    return figure
