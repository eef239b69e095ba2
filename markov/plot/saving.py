"""The pictures that commands save: a panel for each result."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from markov.analysis.delays.law import Delay
from markov.analysis.stationary import Stationary
from markov.api.chain import Chain, space_of
from markov.plot.curves import distribution
from markov.plot.delays import delay
from markov.plot.figures import grid, write_figure
from markov.plot.sweeps import sweep
from markov.studies.sweeps import Sweep

_MOST_PANELS = 36
_MOST_NAMED_STATES = 40


def save_sweep(table: Sweep, path: Path) -> None:
    """A panel for each result, since their scales differ."""
    _save(path, table.names, lambda name, ax: sweep(table, name, ax=ax))


def save_law(chain: Chain, law: Stationary, path: Path) -> None:
    """The declared distributions; failing those, that of each variable; failing those, that of the state."""
    laws, spec = law.distributions(), space_of(chain).spec
    if not laws and spec:
        for name, variable in spec.variables.items():
            if variable.shape == "scalar":
                laws[name] = law.marginal(spec.handle(name))
            elif variable.shape == "sequence":
                laws[f"length of {name}"] = law.marginal(spec.handle(name).length)
    if not laws and len(chain) <= _MOST_NAMED_STATES:
        laws = {"state": dict(zip(chain.states, law.probabilities, strict=True))}
    laws = laws or {"position of the state": dict(enumerate(law.probabilities))}
    _save(path, list(laws), lambda name, ax: distribution(laws[name], name, ax=ax))


def save_delays(delays: Sequence[Delay], path: Path) -> None:
    """The tail of each."""
    named = {each.name: each for each in delays}
    _save(path, list(named), lambda name, ax: delay(named[name], ax=ax))


def _save(path: Path, names: Sequence[str], draw: Callable[[str, Any], Any]) -> None:
    if len(names) > _MOST_PANELS:
        warnings.warn(f"{path} shows the first {_MOST_PANELS} of {len(names):,} results.", stacklevel=1)
        names = names[:_MOST_PANELS]
    drawn = grid(len(names), shown=False)
    for name, panel in zip(names, drawn, strict=True):
        draw(name, panel)
    write_figure(drawn[0].figure, path)
