"""The search from one counterexample down to a small one with simple numbers."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from fractions import Fraction
from itertools import combinations, islice
from typing import Any

from closedform.check.case import Values
from closedform.check.verdict import Counterexample
from markov.extend import progress

Trial = Callable[[Values, int], tuple[Counterexample | None, int]]

_SIMPLE = (1, Fraction(1, 2), 2, Fraction(1, 3), 3, Fraction(1, 4), Fraction(2, 3), Fraction(1, 10))
_ONE_BY_ONE = 8  # sizes up to here are all tried; beyond it a failure is taken to persist as the size grows
_SPARE_STATES = 100_000


def shrink(failure: Counterexample, fixed: Collection[str], trial: Trial, states: int) -> Counterexample:
    """A failure of the same kind in which no whole number can be lowered, and no other value made simpler."""
    search = _Search(failure, trial, states)
    names = [name for name, value in failure.parameters.items() if name not in fixed and type(value) not in (bool, str)]
    wholes = [name for name in names if type(failure.parameters[name]) is int]
    search.lower(wholes)
    before = None
    while before is not search.best:
        before = search.best
        for name in wholes:
            search.lower([name])
        for name in sorted(names, key=lambda name: not isinstance(failure.parameters[name], dict)):
            search.simplify(name)
    return search.best


class _Search:
    def __init__(self, failure: Counterexample, trial: Trial, states: int) -> None:
        self.best, self._trial, self._states = failure, trial, states
        self._budget = 4 * states + _SPARE_STATES
        self._tried = {repr(failure.parameters)}

    def lower(self, names: list[str]) -> None:
        """Find the least cap on these whole numbers under which the failure remains."""
        start = self.best.parameters

        def fails(cap: int) -> bool:
            return self._fails({name: min(start[name], cap) for name in names})

        low, high, cap = 0, max((start[name] for name in names), default=0), 1
        while cap < high and not fails(cap):
            low, cap = cap, cap + 1 if cap < _ONE_BY_ONE else 2 * cap
        high = min(high, cap)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if fails(middle) else (middle, high)

    def simplify(self, name: str) -> None:
        value = self.best.parameters[name]
        for simpler in _simpler(value):
            if simpler == value or self._fails({name: simpler}):
                return

    def _fails(self, changes: Values) -> bool:
        values = {**self.best.parameters, **changes}
        if self._budget < 0 or repr(values) in self._tried:
            return False
        self._tried.add(repr(values))
        progress.report(f"looking for a smaller counterexample: {len(self._tried)} tried")
        failure, states = self._trial(values, self._states)
        self._budget -= states
        if failure is None or failure.reason != self.best.reason:
            return False
        self.best, self._states = failure, states
        return True


def _simpler(value: Any) -> Iterator[Any]:
    """Candidates, simplest first."""
    if isinstance(value, dict):
        yield from ({point: 1} for point in islice(value, _ONE_BY_ONE))
        yield from (dict.fromkeys(pair, Fraction(1, 2)) for pair in combinations(islice(value, 4), 2))
        yield dict.fromkeys(value, Fraction(1, len(value)) if len(value) > 1 else 1)
    elif isinstance(value, tuple):
        if not isinstance(value[0], tuple) and sum(value) != 1:  # probabilities must keep their sum
            yield tuple(1 if item else 0 for item in value)
            yield tuple(rank if item else 0 for rank, item in enumerate(value, 1))
    elif isinstance(value, Fraction):
        yield from (simple for simple in _SIMPLE if value > 1 or (value > 0 and simple <= 1))
