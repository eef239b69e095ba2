"""The question that users put to the prover."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from closedform.check.assumptions import as_conditions
from closedform.check.balance import Balance
from closedform.check.verbs import names_of, prepared
from closedform.proving.deciding import SECONDS, Statement, decide
from closedform.proving.proof import Proof
from markov import Expr, InputError, Model
from markov.extend import exact_number, spec_of, unknown

if TYPE_CHECKING:
    from markov import Chain


def prove(
    model: Model | Chain | str | os.PathLike[str],
    formula: Expr | float | Fraction | Callable[..., object],
    parameters: Mapping[str, object] | None = None,
    /,
    *,
    assuming: Expr | Sequence[Expr] | None = None,
    balance: Balance | str | Sequence[Balance | str] | None = None,
    normalised: bool = False,
    fixed: Collection[str] = (),
    invariants: Expr | Sequence[Expr] | None = None,
    over: Expr | str | Sequence[Expr | str] | Callable[..., object] | None = None,
    joint: Expr | None = None,
    insensitive_to: object = None,
    seconds: float = SECONDS,
    **values: object,
) -> Proof:
    """Prove that a formula is the stationary law, up to a constant, for all sizes and rates at once.

    Args:
        model: A model or a catalogue name. A chain stands for its model, with every parameter free.
        formula: An expression. A Python function can only be refuted.
        parameters: Values by name, which the proof then keeps. They may also be given as keywords.
        assuming: Conditions on the parameters, such as traffic equations.
        balance: Partial balances that must hold as well, or "detailed".
        normalised: Whether the formula must also sum to 1.
        fixed: The names of parameters that keep their defaults.
        invariants: Conditions that every reachable state seems to meet. Each is used only if it is proved.
        over: A quantity, if the formula is about its marginal. Then `joint` must be the law of the whole state.
        joint: See `over`.
        insensitive_to: A pmf. The formula is the law of the whole state, and the claim is that the law of `over`, or
            of all but the phases, depends on that pmf only through its mean.
        seconds: The computing time allowed for the proof. The search for a counterexample gets a quarter more.
    Returns:
        The verdict, "proved", "refuted" or "unknown", with what it covers and assumes. It is true only if proved.
    Raises:
        InputError: The arguments do not fit the model, or the model refuses its values.
    Example:
        >>> queue = markov.load("mmck")
        >>> jobs, load = queue["jobs"], queue["arrival_rate"] / queue["service_rate"]
        >>> closedform.prove(queue, load**jobs, servers=1).verdict
        'proved'
        >>> closedform.prove(queue, load**jobs).verdict
        'refuted'
    """
    subject, example = prepared(model, parameters, values)
    is_marginal = over is not None and insensitive_to is None
    if joint is not None and not is_marginal:
        raise InputError("joint is the law from which a marginal follows; add over=, or leave it out.")
    statement = stated(
        subject,
        joint if is_marginal else formula,
        example,
        [*(parameters or {}), *values, *names_of(fixed)],
        assuming=assuming,
        balance=balance,
        normalised=normalised,
        invariants=invariants,
        over=over,
        marginal=formula if is_marginal else None,
        insensitive_to=insensitive_to,
    )
    return decide(statement, time_allowed(seconds))


def stated(
    model: Model,
    law: object,
    example: Mapping[str, object],
    fixed: Collection[str],
    *,
    assuming: object = None,
    balance: object = None,
    normalised: bool = False,
    invariants: object = None,
    over: object = None,
    marginal: object = None,
    insensitive_to: object = None,
) -> Statement:
    """A statement from arguments as users give them."""
    parameters = spec_of(model).parameters
    for name in fixed:
        if name not in parameters:
            raise unknown("parameter", name, parameters)
    hints: list[Any] = (
        [] if invariants is None else list(invariants) if isinstance(invariants, list | tuple) else [invariants]
    )
    if not all(isinstance(hint, Expr) for hint in hints):
        raise InputError(f"invariants takes conditions on the state, such as jobs <= sources, not {invariants!r}.")
    pmf = None if insensitive_to is None else str(insensitive_to)
    if pmf is not None:
        if pmf not in (pmfs := [name for name, parameter in parameters.items() if parameter.kind == "pmf"]):
            raise unknown("pmf", pmf, pmfs)
        if pmf in fixed:
            raise InputError(f"{pmf} must be free to vary; give it no value, and leave it out of fixed.")
    law, marginal = (_constant(x) if type(x) in (int, float, Fraction) else x for x in (law, marginal))
    kept, conditions = tuple(dict.fromkeys(fixed)), as_conditions(assuming)
    return Statement(model, law, example, kept, conditions, balance, normalised, hints, over, marginal, pmf)


def time_allowed(seconds: object) -> float:
    if isinstance(seconds, bool) or not isinstance(seconds, int | float) or math.isnan(seconds) or seconds <= 0:
        raise InputError(f"seconds must be a positive number, not {seconds!r}.")
    return float(seconds)


def _constant(number: object) -> Expr:
    return Expr("const", data=exact_number(number, "the formula"))
