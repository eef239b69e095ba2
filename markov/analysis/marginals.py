"""The distribution of quantities under a distribution over states."""

from __future__ import annotations

import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from markov.arithmetic.floats import LARGEST, UNIT
from markov.arithmetic.irrational import Approximation
from markov.arithmetic.values import Exact, is_symbolic, tidy
from markov.errors import InputError, unknown
from markov.explore.rates import to_float
from markov.explore.space import Observable, Space
from markov.language.expressions import Expr, apply
from markov.language.measures import Quantity, as_quantity
from markov.results import Bounded

Sums = Callable[[Any, int], list[Any]]  # from each state's group and the number of groups to their probabilities


def quantity_in(space: Space, given: Quantity) -> Expr:
    """Text is the name of a distribution, a variable or a PRISM formula."""
    if not isinstance(given, str):
        return as_quantity(given)
    spec = space.spec
    named = spec.formulas | spec.distributions if spec else {}
    if given in named:
        return named[given]
    if spec and spec.variables:
        variables = list(spec.variables)
        if given in variables and isinstance(cell := spec.handle(given), Expr):
            return cell
    else:
        variables = list(first.keys()) if hasattr(first := space.state(0), "keys") else []
    if given not in variables:
        raise unknown("variable or distribution", given, [*variables, *named])

    def read(state: Any) -> Any:
        return state[given]

    read.__name__ = given  # for messages
    return as_quantity(read)


def marginal(space: Space, quantities: Sequence[Expr], sums: Sums) -> dict[Any, Any]:
    """By value, in order. Several quantities give tuples of values."""
    if not quantities:
        raise InputError("a marginal needs at least one quantity, as in marginal(n).")
    if len(quantities) == 1:
        parts = quantities[0].args if quantities[0].op == "add" else quantities
        if totals := [part for part in parts if part.op == "total"]:
            known = apply("add", 0, *[part for part in parts if part.op != "total"])
            joint = marginal(space, [known, *[total.args[0] for total in totals]], sums)
            return _with_draws(joint, [space.stateless.value(total.data) for total in totals])
    labels, keys = groups(space, quantities)
    return _ordered(dict(zip(keys, sums(labels, len(keys)), strict=True)))


def groups(space: Space, quantities: Sequence[Expr]) -> tuple[Any, list[Any]]:
    """Each state's position among the distinct values of the quantities, and those values."""
    labels, keys = _groups_of(space.observe(quantities[0]))
    if len(quantities) > 1:
        keys = [(key,) for key in keys]
    for quantity in quantities[1:]:
        more, values = _groups_of(space.observe(quantity))
        pairs, labels = np.unique(labels * len(values) + more, return_inverse=True)
        keys = [(*keys[pair // len(values)], values[pair % len(values)]) for pair in pairs.tolist()]
    return labels, keys


def _groups_of(observable: Observable) -> tuple[Any, list[Any]]:
    """An irrational value is given as the nearest float, never as a fraction that would pass for exact.

    Where floats cannot hold the values or tell them apart, it is given in SymPy.
    """
    labels, keys = observable.groups()
    if not observable.irrational:
        return labels, keys
    rounded = [_nearest(key) if isinstance(key, Approximation) else key for key in keys]
    counts = Counter(rounded)
    return labels, [
        key.source.symbolic if isinstance(key, Approximation) and counts[near] > 1 else near
        for key, near in zip(keys, rounded, strict=True)
    ]


def _nearest(value: Approximation) -> Any:
    return float(value) if sys.float_info.min <= abs(value) <= LARGEST else value.source.symbolic


def exact_sum(values: Sequence[Exact]) -> Exact:
    """Symbolic terms with one denominator are added as numerators, which keeps the result quick to factor."""
    if not any(is_symbolic(value) for value in values):
        return tidy(sum(values))
    import sympy

    numerators = defaultdict(list)
    for value in values:
        numerator, denominator = (value if is_symbolic(value) else sympy.Rational(value)).as_numer_denom()
        numerators[denominator].append(numerator)
    return tidy(sympy.factor(sympy.Add(*[sympy.Add(*terms) / below for below, terms in numerators.items()])))


def _with_draws(joint: dict[tuple[Any, ...], Any], pmfs: list[dict[int, Exact]]) -> dict[Any, Any]:
    """The law of known + sums of draws, from the joint law of the known part and the numbers of draws."""
    powers: list[list[dict[Any, Exact]]] = [[{0: 1}] for _ in pmfs]
    shares = defaultdict(list)
    for (known, *counts), probability in joint.items():
        law: dict[Any, Exact] = {known: 1}
        for count, pmf, table in zip(counts, pmfs, powers, strict=True):
            if not isinstance(count, int) or count < 0:
                raise InputError(f"a total of {count} draws makes no sense; the count must be whole and 0 or more.")
            while len(table) <= count:
                table.append(_convolve(table[-1], pmf))
            law = _convolve(law, table[count])
        for value, mass in law.items():
            shares[value].append((probability, mass))
    return _ordered({value: _mixture(pairs) for value, pairs in shares.items()})


def _mixture(pairs: list[tuple[Any, Exact]]) -> Any:
    if not isinstance(pairs[0][0], Bounded):
        return exact_sum([probability * mass for probability, mass in pairs])
    value = sum(probability * to_float(mass) for probability, mass in pairs)
    error = sum(probability.error_bound * to_float(mass) for probability, mass in pairs)
    rounding = 2 * (len(pairs) + 2) * UNIT
    return Bounded(value, error * (1 + rounding) + value * rounding + len(pairs) * np.finfo(float).tiny)


def _convolve(a: dict[Any, Exact], b: dict[Any, Exact]) -> dict[Any, Exact]:
    result: dict[Any, Exact] = defaultdict(int)
    for x, p in a.items():
        for y, q in b.items():
            result[x + y] += p * q
    return result


def _ordered(law: dict[Any, Any]) -> dict[Any, Any]:
    try:
        return {key: law[key] for key in sorted(law)}
    except TypeError:
        return law
