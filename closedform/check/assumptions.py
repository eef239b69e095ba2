"""Side conditions on the parameters: `assuming=`, which joins the model's own invariants."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from typing import Any

from closedform.check.case import Case
from markov import Expr, InputError, Model
from markov.extend import Exact, is_symbolic, parameters_in, spec_of, tidy, walk

_OF_THE_STATE = ("load", "length", "mean", "throughput", "python")


def as_conditions(assuming: Any) -> tuple[Expr, ...]:
    """From None, one condition or a list of them."""
    items = [] if assuming is None else list(assuming) if isinstance(assuming, list | tuple) else [assuming]
    for item in items:
        if not isinstance(item, Expr):
            raise InputError(
                f'assuming takes conditions on the parameters, such as lam < mu or model["flow"] == 2, not {item!r}.'
            )
        if _reads_state(item):
            raise InputError(f"assuming is about parameters, but {item} reads the state; make it a model.invariant.")
    return tuple(items)


def assumed(model: Model, assuming: Any) -> Model:
    """A copy of the model that takes no values but those which meet the conditions."""
    if not (conditions := as_conditions(assuming)):
        return model
    twin = copy.copy(model)
    added = [(item, f"the parameters break the assumption {item}; give values that meet it.") for item in conditions]
    spec_of(twin).invariants = [*spec_of(model).invariants, *added]
    return twin


def open_conditions(case: Case) -> list[Expr]:
    """The invariants that cannot be tested, since they compare a symbol. A result in symbols assumes them."""
    found = []
    for condition, _ in spec_of(case.model).invariants:
        try:
            case.has_symbols(condition)
        except InputError:
            found.append(condition)
    return found


def mentioned(conditions: list[Expr]) -> set[str]:
    """The names of the parameters in some expressions."""
    return {parameter.name for parameter in parameters_in(*conditions)}


def solved(case: Case, order: list[Any], point: Mapping[Any, Exact]) -> tuple[dict[Any, Exact], list[Exact]]:
    """Some symbols in terms of the others, so that the open equations hold; and the divisors that might be 0.

    An equation is solved for a symbol in which it is linear near `point`, the earliest in `order` if there is a choice.
    """
    solution: dict[Any, Exact] = {}
    divisors = []
    for gap in (gap for condition in open_conditions(case) for gap in _gaps(case, condition)):
        top = gap.xreplace(solution).cancel().as_numer_denom()[0]
        slopes = {symbol: top.diff(symbol).factor() for symbol in order if symbol in top.free_symbols}
        linear = [x for x, slope in slopes.items() if top.is_polynomial(x) and not slope.has(x) and slope.subs(point)]
        if linear:
            symbol = min(linear, key=lambda x: slopes[x].is_zero is not False)
            value = (-top.subs(symbol, 0) / slopes[symbol]).factor()
            solution = {x: known.subs(symbol, value).factor() for x, known in solution.items()} | {symbol: value}
            divisors += [slopes[symbol]] * (slopes[symbol].is_zero is not False)
    return solution, divisors


def _gaps(case: Case, condition: Expr) -> Iterator[Any]:
    """Left less right, for each equation in symbols that a condition plainly demands."""
    if condition.op == "and":
        for part in condition.args:
            yield from _gaps(case, part)
    elif _reads_state(condition) or case.constant(condition) is not None:
        return
    elif condition.op == "eq":
        if is_symbolic(gap := tidy(case.constant(condition.args[0] - condition.args[1]))):
            yield gap
    elif condition.op == "fold" and condition.data[0] == "and":
        index, _, body = condition.args
        first, stop = map(case.constant, index.args)
        if isinstance(first, int) and isinstance(stop, int):
            for position in range(first, stop):
                yield from _gaps(case, replaced(body, {index: Expr("const", data=position)}))


def replaced(expr: Expr, known: dict[Expr, Expr]) -> Expr:
    """A copy in which each part that is a key of `known` has given way to its value."""
    if expr not in known:
        args = [replaced(arg, known) for arg in expr.args]
        known[expr] = Expr(expr.op, *args, data=expr.data, names=expr.names) if args else expr
    return known[expr]


def _reads_state(expr: Expr) -> bool:
    return any(part.op in _OF_THE_STATE for part in walk(expr))
