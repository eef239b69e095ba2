"""Function parameters for Python code, which calls them with plain whole numbers."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import Any

from markov.arithmetic.values import Exact, tidy
from markov.ground.closures import Closures
from markov.ground.grounding import Grounder
from markov.ground.terms import Terms
from markov.language.functions import Tabulated, Written
from markov.language.parameters import FunctionParameter, Parameter, parameters_in


def for_python(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values of the parameters, with each function among them made callable."""
    return {name: _callable(name, value, values) for name, value in values.items()}


def _callable(name: str, value: Any, values: Mapping[str, Any]) -> Any:
    if not isinstance(value, Written):
        return value.at if isinstance(value, Tabulated) else value
    function = FunctionParameter(Parameter(name, "function", value))

    @cache
    def at(*arguments: int) -> Exact:
        call = function(*arguments)
        bound = {each: each.convert(values[each.name]) for each in parameters_in(call, value.at(*call.args))}
        return tidy(Closures().of(Grounder(Terms(), bound, None).term(call))((), {}) + 0)

    return at
