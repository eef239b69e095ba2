"""The features of a state that a product form may have a factor for."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import accumulate
from operator import attrgetter
from typing import Any, TypeAlias

from closedform.check.case import Case
from closedform.check.watching import Probe, probe_of
from markov import InputError
from markov.extend import Variable, walk

# By name, the values that a feature takes in each state: one for a variable, and one per entry for a sequence.
Features: TypeAlias = dict[str, list[list[Hashable]]]


def simple_features(case: Case, states: Sequence[Any]) -> Features:
    """Each variable, each cell of an array, and each field of a sequence's entries."""
    if not case.variables:
        first = states[0]
        if isinstance(first, tuple) and first and all(isinstance(s, tuple) and len(s) == len(first) for s in states):
            names = getattr(first, "_fields", None) or [f"state[{i}]" for i in range(len(first))]
            return {name: [[state[i]] for state in states] for i, name in enumerate(names)}
        if all(isinstance(state, tuple) for state in states):
            return {"entry": [list(state) for state in states]}
        return {"state": [[state] for state in states]}
    features: Features = {}
    for name, variable in _variables(case, states[0]).items():
        values = [state[name] for state in states]
        if variable.shape == "scalar":
            features[name] = [[value] for value in values]
        elif variable.shape == "array":
            features |= {f"{name}[{i}]": [[value[i]] for value in values] for i in range(len(values[0]))}
        else:
            for rank, field in enumerate(variable.fields):
                features[f"{name}.{field}"] = [[entry[rank] for entry in value] for value in values]
    return features


def context_features(case: Case, states: Sequence[Any]) -> Features:
    """The total of each array, and the entries of each sequence with what lies below them."""
    features: Features = {}
    for name, variable in _variables(case, states[0]).items():
        if variable.shape == "array" and not variable.fields[""].names:
            features[f"{name}.sum()"] = [[sum(state[name])] for state in states]
        elif variable.shape == "sequence":
            values = [state[name] for state in states]
            features[f"{name}.length"] = [[len(value)] for value in values]
            parts: dict[str, Callable[[Any], Any]] = {field: attrgetter(field) for field in variable.fields}
            if len(parts) > 1:
                parts[f"({', '.join(parts)})"] = tuple
                features[f"{name}.{list(parts)[-1]}"] = [list(map(tuple, value)) for value in values]
            for field in variable.fields:
                for kind, gather in (("set", _set), ("multiset", _multiset)):
                    features[f"{kind} of {name}.{field} so far"] = [
                        _gathered(gather, attrgetter(field), value)[1:] for value in values
                    ]
            for part, read in parts.items():
                for below, context in _contexts(variable).items():
                    features[f"({name}.{part}, {below})"] = [
                        list(zip(map(read, value), context(value), strict=False)) for value in values
                    ]
    return features


def own_features(case: Case, numbers: Sequence[int], given: Any) -> Features:
    """From {name: quantity} or a list of quantities. A function that returns a list has a factor for each item."""
    features: Features = {}
    for name, feature in _named(given):
        if name in features:
            raise InputError(f"two features are called {name}; give them as {{name: feature}}.")
        columns = [case.observe(quantity, numbers) for quantity in case.quantities(feature)]
        values = columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))
        features[name] = [value if isinstance(value, list) else [value] for value in values]
        if not all(isinstance(key, Hashable) for keys in features[name] for key in keys):
            raise InputError(f"the values of feature {name!r} can change; use tuples inside its list.")
    return features


def feature_probes(case: Case, given: Any) -> list[Probe]:
    """A Python feature may test a parameter, whose other values the factors then do not cover."""
    quantities = [quantity for _, feature in _named(given) for quantity in case.quantities(feature)]
    functions = [part.data for part in walk(*quantities) if part.op == "python"]
    return [probe_of(function, lambda watch: case.chain.states) for function in functions]


def _variables(case: Case, state: Any) -> dict[str, Variable]:
    """A state leaves out the phase of a clock that has only one."""
    shown = {}
    for name, variable in case.variables.items():
        with suppress(InputError):
            state[name]
            shown[name] = variable
    return shown


def _named(given: Any) -> list[tuple[str, Any]]:
    if isinstance(given, Mapping):
        return [(str(name), feature) for name, feature in given.items()]
    if isinstance(given, list | tuple):
        return [pair for item in given for pair in _named(item)]
    return [(getattr(given, "__name__", None) or str(given), given)]


def _contexts(variable: Variable) -> dict[str, Callable[[Any], Any]]:
    """For each position of a sequence, something about the entries before it."""
    contexts: dict[str, Callable[[Any], Any]] = {"position": lambda entries: range(len(entries))}
    for field, domain in variable.fields.items():
        read = attrgetter(field)
        if not domain.names:
            contexts[f"sum of {field} below"] = partial(_sums, read)
        contexts[f"{field} just below"] = partial(_shifted, read)
        contexts[f"set of {field} below"] = partial(_gathered, _set, read)
    return contexts


def _sums(read: Callable[[Any], int], entries: Sequence[Any]) -> list[int]:
    return list(accumulate(map(read, entries), initial=0))


def _gathered(gather: Callable[[list[Any]], Any], read: Callable[[Any], Any], entries: Sequence[Any]) -> list[Any]:
    values = list(map(read, entries))
    return [gather(values[:length]) for length in range(len(values) + 1)]


def _set(values: list[Any]) -> tuple[Any, ...]:
    return tuple(sorted(set(values)))


def _multiset(values: list[Any]) -> tuple[Any, ...]:
    return tuple(sorted(values))


def _shifted(read: Callable[[Any], Any], entries: Sequence[Any]) -> list[Any]:
    return [None, *map(read, entries)]
