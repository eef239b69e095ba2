"""Long-run statistics. They are expressions, so they combine with each other and with parameters."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeAlias

from markov.errors import InputError
from markov.language.delays import Names, rule_names
from markov.language.expressions import Expr, Operand, as_condition, as_expr, as_number, where

Quantity: TypeAlias = "Operand | Callable[..., object]"  # a function gets the state, and may also take the parameters


def as_quantity(quantity: Quantity) -> Expr:
    return Expr("python", data=quantity) if callable(quantity) else as_expr(quantity)


def seen(quantity: Expr, seen_by: Names | None) -> Expr:
    """The quantity of a distribution in which each state weighs by how often some rules fire there."""
    return quantity if seen_by is None else Expr("seen", quantity, data=observers(seen_by))


def observers(seen_by: Names) -> tuple[str, ...]:
    """The rules that `seen_by=` names."""
    if not (names := rule_names(seen_by, "seen_by=")):
        raise InputError('seen_by= names no rule; give one or more, as in seen_by="arrive".')
    return names


def mean(quantity: Quantity, given: Operand | None = None, *, seen_by: Names | None = None) -> Expr:
    """The long-run average of a quantity.

    Args:
        quantity: An expression, or a function of the state.
        given: A condition. The average is then over the time in which it holds.
        seen_by: One or more rule names. The average is then over their firings, read just before each move.
    Returns:
        A measure, which can be declared, combined with others, or read from a distribution.
    Raises:
        InputError: `given` is used with a Python function.
    Example:
        >>> model = markov.load("mmck")
        >>> pi = model.build(capacity=2, servers=1, arrival_rate=1, service_rate=2).stationary(exact=True)
        >>> pi[markov.mean(model["jobs"], given=model["jobs"] > 0)]
        Fraction(4, 3)
    """
    value = as_number(as_quantity(quantity))
    rules = None if seen_by is None else observers(seen_by)
    if given is None:
        return Expr("mean", value) if rules is None else Expr("throughput", value, data=rules) / throughput(*rules)
    if callable(quantity) or callable(given):
        raise InputError("given= takes expressions only; with Python functions, divide one mean by a probability.")
    holds = Expr("holds", as_condition(given, "given="))
    if rules is not None:
        return throughput(*rules, weight=where(holds, value, 0)) / throughput(*rules, weight=holds)
    return Expr("mean", where(holds, value, 0)) / probability(given)


def probability(condition: Quantity, given: Operand | None = None, *, seen_by: Names | None = None) -> Expr:
    """The long-run share of time in which a condition holds.

    Args:
        condition: An expression, or a function of the state.
        given: Another condition. The share is then of the time in which that holds.
        seen_by: One or more rule names. The share is then of their firings.
    Returns:
        A measure.
    Raises:
        InputError: It is not a condition.
    Example:
        >>> model = markov.load("mmck")
        >>> pi = model.build(capacity=2, servers=1, arrival_rate=1, service_rate=2).stationary(exact=True)
        >>> pi[markov.probability(model["jobs"] == 2)]
        Fraction(1, 7)
    """
    if callable(condition):
        return mean(_truthful(condition), given, seen_by=seen_by)
    holds = Expr("holds", as_condition(condition, "the condition in probability(...)"))
    return mean(holds, given, seen_by=seen_by)


def _truthful(condition: Callable[..., Any]) -> Callable[..., Any]:
    """The mean of a function that returns a count would pass for a probability."""

    @wraps(condition)
    def checked(*arguments: Any) -> Any:
        if (value := condition(*arguments)) not in (False, True):
            raise InputError(f"the function in probability(...) returned {value!r}; return True or False, or use mean.")
        return value

    return checked


def throughput(*rules: str, weight: Quantity = 1) -> Expr:
    """How often rules fire, per unit of time or per step. A firing that changes nothing counts too.

    Args:
        *rules: Their names.
        weight: What each firing counts. It may read the old state, and the rule's own draws and indices.
    Returns:
        A measure.
    Raises:
        InputError: No rule is named.
    Example:
        >>> queue = markov.load("mmck").build(capacity=2, servers=1, arrival_rate=1, service_rate=2)
        >>> queue.stationary(exact=True)[markov.throughput("accept")]
        Fraction(6, 7)
    """
    if not rules or not all(isinstance(rule, str) for rule in rules):
        raise InputError('throughput takes the names of one or more rules, as in throughput("arrive").')
    return Expr("throughput", as_number(as_quantity(weight)), data=tuple(dict.fromkeys(rules)))
