"""Scalable problems with known answers."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from markov.api.chain import Chain, space_of
from markov.api.model import Model
from markov.arithmetic.floats import Floats
from markov.errors import InputError
from markov.language.expressions import Expr


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A model whose stationary distribution is known at every size.

    `weight` is any multiple of that distribution: an expression of the state, or a function from a chain to an array.
    `size` gives the parameter values for about so many states.
    """

    model: Model
    weight: Expr | Callable[[Chain], Any]
    size: Callable[[int], Mapping[str, object]]

    def build(self, states: int = 10_000, /, **values: object) -> Chain:
        """The chain with about this many states. `values` override any parameter."""
        return self.model.build({**self.size(states), **values})

    def answer(self, chain: Chain) -> Floats:
        """The true stationary distribution of a chain of this model, in floats."""
        given = in_each_state(chain, self.weight) if isinstance(self.weight, Expr) else self.weight(chain)
        weights = np.asarray(given, np.float64)
        if weights.shape != (len(chain),) or not (weights.min() >= 0 and 0 < weights.sum() < math.inf):
            raise InputError(
                f"the weight of {self.model.name!r} must give each state a finite number, none negative and not all 0."
            )
        return weights / math.fsum(weights)

    def __repr__(self) -> str:
        return f"<Problem {self.model.name}>"


def in_each_state(chain: Chain, quantity: Expr) -> Floats:
    """A quantity's value in every state of a chain, as floats."""
    return space_of(chain).observe(quantity).floats()[0]


def nearest(count: Callable[[int], int], states: int) -> int:
    """The n from 1 up at which the growing `count` is closest to `states`, as a ratio."""
    n = 1
    while count(n) * count(n + 1) < states**2:
        n += 1
    return n
