"""Does a marginal depend on a pmf, or on a time, through its mean alone?"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

from closedform.check.case import Case, symbols_in
from closedform.check.deciding import several_classes
from closedform.check.marginals import OfQuantity, one_value
from closedform.check.verdict import Counterexample
from markov import InputError, times
from markov.extend import spec_of, value_text


class Insensitivity(OfQuantity):
    """A marginal is the same under a law as under others with the same mean.

    For a pmf in symbols that is a proof, since the other pmf depends on the first through its mean alone.
    """

    def __init__(self, over: Any, name: str, kind: str) -> None:
        super().__init__(over, f"the marginals under two {kind}s for {name} with equal means")
        self._name, self._kind = name, kind

    def run(self, case: Case) -> str | Counterexample:
        name, others = self._name, self._others(case)
        if failure := several_classes(case):
            return failure
        first = case.law(self.over)
        for other in others:
            if failure := several_classes(other):
                return failure
            second = other.law(self.over)
            pairs = ((key, first.get(key, 0), second.get(key, 0)) for key in {**first, **second})
            labels = [f"with {name}={value_text(each.values[name])}" for each in (case, other)]
            if isinstance(outcome := self.compare(case, pairs, (labels[0], labels[1])), Counterexample):
                return outcome
        shown = f"{outcome}{one_value(sum(map(bool, first.values())))}"
        if symbols_in(case.values[name]):
            return f"the marginal depends on {name} only through its mean: {shown}"
        tried = " and ".join(value_text(other.values[name]) for other in others)
        if len(others) == 1:
            return f"{shown}; the one other {self._kind} tried is {tried}"
        return f"{shown}; the only other {self._kind}s tried are {tried}"

    def _others(self, case: Case) -> list[Case]:
        """The chains under other laws of the same mean, as far as the model takes them."""
        law, found, failure = case.values[self._name], list[Case](), None
        for rival in _pmfs_like(law) if self._kind == "pmf" else _times_like(law):
            rival = spec_of(case.model).parameters[self._name].convert(rival)
            if all(value_text(rival) != value_text(each.values[self._name]) for each in (case, *found)):
                other = case.but(**{self._name: rival})
                try:
                    other.check_values()
                    found.append(other)
                except InputError as error:
                    failure = error
        if found:
            return found
        if failure:
            raise InputError(f"the model takes no other {self._kind} that was tried for {self._name}: {failure}")
        raise InputError(f"no other small pmf has the mean of {self._name}; give one with a larger mean.")


def varied(law: Any) -> Any:
    """The law itself, unless it is a pmf on so few values that its mean fixes it."""
    if not isinstance(law, dict) or len(law) > 2:
        return law
    return dict.fromkeys(_widened(law), Fraction(1, len(_widened(law))))


def _pmfs_like(pmf: dict[int, Any]) -> list[dict[int, Any]]:
    """The widest pmf of that mean, and in numbers the narrowest too."""
    mean, (least, *_, most) = sum(k * mass for k, mass in pmf.items()), _widened(pmf)
    ends = [(least, most)] if symbols_in(pmf) else [(least, most), (math.floor(mean), math.floor(mean) + 1)]
    shares = [(low, high, (mean - low) * Fraction(1, high - low)) for low, high in ends]
    return [{low: 1 - share, high: share} for low, high, share in shares]


def _times_like(time: times.Time) -> list[times.Time]:
    """One that varies as an exponential time does, one less and one more."""
    mean = time.mean
    wide = times.hyperexponential(["2/3", "1/3"], [mean * Fraction(1, 4), mean * Fraction(5, 2)])
    return [times.exponential(mean), times.erlang(2, mean), wide]


def _widened(pmf: dict[int, Any]) -> list[int]:
    """A pmf's values, with enough others for two pmfs to share a mean."""
    low = min(*pmf, 1)
    return sorted(pmf if len(pmf) > 2 else {*pmf, low, low + 1, low + 2})
