"""What makes a rate or a row valid, and how exact rates become floats."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from markov.arithmetic.floats import LARGEST, UNIT, Floats
from markov.arithmetic.operators import Fault, from_symbolic
from markov.arithmetic.values import Exact, cancelled, is_symbolic, is_zero, short, tidy
from markov.errors import InputError
from markov.ground.slack import ROW_SLACK

Row: TypeAlias = dict[int, Exact]  # target -> rate; a self-loop stands at the state's own number


@dataclass(frozen=True, eq=False)
class Transitions:
    """A chain in floating point. Each number is within relative `error` of the true one."""

    rates: Any  # SciPy CSR array, off the diagonal only
    loops: Floats
    error: float


def is_edge(rate: Exact) -> bool:
    if rate.is_negative if is_symbolic(rate) else rate < 0:
        raise Fault(f"the rate or probability is {short(rate)}, which is negative; guard the rule or correct it")
    return not is_zero(rate)


def check_row(probabilities: Iterable[Exact], *, stay: bool) -> Exact:
    """What to divide the probabilities by: 1, unless their sum misses it by no more than `ROW_SLACK`."""
    total: Exact = sum(probabilities)
    if is_symbolic(total) and not (total := cancelled(total)).is_number:
        if not stay:
            raise Fault(f"the probabilities sum to {total}, not 1; write the last as 1 minus the others")
        return 1
    if total - 1 > ROW_SLACK:
        raise Fault(f"the probabilities sum to {short(total)}, more than 1; lower them, or make the guards exclusive")
    if not stay and 1 - total > ROW_SLACK:
        raise Fault(
            f"the probabilities sum to {short(total)}, not 1; add the missing rule, or declare DTMC(..., stay=True) "
            "to let the rest stay put"
        )
    return 1 if stay and total < 1 else tidy(total)


def to_float(value: Exact) -> float:
    """The nearest float, except that a value too small for one stays nonzero."""
    if is_symbolic(value):
        if not value.is_number:
            raise InputError(f"{value} is symbolic; give its symbols values, or ask for an exact result.")
        value = from_symbolic(value)
    if abs(value) > LARGEST:
        raise Fault(f"the value {short(value)} is too large for floating point; rescale it, or use exact mode")
    nearest = float(value)
    if abs(nearest) < sys.float_info.min and value != 0:
        return sys.float_info.min if value > 0 else -sys.float_info.min
    return nearest


def raised_mass(start: Row | None) -> float:
    """A bound on how far `to_float` moves the probabilities of a start that are too small for a float, in all."""
    return sys.float_info.min * sum(to_float(share) == sys.float_info.min for share in (start or {}).values())


def float_rate(rate: Exact) -> float:
    nearest = to_float(rate)
    if nearest == sys.float_info.min:
        raise Fault(f"the rate {short(rate)} is too small for floating point; rescale it, or use exact mode")
    return nearest


def rounded(rows: Sequence[Row], describe: Any) -> Transitions:
    """`describe` turns a state's number into text, for errors."""
    from scipy.sparse import csr_array

    indptr, indices, data = [0], [], []
    loops = np.zeros(len(rows))
    exact = True
    for source, row in enumerate(rows):
        for target in sorted(row):
            try:
                rate = float_rate(row[target])
            except Fault as fault:
                raise InputError(f"in state {describe(source)}: {fault}.") from None
            exact = exact and rate == row[target]
            if target == source:
                loops[source] = rate
            else:
                indices.append(target)
                data.append(rate)
        indptr.append(len(indices))
    parts = np.array(data, dtype=np.float64), np.array(indices, dtype=np.int32), np.array(indptr, dtype=np.int32)
    return Transitions(csr_array(parts, shape=(len(rows), len(rows))), loops, 0.0 if exact else UNIT * 1.01)
