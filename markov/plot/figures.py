"""What pictures share: axes, literal text, and files."""

from __future__ import annotations

import io
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from markov.display.extras import extra
from markov.display.numbers import float_json
from markov.display.tables import plain
from markov.errors import InputError, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMATS = (".png", ".svg", ".pdf", ".eps", ".jpg", ".jpeg")


def axes(ax: Any, size: tuple[float, float] | None = None) -> Axes:
    """Those given, or new ones."""
    if ax is None:
        ax = extra("matplotlib.pyplot", "plot", "a picture").subplots(figsize=size, layout="constrained")[1]
    if not hasattr(ax, "add_patch"):
        raise InputError(f"ax= takes one Matplotlib Axes, not {type(ax).__name__}.")
    return cast("Axes", ax)


def grid(count: int, *, shown: bool = True) -> list[Axes]:
    """The panels of a new figure. One that is only to be saved is not `shown`, and needs no screen."""
    columns = math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    library = extra("matplotlib.pyplot" if shown else "matplotlib.figure", "plot", "a picture")
    figure = (library.figure if shown else library.Figure)(figsize=(5 * columns, 3.5 * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, panel + 1) for panel in range(count)]


def require_chain(chain: object) -> None:
    from markov.api.chain import Chain

    if not isinstance(chain, Chain):
        raise InputError(f"give a chain, such as model.build() returns, not this {type(chain).__name__}.")


def literal(text: object, longest: int = 60) -> str:
    """Matplotlib would read dollar signs as mathematics."""
    shown = plain(text)
    return (shown if len(shown) <= longest else shown[: longest - 3] + "...").replace("$", r"\$")


def legend(ax: Any) -> None:
    if len(ax.get_legend_handles_labels()[0]) > 1:
        ax.legend(frameon=False)


def entry(text: object) -> str:
    """A legend leaves out what starts with an underscore."""
    return " " * str(text).startswith("_") + literal(text)


def number(value: Any) -> float:
    """NaN, which leaves a gap, for what is missing or infinite."""
    if value is None:
        return math.nan
    if (nearest := float_json(value)) is None and not isinstance(value, float):
        raise InputError(f"{value} is symbolic, and a picture needs numbers; give its symbols values.")
    return nearest if isinstance(nearest, float) else math.nan


def picture_format(path: Path) -> str:
    if path.suffix.lower() not in _FORMATS:
        raise unknown("ending of a picture file", path.suffix, _FORMATS)
    extra("matplotlib.figure", "plot", "a picture")
    return path.suffix[1:].lower()


def write_figure(figure: Any, path: Path) -> None:
    from markov.formats.export import write_files

    ending, buffer = picture_format(path), io.BytesIO()
    figure.savefig(buffer, format=ending, dpi=150)
    write_files({path: [buffer.getvalue()]})
