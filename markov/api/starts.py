"""Where a chain starts, from the ways in which users write it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from markov.analysis.distribution import Distribution, ExactDistribution, space_under
from markov.arithmetic.values import exact_pmf
from markov.errors import InputError, unknown
from markov.explore.rates import Row
from markov.explore.space import Space, States
from markov.results import Bounded, Estimate


def start_in(space: Space, initial: Any) -> Row:
    """One state, {state: probability} or an exact distribution, as {position: probability}."""
    if isinstance(initial, ExactDistribution):
        shares = zip(States(space_under(initial)), initial.probabilities, strict=True)
        initial = {state: share for state, share in shares if share != 0}
    if isinstance(initial, Distribution) or (isinstance(initial, Mapping) and any(map(_is_inexact, initial.values()))):
        raise InputError(
            "this start has an error of its own, which the new bound would leave out; compute it with exact=True, or "
            "take its floats as exact, as in initial=dict(zip(chain.states, pi.probabilities))."
        )
    if not isinstance(initial, Mapping) or _is_one_state(space, initial):
        return {_position(space, initial): 1}
    masses = {_position(space, state): mass for state, mass in initial.items()}
    if len(masses) < len(initial):
        raise InputError("the start names one state twice; give each state once.")
    return exact_pmf(masses, "the initial distribution")


def _is_inexact(value: object) -> bool:
    return isinstance(value, Estimate) or (isinstance(value, Bounded) and value.error_bound > 0)


def _is_one_state(space: Space, mapping: Mapping[Any, Any]) -> bool:
    variables = space.spec.variables if space.spec else ()
    return space.is_named_state(mapping) and not any("=" in key and key not in variables for key in mapping)


def _position(space: Space, state: Any) -> int:
    """A dict cannot be a key, so a state may also be text, or the values of the variables in their order."""
    if isinstance(state, str):
        return _position_of_text(space, state)
    if isinstance(state, int | tuple) and space.spec and space.spec.variables:
        names, values = list(space.state(0).keys()), state if isinstance(state, tuple) else (state,)
        if len(names) != len(values):
            raise InputError(f"the state {state!r} needs a value for each of {', '.join(names)}, in that order.")
        state = dict(zip(names, values, strict=True))
    return space.number(state)


def _position_of_text(space: Space, text: str) -> int:
    states, parts = States(space), [part.partition("=") for part in text.split(",")]
    if text in states:
        return states.index(text)
    if hasattr(space.state(0), "keys") and all(equals for _, equals, _ in parts) and "[" not in text:
        return space.number({name.strip(): _scalar(value.strip()) for name, _, value in parts})
    wanted = text.replace(" ", "")
    for number, state in enumerate(states):
        if str(state).replace(" ", "") == wanted:
            return number
    raise unknown("state", text, map(str, states[:1000]))


def _scalar(text: str) -> Any:
    return int(text) if re.fullmatch(r"-?\d{1,100}", text) else {"true": True, "false": False}.get(text.lower(), text)
