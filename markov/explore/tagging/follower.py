"""What it takes to follow a customer: how each move of the model acts on its tag."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

from markov.arithmetic.operators import Fault
from markov.arithmetic.values import Exact
from markov.errors import InputError, unknown
from markov.explore.interpreter import Firing, Interpreter
from markov.ground.closures import Closure, Indices
from markov.ground.layout import Flat
from markov.ground.program import GroundRule
from markov.language.delays import DelaySpec
from markov.language.expressions import Expr, as_number

SERVED, ABANDONED, UNKNOWN = 0, 1, 2  # how a delay ends; the last is beyond the listed states of an unbounded chain


class Tag(NamedTuple):
    """Where a customer is. A `place` counts from 1 among those who wait, or who are served; it is 0 if any will do."""

    line: int
    waits: bool
    place: int
    phase: int = 0  # of its own copy of a clock


Outcome: TypeAlias = Tag | int
Chances: TypeAlias = Iterator[tuple[Exact, Outcome]]


class Step(NamedTuple):
    """A firing, and what it does to the lines."""

    rule: int
    rate: Exact
    target: Flat
    effect: Any


class Follower(ABC):
    """A delay at one set of parameter values. Call it inside `deep_recursion`."""

    is_path: bool  # it has an array or list of lines

    def __init__(self, interpreter: Interpreter, delay: DelaySpec) -> None:
        self.interpreter, self.program, self.delay = interpreter, interpreter.program, delay
        self._slots = [[step.data for step in rule.steps if step.op == "index"] for rule in self.program.rules]
        names = dict.fromkeys(rule.name for rule in self.program.rules)
        for name in (*delay.ends, *delay.abandons):
            if name not in names:
                raise unknown("rule", name, names)

    def steps(self, state: Flat) -> list[Step]:
        return [self.step(state, firing) for firing in self.interpreter.moves(state)]

    def step(self, state: Flat, firing: Firing) -> Step:
        indices = dict(zip(self._slots[firing.rule], firing.indices, strict=True))
        try:
            return Step(firing.rule, firing.rate, firing.target, self._effect(state, firing, indices))
        except Fault as fault:
            rule, at = self.program.rules[firing.rule].name, self.program.layout.decode(state)
            raise InputError(f"delay {self.delay.name!r}: rule {rule!r}, in state {at}: {fault}.") from None

    def most_joiners(self) -> dict[str, float]:
        """For the rules that may start a delay, a bound on how many one firing starts."""
        most: dict[str, float] = {}
        for rule in self.program.rules:
            if rule.source is not None and (count := self._most_joiners(rule)) > 0:
                most[rule.name] = max(most.get(rule.name, 0), count if count < 2**40 else math.inf)
        return most

    def settle(self, steps: Iterable[Step]) -> None:  # noqa: B027
        """See all the moves, before any tag is asked for."""

    @abstractmethod
    def starts(self, step: Step) -> Chances:
        """The mean number of delays that the move starts, for each tag or immediate end."""

    @abstractmethod
    def follow(self, step: Step, tag: Tag) -> Chances:
        """What may become of a tag in the move."""

    @abstractmethod
    def tags(self, state: Flat) -> Iterator[Tag]:
        """All the tags that a state has room for."""

    @abstractmethod
    def followed(self) -> Expr | None:
        """How many delays are under way, if the state tells."""

    @abstractmethod
    def most_followed(self) -> Expr | None:
        """A bound on that. There is none if one customer can have several."""

    @abstractmethod
    def _effect(self, state: Flat, firing: Firing, indices: Indices) -> Any: ...

    @abstractmethod
    def _most_joiners(self, rule: GroundRule) -> float: ...

    def _position(self, given: int | Expr | None, what: str, count: int) -> int | None:
        """Which of `count` lines is meant."""
        if given is None:
            return None
        if not self.is_path:
            raise InputError(f"{what} picks a line of an array or a list, and this is one count; leave it out.")
        position = self.program.whole(as_number(given), what)
        if not -count <= position < count:
            raise InputError(f"{what}{position} is no line; their positions are 0 to {count - 1}.")
        return position % count

    def _whole(self, expr: Expr) -> Closure:
        """A whole number that the state alone decides."""
        self.program.quantity(expr)
        return self.interpreter.closures.of(self.program.grounder.integer(expr))

    def _condition(self, condition: Expr | None) -> Closure:
        grounder = self.program.grounder
        term = grounder.terms.true if condition is None else grounder.conditions.holds(grounder.condition(condition))
        return self.interpreter.closures.of(term)
