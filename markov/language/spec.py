"""A model as data: parameters, variables, rules and results, with no values bound."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from markov.errors import InputError, unknown
from markov.language.clocks import Clock, TimeParameter, Timer
from markov.language.delays import DelaySpec
from markov.language.expressions import Expr, Operand, as_condition, as_number
from markov.language.measures import as_quantity
from markov.language.parameters import FunctionParameter, Parameter, Pmf, Table
from markov.language.ranges import Range
from markov.language.variables import Update, Variable, as_updates, handle

EITHER = "a model has either variables and rules or one @model.moves function; remove one of the two."

Hint: TypeAlias = Expr | list[Expr] | tuple[Expr, ...]  # a Lyapunov function, or parts for one


def as_hint(given: object) -> Expr | tuple[Expr, ...]:
    parts = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(part, Expr) for part in parts):
        raise InputError(
            f"a Lyapunov function is an expression of the variables, such as a * a + b * b, or a list of them, not "
            f"{given!r}. A Python function cannot be checked in all states."
        )
    return (
        as_number(given)
        if isinstance(given, Expr)
        else tuple(as_number(part) for part in parts if isinstance(part, Expr))
    )


@dataclass(frozen=True, eq=False)
class Rule:
    """Where `guard` holds, the updates happen at `rate`.

    In a DTMC `rate` is a probability. So it is in a rule that waits for the clock `after`.
    """

    name: str
    rate: Expr
    guard: Expr
    updates: tuple[Update, ...]
    after: Timer | None = None


@dataclass(frozen=True, eq=False)
class Family:
    """One measure or distribution for each position of a range, whose length may depend on the parameters."""

    is_measure: bool
    member: Callable[[Any], Any]
    per: Range[Any]

    def at(self, position: Operand) -> Expr:
        """The member at one position."""
        return as_number(self.member(position)) if self.is_measure else as_quantity(self.member(position))


@dataclass(eq=False, repr=False)
class ModelSpec:
    """All that a model declares. Only `Declaration` and file readers write it.

    It is shared and never copied, so a measure that is declared after `build()` can be read from the chain.
    """

    kind: str = "ctmc"  # or dtmc
    name: str = "model"
    about: str = ""
    stay: bool = False  # what a DTMC's rules leave over is a self-loop
    parameters: dict[str, Parameter] = field(default_factory=dict)
    variables: dict[str, Variable] = field(default_factory=dict)
    rules: list[Rule] = field(default_factory=list)
    clocks: list[Timer] = field(default_factory=list)
    constraints: list[Expr] = field(default_factory=list)
    invariants: list[tuple[Expr, str]] = field(default_factory=list)  # each with its message
    cautions: list[tuple[Expr, str]] = field(default_factory=list)  # each warns if the parameters meet it
    measures: dict[str, Expr] = field(default_factory=dict)
    distributions: dict[str, Expr] = field(default_factory=dict)
    families: dict[str, Family] = field(default_factory=dict)
    members: frozenset[str] = frozenset()  # the results that `spread` has made of them
    delays: dict[str, DelaySpec] = field(default_factory=dict)
    labels: dict[str, Expr] = field(default_factory=dict)
    formulas: dict[str, Expr] = field(default_factory=dict)  # further names for properties to use
    lyapunov: Expr | tuple[Expr, ...] = ()  # a function that proves stability, or parts for one
    properties: Any = None  # the parsed `Source` of those that came in the same file
    initial: Expr | None = None  # a condition on scalars that picks the starts
    function: tuple[Callable[..., Any], Hashable] | None = None  # in place of rules, with the start

    @property
    def levels(self) -> list[Variable]:
        """The variables that have no upper bound."""
        return [variable for variable in self.variables.values() if any(d.unbounded for d in variable.fields.values())]

    def bind(self, given: Mapping[str, object]) -> dict[str, Any]:
        """The exact value of every parameter."""
        for name in given:
            if name in self.formulas:
                raise InputError(f"the model defines {name!r} as {self.formulas[name]}, so it cannot be set.")
            if name not in self.parameters:
                raise unknown("parameter", name, self.parameters)
        if missing := [name for name, item in self.parameters.items() if item.default is None and name not in given]:
            raise InputError(
                f"model {self.name!r} has no value for {', '.join(missing)}; give each one, as in -c {missing[0]}=2 "
                f"or build({missing[0]}=2)."
            )
        return {name: item.convert(given.get(name, item.default)) for name, item in self.parameters.items()}

    def handle(self, name: str) -> Any:
        """What the declaration of a parameter or variable returned, or a distribution's quantity."""
        if variable := self.variables.get(name):
            return handle(variable)
        if parameter := self.parameters.get(name):
            handles: dict[str, Any] = {"pmf": Pmf, "list": Table, "matrix": Table, "time": TimeParameter}
            handles["function"] = FunctionParameter
            if parameter.kind in handles:
                return handles[parameter.kind](parameter)
            return Expr("parameter", data=parameter, names=parameter.choices or None)
        if name not in self.distributions:
            raise unknown("name", name, [*self.parameters, *self.variables, *self.distributions])
        quantity = self.distributions[name]
        return quantity.args[0] if quantity.op == "seen" else quantity

    def measure(self, name: object) -> Expr | None:
        """A measure by name. Until the parameters are bound, any position of a family may exist."""
        member = None if self.members else re.fullmatch(r"(.*)\[(-?[0-9]{1,9})\]", str(name))
        if member and (family := self.families.get(member[1])) and family.is_measure:
            return family.at(int(member[2]))
        return self.measures.get(name) if isinstance(name, str) else None

    def spread(self, whole: Callable[[Expr, str], int]) -> ModelSpec:
        """The spec with a result for each member of each family. `whole` evaluates the ends of their ranges."""
        if not self.families:
            return self
        measures, distributions = (
            {name: expr for name, expr in results.items() if name not in self.members}
            for results in (self.measures, self.distributions)
        )
        members = set[str]()
        for name, family in self.families.items():
            first, stop = (whole(end, f"per= of {name!r}") for end in family.per.index().args)
            results = {f"{name}[{position}]": family.at(position) for position in range(first, stop)}
            (measures if family.is_measure else distributions).update(results)
            members |= results.keys()
        return replace(self, measures=measures, distributions=distributions, members=frozenset(members))

    def add_rule(self, name: str, rate: Operand, when: Operand, then: object, after: Clock | None = None) -> None:
        """Check a rule's parts, and keep it."""
        if self.function:
            raise InputError(EITHER)
        if not isinstance(name, str):
            raise InputError(f'a rule starts with its name, as in rule("arrive", ...), not with {name!r}.')
        timer = None if after is None else after.timer
        if timer is not None and timer not in self.clocks:
            raise InputError(f"rule {name!r} waits for {after}, a clock of another model; use this model's own.")
        try:
            if callable(rate) or callable(when):
                raise InputError(
                    "rules take expressions such as n < 3, not functions; for Python code use @model.moves."
                )
            rule = Rule(name, as_number(rate), as_condition(when, "when="), tuple(as_updates(then)), timer)
        except InputError as error:
            raise InputError(f"rule {name!r}: {error}") from None
        self.rules.append(rule)
