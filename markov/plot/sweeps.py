"""The picture of a sweep."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np

from markov.display.extras import extra
from markov.errors import InputError, unknown
from markov.plot.curves import Measures, curve, is_number, named, panels, places_along
from markov.plot.figures import legend, literal, number
from markov.studies.sweeps import Sweep
from markov.studies.tables import setting_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_IN_LEGEND = 2  # settings of the other parameters; more get a colour scale
_MOST_TICKS = 12
_STYLES = ("-", "--", ":", "-.")
_WIDE = 1e3  # the ratio of largest to smallest that calls for a logarithmic axis


def sweep(
    table: Sweep, measures: Measures = None, *, x: str | None = None, log: bool | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a sweep's results against one parameter, with a curve for each setting of the others.

    Args:
        table: What `markov.sweep` returns.
        measures: The names of the results to draw, each in a panel of its own. The default is all.
        x: The parameter along the bottom. The default is the one with the most values.
        log: Whether results get a logarithmic axis. By default they do if they span many decades.
        ax: Axes to draw everything on, in place of new panels.
    Returns:
        The first axes. A cross at their foot marks a point that failed.
    Raises:
        InputError: The table has no such result or parameter.
    Example:
        >>> markov.plot.sweep(markov.sweep("mmck", {"capacity": "2:6"}), "mean_jobs").get_xlabel()
        'capacity'
    """
    if not isinstance(table, Sweep):
        raise InputError(f"give the table that markov.sweep(...) returns, not this {type(table).__name__}.")
    columns = {name: table[name] for name in named(measures, table.names)}
    x = x or max(table.varied, key=lambda name: len(set(map(setting_text, table[name]))))
    if x not in table.varied:
        raise unknown("varied parameter", x, table.varied)
    others = [name for name in table.varied if name != x]
    series = _series(table, others)
    colours = _colours(len(series)) if len(series) > _MOST_IN_LEGEND else None
    drawn = panels(list(columns), ax)
    for panel, names in drawn:
        keys = [value if is_number(value) else setting_text(value) for value in table[x]]
        distinct = list(dict.fromkeys(keys))
        places = dict(zip(distinct, places_along(panel, distinct), strict=True))
        along = [places[key] for key in keys]
        for k, name in enumerate(names):
            for rank, (setting, rows) in enumerate(series.items()):
                rows = sorted(rows, key=along.__getitem__)
                points = [along[row] for row in rows], [columns[name][row] for row in rows]
                if colours is None:
                    parts = [name] * (len(names) > 1 or not others) + list(map("{}={}".format, others, setting))
                    curve(panel, *points, ", ".join(parts))
                else:
                    curve(panel, *points, None if rank else name, color=colours(rank), linestyle=_STYLES[k % 4])
        _finish(panel, along, [columns[name] for name in names], log)
        panel.set_xlabel(literal(x))
    if colours is not None:
        _colour_bar([panel for panel, _ in drawn], colours, others, list(series))
    return drawn[0][0]


def _series(table: Sweep, others: list[str]) -> dict[tuple[str, ...], list[int]]:
    """The rows of each setting of the other parameters, in the order of their values."""
    columns, series = [table[name] for name in others], defaultdict(list)
    for row in sorted(range(len(table)), key=lambda row: [c[row] for c in columns if all(map(is_number, c[:1]))]):
        series[tuple(setting_text(column[row]) for column in columns)].append(row)
    return series


def _colours(count: int) -> Any:
    return extra("matplotlib", "plot", "a picture").colormaps["viridis"].resampled(count)


def _colour_bar(beside: list[Axes], colours: Any, names: list[str], settings: list[tuple[str, ...]]) -> None:
    scale = extra("matplotlib.cm", "plot", "a picture").ScalarMappable(cmap=colours)
    scale.set_clim(-0.5, len(settings) - 0.5)
    bar = beside[0].figure.colorbar(scale, ax=beside, label=literal(", ".join(names)), aspect=30)
    ticks = range(0, len(settings), -(-len(settings) // _MOST_TICKS))
    bar.set_ticks(ticks, labels=[literal(", ".join(settings[tick]), 30) for tick in ticks])


def _finish(ax: Axes, along: list[float], columns: list[list[Any]], log: bool | None) -> None:
    if failed := sorted({along[row] for column in columns for row, value in enumerate(column) if value is None}):
        foot = ax.get_xaxis_transform()
        ax.plot(failed, [0] * len(failed), "x", color="C3", label="failed", transform=foot, clip_on=False, zorder=5)
    known = [value for column in columns for value in map(number, column) if not np.isnan(value)]
    if known and min(known) > 0 and max(known) > _WIDE * min(known) if log is None else log:
        ax.set_yscale("log")
    spots = sorted(set(along))
    if len(spots) > 2 and spots[0] > 0 and spots[-1] >= 50 * spots[0] and np.ptp(np.diff(np.log(spots))) < 0.3:
        ax.set_xscale("log")
    legend(ax)
