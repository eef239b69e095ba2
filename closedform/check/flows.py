"""Balance equations in floating point, for all states at once."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from closedform.check.balance import DETAILED, Balance
from closedform.check.case import Case
from markov.extend import Wide

_ROWS_AT_ONCE = 1 << 17


def global_gaps(case: Case, weights: Wide) -> Any:
    """Each state's inflow less its outflow, as a share of the outflow."""
    rates = case.rates
    inflow = np.zeros(rates.shape[0])
    with np.errstate(all="ignore"):
        outflow = weights * Wide.scaled(rates.sum(axis=1))
        for start in range(0, len(inflow), _ROWS_AT_ONCE):
            block = rates[start : start + _ROWS_AT_ONCE].tocoo()
            flows = weights[block.row + start] * Wide.scaled(block.data)
            inflow += np.bincount(block.col, flows.floats(outflow.exponent[block.col]), len(inflow))
        return np.where(inflow == outflow.mantissa, 0, abs(inflow / outflow.mantissa - 1))


def partial_gaps(case: Case, balance: Balance, weights: Wide, tolerance: float) -> tuple[int, list[int]] | None:
    """The number of equations, and the states in which one fails. None if the moves must be taken one by one."""
    if case.within is not None:
        return None
    with np.errstate(all="ignore"):
        sides = _detailed(case, weights) if balance is DETAILED else _labelled(case, balance, weights)
    if sides is None:
        return None
    out, into = sides
    excess = (abs(out - into) - tolerance * out.maximum(into)).tocoo()
    return int((out + into).nnz), np.unique(excess.row[~(excess.data <= 0)]).tolist()


def _detailed(case: Case, weights: Wide) -> list[csr_array]:
    rates = case.rates.tocoo()
    flows, ends = weights[rates.row] * Wide.scaled(rates.data), (rates.row, rates.col)
    return [coo_array((flows.floats(weights.exponent[a]), (a, b)), rates.shape).tocsr() for a, b in (ends, ends[::-1])]


def _labelled(case: Case, balance: Balance, weights: Wide) -> list[csr_array] | None:
    if any(callable(label) or isinstance(label, tuple | list) for side in balance.sides for label in side.values()):
        return None
    balance._labels(case)  # checks the names of the rules
    return case.flows(weights, balance.sides)
