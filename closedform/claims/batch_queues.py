"""What the claims of van Dijk's three papers share."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate
from types import SimpleNamespace
from typing import Any

from closedform.check.case import Case, Values
from closedform.check.marginals import Pairs
from closedform.claims.claim import Checker, Claim
from closedform.formulas.arithmetic import Arithmetic, Number
from closedform.formulas.batch_recursions import BatchBuffer
from closedform.proving.quantities import Column
from markov import Expr, Model
from markov.extend import Exact, exact_number

THREE_PHASES = {1: "1/2", 2: "1/5", 3: "3/10"}
sizes = Column("stack", "k")
_MOST_SIZES = 8


def at(capacity: int = 3, **values: Any) -> Callable[[Values], Values]:
    """Defaults with every batch size that fits and one that does not, so that symbols stand for any pmf at all."""

    def defaults(given: Values) -> Values:
        size = exact_number(given.get("capacity", capacity), "parameter 'capacity'")
        if not isinstance(size, int) or not 0 < size <= _MOST_SIZES:
            return values
        falling = {k: Fraction(size + 2 - k, math.comb(size + 2, 2)) for k in range(1, size + 2)}
        return {"capacity": size, "batch_size": falling, **values}

    return defaults


def stack_product(model: Model, work: str) -> Expr:
    """The product over the batches of u(r) V(k | jobs below), where `work` names the pmf of a job's phases."""
    capacity, b, a = model["capacity"], model["batch_size"], model[work]
    product: Expr = model["stack"].product(
        lambda e: a.tail(e.r) / a.mean * b.between(e.k, capacity - e.before.sum("k"))
    )
    return product


def sizes_law(model: Model) -> Expr:
    """The product over the batches of V(k | jobs below)."""
    capacity, b = model["capacity"], model["batch_size"]
    product: Expr = model["stack"].product(lambda e: b.between(e.k, capacity - e.before.sum("k")))
    return product


def stacks(case: Case) -> dict[Any, Number]:
    """The true law by stack, in which a stack that never occurs has 0."""
    return defaultdict(int, case.law(lambda state: tuple(map(tuple, state.stack))))


def mean(pmf: dict[int, Any]) -> Any:
    return sum((k * mass for k, mass in pmf.items()), Fraction(0))


def between(pmf: dict[int, Any], low: int, high: float = math.inf) -> Any:
    return sum((mass for k, mass in pmf.items() if low <= k <= high), Fraction(0))


def excess(pmf: dict[int, Any], r: int) -> Any:
    """u(r), the chance that r phases are left."""
    return between(pmf, r) / mean(pmf)


def fits(p: Any, k: int, below: int) -> Any:
    """V(k | below)."""
    return between(p.batch_size, k, p.capacity - below)


def sizes_product(p: Any, ks: Sequence[int]) -> Any:
    return math.prod(fits(p, k, below) for k, below in zip(ks, accumulate(ks, initial=0), strict=False))


def compositions(most: int) -> Iterator[tuple[int, ...]]:
    """Every list of batch sizes with at most this many jobs in all."""
    yield ()
    for k in range(1, most + 1):
        yield from ((k, *rest) for rest in compositions(most - k))


def phi(p: Any, n: int, room: int, factor: Any = 1) -> Any:
    """The papers' definition of Phi_n(room), by enumeration, with `factor` for every job."""
    inner = SimpleNamespace(capacity=room, batch_size=p.batch_size)
    return sum(factor ** sum(ks) * sizes_product(inner, ks) for ks in compositions(room) if len(ks) == n)


def phi_recursion(case: Case) -> Pairs:
    """That definition beside Phi_n(t) = sum U_t(k) Phi_(n-1)(t - k)."""
    p = case.parameters
    for t in range(1, p.capacity + 1):
        for n in range(1, t + 1):
            step = sum(between(p.batch_size, k, t) * phi(p, n - 1, t - k) for k in range(1, t + 1))
            yield f"Phi_{n}({t})", phi(p, n, t), step


def buffer(case: Case, capacity: int | None = None) -> BatchBuffer:
    """The recursions behind `markov formula`, in the case's own numbers."""
    size = case.values["capacity"] if capacity is None else capacity
    return BatchBuffer(_Lifting(case), size, case.values["batch_size"])


def listed(case: Case, pmf: str) -> list[Number]:
    return [case.field.lift(case.values[pmf].get(r, 0)) for r in range(max(case.values[pmf]) + 1)]


def versus(case: Case, over: Any, weights: Sequence[Number] | dict[Any, Number]) -> Pairs:
    """The true law of a quantity beside weights for its values, normalised."""
    claimed = weights if isinstance(weights, dict) else dict(enumerate(weights))
    law, total = case.law(over), case.field.total(claimed.values())
    name = ", ".join(over) if isinstance(over, list) else over
    return [(f"P({name} = {key})", law.get(key, 0), claimed.get(key, 0) / total) for key in {**law, **claimed}]


def joint(case: Case, rho: Number, sources: int | None = None) -> dict[tuple[int, int], Number]:
    """The weights of n batches with j jobs."""
    rows = enumerate(buffer(case).joint_weights(rho, sources))
    return {(n, j): weight for n, row in rows for j, weight in enumerate(row, n)}


def losses(case: Case, met: Sequence[Number]) -> Pairs:
    names = ("batch_loss", "job_loss")
    return zip(names, map(case.measure, names), buffer(case).losses(met), strict=True)


def tops(case: Case) -> Iterator[tuple[str, Any, tuple[Any, ...], int, int, int]]:
    """For each stack but the empty one: its name, the true law, the rest of it, the jobs there, and the top k and r."""
    law = stacks(case)
    for stack in [stack for stack in law if stack]:
        rest, (k, r) = stack[:-1], stack[-1]
        yield f"stack {list(stack)}", law, rest, sum(size for size, _ in rest), k, r


def paper(source: str) -> Callable[..., Claim]:
    """Makes the claims of one paper from an id, a place in it, a statement, a check and the verdict on record."""
    return lambda name, place, *rest, **more: Claim(name, f"{source}, {place}", *rest, **more)


def erratum(printed: Claim, statement: str, check: Checker) -> list[Claim]:
    """A printed claim that is on record as refuted, and its repair."""
    return [replace(printed, expected=False), Claim(f"{printed.id}-corrected", printed.source, statement, check)]


class _Lifting(Arithmetic):
    def __init__(self, case: Case) -> None:
        self._field = case.field

    def lift(self, value: Exact) -> Number:
        return self._field.lift(value)

    def result(self, number: Number) -> Any:
        return self._field.exact(number)
