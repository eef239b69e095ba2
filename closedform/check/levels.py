"""How far up a model with unbounded levels is checked."""

from __future__ import annotations

import re
from typing import Any

from closedform.check.case import Values, entries_of
from closedform.check.points import starting_case
from markov import Expr, Model
from markov.extend import spec_of, walk, whole

_USUAL = {1: 100, 2: 40, 3: 10, 4: 5}  # by the number of levels; each gives one or two thousand states at most
_LEAST = 2
_MOST_STATES = 20_000


def top_level(model: Model, given: Values, formula: Expr | None, within: int | None, state: Any = None) -> int | None:
    """None for a finite chain. Unless it is chosen, it lies beyond the thresholds that the model and formula name."""
    spec = spec_of(model)
    if not spec.levels:
        return None
    _, base, _ = starting_case(model, spec.bind(given), given)
    if not (cells := base.unbounded_cells):
        return None
    if within is not None:
        return whole(within, "within", least=0)
    parts = [part for rule in spec.rules for part in (rule.guard, rule.rate)] + ([] if formula is None else [formula])
    numbers = [part.data for part in walk(*parts) if part.op == "const"]
    numbers += [number for name, value in base.values.items() for _, number in entries_of(name, value)]
    named = [n + 2 for n in numbers if type(n) is int and n > 0 and (n + 2) ** cells <= _MOST_STATES]
    asked = map(int, re.findall(r"\d+", str(state)))  # whichever way the state is written
    return max(_USUAL.get(cells, _LEAST), *named, *asked, base.start_level + _LEAST)
