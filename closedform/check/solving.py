"""The stationary law of an irreducible chain in symbols.

Elimination passes through huge polynomials even where the answer is short. But a short answer nearly always comes
with partial balance, and that can be seen in a solution at one random point: some of a state's inflows add up to some
of its outflows. Those finer equations are solved a few states at a time. They are only a guess, so their solution
counts only if it satisfies global balance.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from closedform.check.algebra import PRIME, Factored, Functions
from markov.extend import Elimination, progress

Rows = list[dict[int, Any]]  # off the diagonal
Linear = dict[int, Factored]  # a sum of multiples of states' masses
_MOST_FLOWS = 14  # on one side of an equation, for all their subsets to be tried


def solve(field: Functions, rows: Rows) -> list[Factored]:
    """The law, scaled to 1 in state 0."""
    inflows: Rows = [{} for _ in rows]
    for i, row in enumerate(rows):
        for j, rate in row.items():
            inflows[j][i] = rate
    with suppress(ZeroDivisionError):  # the random point was a pole
        equations = list(_partial_balances(field, rows, inflows))
        if len(equations) > 1.2 * len(rows) and (masses := _propagate(field, equations, len(rows))):
            outflows = ([mass * rate for rate in row.values()] for mass, row in zip(masses, rows, strict=True))
            arrivals = ([masses[i] * rate for i, rate in column.items()] for column in inflows)
            if all(map(field.equal, outflows, arrivals)):
                return masses
    return _eliminate(rows, field.lift(0), field.lift(1))


def _eliminate(rows: Rows, zero: Any, one: Any) -> list[Any]:
    inner = [{j - 1: rate for j, rate in row.items() if j} for row in rows[1:]]
    factors = Elimination(inner, [row.get(0, zero) for row in rows[1:]], lambda *_: False)
    return [one, *factors.solve([rows[0].get(j, zero) for j in range(1, len(rows))], left=True)]


def _partial_balances(field: Functions, rows: Rows, inflows: Rows) -> Iterator[Linear]:
    """Each state's equation, split into the smallest parts that hold at the random point. Each sums to 0."""
    sampled = [{j: field.sample(rate) for j, rate in row.items()} for row in rows]
    masses = _eliminate(sampled, field.sample(field.lift(0)), field.sample(field.lift(1)))
    for i, (row, column) in enumerate(zip(rows, inflows, strict=True)):
        out, into = [masses[i] * sampled[i][j] for j in row], [masses[j] * sampled[j][i] for j in column]
        for leaving, entering in _matching_subsets(out, into):
            equation = {j: rate for n, (j, rate) in enumerate(column.items()) if entering >> n & 1}
            yield equation | {i: -field.total(rate for n, rate in enumerate(row.values()) if leaving >> n & 1)}


def _matching_subsets(left: list[Any], right: list[Any]) -> Iterator[tuple[int, int]]:
    """Disjoint pairs of subsets with equal sums, as bit masks, that use up both lists."""
    a, b = 2 ** len(left) - 1, 2 ** len(right) - 1
    if max(len(left), len(right)) <= _MOST_FLOWS:
        _, firsts, seconds = np.intersect1d(_subset_sums(left), _subset_sums(right), return_indices=True)
        pairs = zip(firsts.tolist(), seconds.tolist(), strict=True)
        for x, y in sorted(pairs, key=lambda pair: pair[0].bit_count() + pair[1].bit_count()):
            if x and x & a == x and y & b == y:
                a, b = a ^ x, b ^ y
                yield x, y
    if a:
        yield a, b


def _subset_sums(values: list[Any]) -> Any:
    sums = np.zeros(1, np.int64)
    for value in values:
        sums = np.concatenate([sums, (sums + int(value)) % PRIME])
    return sums


def _propagate(field: Functions, equations: list[Linear], size: int) -> list[Factored] | None:
    """Gauss-Jordan elimination that starts near state 0, and prefers an equation with one unknown left."""
    known = {0: field.lift(1)}
    pending: dict[int, Linear] = {}  # states as sums of state 0 and of states not yet eliminated
    uses = defaultdict(list)
    for number, equation in enumerate(equations):
        for state in equation:
            uses[state].append(number)
    missing = [len(equation.keys() - {0}) for equation in equations]
    queue = [(count > 1, max(equations[number]), number) for number, count in enumerate(missing)]
    heapq.heapify(queue)
    while queue and len(known) < size:
        if missing[number := heapq.heappop(queue)[2]] <= 0:
            continue
        missing[number] = 0
        meanings = {
            state: pending.get(state) or ({0: known[state]} if state in known else None) for state in equations[number]
        }
        equation = _substituted(field, equations[number], meanings)
        if not (pivot := max(equation, default=0)):
            continue
        scale = -equation.pop(pivot)
        value = {state: factor / scale for state, factor in equation.items()}
        pending = {
            s: _substituted(field, sum_, {pivot: value}) if pivot in sum_ else sum_ for s, sum_ in pending.items()
        }
        pending[pivot] = value
        for state in [state for state, sum_ in pending.items() if sum_.keys() <= {0}]:
            known[state] = pending.pop(state).get(0, field.lift(0))
            for other in uses[state]:
                missing[other] -= 1
                if missing[other] == 1:
                    heapq.heappush(queue, (False, max(equations[other]), other))
            if len(known) % 256 == 0:
                progress.report(f"solving in symbols: {len(known):,} of {size:,} states")
    return [known[state] for state in range(size)] if len(known) == size else None


def _substituted(field: Functions, linear: Linear, meanings: dict[int, Any]) -> Linear:
    terms = defaultdict(list)
    for state, factor in linear.items():
        meaning = meanings.get(state)
        for other, weight in {state: 1}.items() if meaning is None else meaning.items():
            terms[other].append(factor * weight)
    return {state: total for state, parts in terms.items() if (total := field.total(parts))}
