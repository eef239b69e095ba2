"""What pictures share: axes, literal text, and files."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from markov.display.extras import extra
from markov.display.numbers import float_json
from markov.display.tables import plain
from markov.errors import InputError, unknown

if TYPE_CHECKING:
    from markov.analysis.stationary import Stationary
    from markov.api.chain import Chain
    from markov.studies.sweeps import Sweep

_FORMATS = (".png", ".svg", ".pdf", ".eps", ".jpg", ".jpeg")
_MOST_PANELS = 36
_MOST_NAMED_STATES = 40


def axes(ax: Any, size: tuple[float, float] | None = None) -> Any:
    """Those given, or new ones."""
    if ax is None:
        return extra("matplotlib.pyplot", "plot", "a picture").subplots(figsize=size, layout="constrained")[1]
    if not hasattr(ax, "add_patch"):
        raise InputError(f"ax= takes one Matplotlib Axes, not {type(ax).__name__}.")
    return ax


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


def save_sweep(table: Sweep, path: Path) -> None:
    """A panel for each result, since their scales differ."""
    from markov.plot.curves import sweep

    _save(path, table.names, lambda name, ax: sweep(table, name, ax=ax))


def save_law(chain: Chain, law: Stationary, path: Path) -> None:
    """The declared distributions; failing those, that of each variable; failing those, that of the state."""
    from markov.plot.curves import distribution

    laws, model = law.distributions(), chain._space.model
    if not laws and model:
        for name, variable in model._variables.items():
            if variable.shape == "scalar":
                laws[name] = law.marginal(model[name])
            elif variable.shape == "sequence":
                laws[f"length of {name}"] = law.marginal(model[name].length)
    if not laws and len(chain) <= _MOST_NAMED_STATES:
        laws = {"state": dict(zip(chain.states, law.probabilities, strict=True))}
    laws = laws or {"position of the state": dict(enumerate(law.probabilities))}
    _save(path, list(laws), lambda name, ax: distribution(laws[name], name, ax=ax))


def _save(path: Path, names: Sequence[str], draw: Callable[[str, Any], Any]) -> None:
    if len(names) > _MOST_PANELS:
        warnings.warn(f"{path} shows the first {_MOST_PANELS} of {len(names):,} results.", stacklevel=1)
        names = names[:_MOST_PANELS]
    columns = math.ceil(math.sqrt(len(names)))
    rows = math.ceil(len(names) / columns)
    figure = extra("matplotlib.figure", "plot", "a picture").Figure((5 * columns, 3.5 * rows), layout="constrained")
    for panel, name in enumerate(names, 1):
        draw(name, figure.add_subplot(rows, columns, panel))
    write_figure(figure, path)


def write_figure(figure: Any, path: Path) -> None:
    from markov.formats.export import write_files

    ending, buffer = picture_format(path), io.BytesIO()
    figure.savefig(buffer, format=ending, dpi=150)
    write_files({path: [buffer.getvalue()]})
