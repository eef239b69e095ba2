"""One model, with one set of parameter values, at one level: what a check is run on."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from closedform.check.algebra import Functions, Irrational, Number, Rationals, Reals
from closedform.check.arbitrary import Arbitrary
from closedform.check.solving import solve
from markov import Chain, InputError, LimitError, Model, load
from markov.extend import (
    Edge,
    Exact,
    Instance,
    Rounded,
    Tabulated,
    is_symbolic,
    looks_rounded,
    model_behind,
    spec_of,
    tidy,
    walk,
)

Values = Mapping[str, Any]
_NUMBER = re.compile(r"\d{1,320}(?:/[1-9]\d{0,320})?")


class Case(Instance):
    def __init__(
        self,
        model: Model,
        values: Values,
        level: str,
        field: Rationals | None = None,
        most_states: int | None = None,
        within: int | None = None,
    ) -> None:
        super().__init__(model, values, max_states=most_states, within=within)
        self.level, self.field = level, field or (Reals() if level == "numeric" else Rationals())

    def but(self, model: Model | None = None, /, **changes: Any) -> Case:
        """Another chain whose numbers can be compared with this one's."""
        model = model or self.model
        values = {name: value for name, value in self.values.items() if name in spec_of(model).parameters} | changes
        return Case(model, spec_of(model).bind(values), self.level, self.field)

    def at(self, level: str, field: Rationals | None = None) -> Case:
        """The same chain at another level."""
        case = Case(self.model, self.values, level, field, within=self.within)
        case.chain = self.chain
        return case

    def require_finite(self) -> None:
        if self.within is None and self.unbounded_cells:
            raise InputError(
                f"{spec_of(self.model).levels[0].name} has no bound, and this check needs all the states; give it one "
                "with .integer(...), or check model.build().truncated(LEVEL)."
            )

    @cached_property
    def has_floats(self) -> bool:
        """Whether Python seems to have rounded a rate or a parameter before the model got it."""
        spec = spec_of(self.model)
        parts = walk(*[rule.rate for rule in spec.rules], *[clock.speed for clock in spec.clocks])
        given = [value for name, whole in self.values.items() for _, value in entries_of(name, whole)]
        laws = [clock.time for clock in spec.clocks]
        is_written = any(isinstance(part, Rounded) for part in parts) or any(map(_has_rounded, [*given, *laws]))
        return is_written or self.has_rounded_rates

    @property
    def remark(self) -> str:
        """A sentence for every verdict, if this is not the chain that the model declares."""
        return f" This is about the {self.origin} chain, not the model's own." if self.origin else ""

    @cached_property
    def parameters(self) -> Any:
        """The values as attributes, in this level's numbers. Whole numbers stay as they are."""
        lift = self.field.lift
        return SimpleNamespace(
            **mapped(self.values, lambda v: lift(v) if isinstance(v, Fraction) or is_symbolic(v) else v)
        )

    @cached_property
    def closed(self) -> list[Any]:
        return self.chain.classes(closed=True)

    @cached_property
    def recurrent(self) -> Any:
        mask = np.zeros(len(self.chain), bool)
        mask[np.concatenate(self.closed)] = True
        return mask

    @cached_property
    def edges(self) -> list[Edge]:
        self.require_rational()
        return list(self.edges_from(None, self.field.lift))

    def edges_at(self, number: int) -> list[Edge]:
        """The moves into and out of one state."""
        if "edges" in vars(self):
            edges: Any = self.edges
        else:
            edges = self.edges_from(sorted({number, *self.predecessors(number)}), self.field.lift)
        return [edge for edge in edges if number in (edge.source, edge.target)]

    def require_rational(self) -> None:
        if self.irrational and self.level == "exact":
            raise Irrational("a rate uses exp, log or a fractional power; check at the numeric level.")

    @cached_property
    def probabilities(self) -> list[Number]:
        """The exact or symbolic stationary law."""
        self.require_rational()
        if not isinstance(self.field, Functions):
            return [self.field.lift(p) for p in self.chain.stationary(exact=True).probabilities]
        total = self.field.total(self.masses)
        return [mass / total for mass in self.masses]

    @cached_property
    def masses(self) -> list[Number]:
        """The law of the first closed class, scaled to 1 in its first state."""
        field, members = self.field, self.closed[0].tolist()
        if not isinstance(field, Functions):
            return [p / self.probabilities[members[0]] for p in self.probabilities]
        if len(self.closed) > 1:
            raise LimitError("a chain with several closed classes is not solved symbolically; use the exact level.")
        place, rows = {state: k for k, state in enumerate(members)}, self.rows
        inner = [{place[j]: field.lift(rate) for j, rate in rows[i].items() if j != i} for i in members]
        masses = solve(field, inner)
        return [masses[place[i]] if i in place else field.lift(0) for i in range(len(rows))]

    def law(self, over: Any) -> dict[Any, Number]:
        """The true distribution of a quantity."""
        if self.level == "numeric":
            return self.certified.marginal(*self.quantities(over))

        def sums(labels: Any, count: int) -> list[Number]:
            members: list[list[Number]] = [[] for _ in range(count)]
            for label, probability in zip(labels.tolist(), self.probabilities, strict=True):
                members[label].append(probability)
            return [self.field.total(group) for group in members]

        return {key: self.field.lift(p) for key, p in self.marginal(over, sums).items()}

    def measure(self, name: str) -> Number:
        """The true value of one of the model's measures."""
        if self.level == "numeric":
            return self.certified[name]
        field = self.field

        def mean(values: list[Exact]) -> Number:
            return field.total(p * field.lift(value) for p, value in zip(self.probabilities, values, strict=True))

        return field.lift(self.measure_from(name, mean, field.lift if isinstance(field, Functions) else None))


def as_model(subject: Any) -> tuple[Model, dict[str, Any]]:
    """The model behind a model, a chain or a name, and the values that a chain was built with."""
    if isinstance(subject, str) or hasattr(subject, "__fspath__"):
        subject = load(subject)
    if isinstance(subject, Model):
        return subject, {}
    if not isinstance(subject, Chain):
        raise InputError(f"give a model, a chain or a catalogue name first, not {subject!r}.")
    return model_behind(subject), dict(subject.parameters)


def entries_of(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Each number in a parameter's value, under the usual name of its symbol: `rate`, `pmf_2`, `matrix_0_1`."""
    if isinstance(value, dict | tuple):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from entries_of(f"{name}_{key}", item)
    else:
        yield name, value


def mapped(value: Any, function: Any) -> Any:
    """Parameter values with a function applied to every number in them."""
    if isinstance(value, Mapping):
        return {key: mapped(item, function) for key, item in value.items()}
    return tuple(mapped(item, function) for item in value) if isinstance(value, tuple) else function(value)


def symbols_in(value: Any) -> set[Any]:
    found: set[Any] = set()

    def add(item: Any) -> None:
        if function := _arbitrary(item):
            found.update(function.symbols.values())
        elif is_symbolic(item):
            found.update(item.free_symbols)

    mapped(value, add)
    return found


def substituted(value: Any, point: Mapping[Any, Exact]) -> Any:
    def put(item: Any) -> Any:
        if (function := _arbitrary(item)) and not point.keys().isdisjoint(function.symbols.values()):
            return function.listed(point)
        if not is_symbolic(item):
            return item
        return tidy(item.subs({x: point[x] for x in item.free_symbols if x in point}, simultaneous=True))

    return mapped(value, put)


def _has_rounded(value: Any) -> bool:
    """A time or a function shows its numbers in its text."""
    if isinstance(value, int | Fraction):
        return looks_rounded(value)
    return any(looks_rounded(Fraction(text)) for text in _NUMBER.findall(str(value)))


def _arbitrary(value: Any) -> Arbitrary | None:
    return value.at if isinstance(value, Tabulated) and isinstance(value.at, Arbitrary) else None
