"""Irrational values as keys. As fractions, sqrt(2)**2 would differ from 2, and 1 + exp(-800) lose its tail."""

from __future__ import annotations

from collections import defaultdict
from fractions import Fraction

from markov.arithmetic.irrational import Approximation, Real, simplest
from markov.arithmetic.operators import OPERATORS
from markov.arithmetic.values import Exact


class Distinct:
    """Picks one form for each value that it is shown."""

    def __init__(self) -> None:
        self._forms: dict[Real, Exact] = {}
        self._alike: dict[Fraction, list[Approximation]] = defaultdict(list)

    def form(self, value: Approximation) -> Exact:
        """A fraction, or an approximation whose `source` stands for this value alone. It may raise `Tie`."""
        if value.source not in self._forms:
            form = simplest(value)
            if isinstance(form, Approximation):
                alike = self._alike[value]
                form = next((other for other in alike if OPERATORS["eq"].value(value, other)), value)
                if form is value:
                    alike.append(value)
            self._forms[value.source] = form
        return self._forms[value.source]
