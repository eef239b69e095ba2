"""The tail of a delay against time."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from markov.analysis.delays.law import Delay, is_discrete
from markov.analysis.delays.results import length_of_time
from markov.analysis.questions import is_several
from markov.errors import AccuracyWarning, InputError
from markov.plot.figures import axes, entry, legend, literal, number
from markov.results import NumberLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 101


def delay(
    delays: Delay | Iterable[Delay],
    times: NumberLike | Iterable[NumberLike] | None = None,
    *,
    log: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """P(delay > t) against t, for one delay or several.

    Args:
        delays: What `pi.delay(name)` returns, or a list of those.
        times: A list of times, or the last one. By default it goes on until a hundredth of the delayed are left.
        log: Whether the probabilities get a logarithmic axis.
        ax: Axes to draw on.
    Returns:
        The axes.
    Raises:
        InputError: These are no delays, or their rates have symbols.
    Example:
        >>> markov.plot.delay(markov.load("mmck").build().stationary().delay("wait")).get_ylabel()
        'P(wait > time)'
    """
    chosen = list(delays) if isinstance(delays, list | tuple) else [delays]
    drawn = [each for each in chosen if isinstance(each, Delay)]
    if not drawn or len(drawn) < len(chosen):
        raise InputError('give a delay, such as pi.delay("wait") returns, or a list of them.')
    discrete = all(map(is_discrete, drawn))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # no picture shows the ninth digit
        grid = _grid(times if times is not None else max(map(_horizon, drawn)), discrete)
        curves = [[number(tail) for tail in each.tail(grid)] for each in drawn]
    ax = axes(ax)
    for each, tails in zip(drawn, curves, strict=True):
        ax.plot(grid, tails, label=entry(each.name), drawstyle="steps-post" if discrete else "default")
    name, unit = literal(drawn[0].name) if len(drawn) == 1 else "delay", "steps" if discrete else "time"
    ax.set(xlabel=unit, ylabel=f"P({name} > {unit})", yscale="log" if log else "linear")
    legend(ax)
    return ax


def _horizon(delay: Delay) -> float:
    delayed = number(delay.tail(0))
    return number(delay.quantile(1 - length_of_time(f"{delayed / 100:.2g}"))) if delayed > 1e-190 else 1.0


def _grid(times: NumberLike | Iterable[NumberLike], discrete: bool) -> list[float]:
    if isinstance(times, Iterable) and is_several(times):
        return sorted(float(length_of_time(time)) for time in times)
    steps = np.linspace(0, float(length_of_time(times)), _POINTS)
    return sorted({float(int(step)) if discrete else float(f"{step:.6g}") for step in steps})
