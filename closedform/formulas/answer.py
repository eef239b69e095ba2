"""What a formula returns."""

from dataclasses import dataclass, field
from typing import Any, cast

from markov import Number
from markov.extend import unknown


@dataclass(frozen=True)
class FormulaResult:
    """Each number is exact, a `markov.Bounded` or a `markov.Estimate`. `notes` say what was left out or assumed."""

    results: dict[str, Any]
    distributions: dict[str, dict[int, Any]] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> Number:
        if name not in self.results:
            raise unknown("result", name, self.results)
        return cast(Number, self.results[name])

    def _repr_html_(self) -> str:
        from markov.extend import answers_html

        return answers_html(self.results, self.distributions, self.notes)
