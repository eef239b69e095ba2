"""Following an entry of a sequence. The tag stays with it, and passes to a copy if the move pops the original."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from markov.arithmetic.operators import Fault
from markov.errors import InputError
from markov.explore.interpreter import Firing, Interpreter
from markov.explore.tagging.follower import ABANDONED, SERVED, Chances, Follower, Outcome, Step, Tag
from markov.ground.closures import Closure, Indices
from markov.ground.layout import Flat
from markov.ground.program import GroundRule
from markov.language.delays import DelaySpec
from markov.language.expressions import Expr, as_condition
from markov.language.variables import Update, sequence_variable

_Shift = tuple[str, Closure, Closure, Closure | None]  # an action, its condition, its position, and what it copies


class Shuffle(NamedTuple):
    """What becomes of the entry at each old position, and the new entries that are followed."""

    outcomes: tuple[Outcome, ...]
    starts: tuple[Outcome, ...]


class Entries(Follower):
    def __init__(self, interpreter: Interpreter, delay: DelaySpec) -> None:
        super().__init__(interpreter, delay)
        self._variable, self._length = sequence_variable(delay.line), self._whole(delay.line.length)
        until = (lambda entry: entry.position < delay.servers_at(0)) if isinstance(delay.until, str) else delay.until
        self._chosen, self._over = self._test(delay.start, "start=", True), self._test(until, "until=", False)
        self._shifts = [[self._shift(update) for update in self._updates(rule)] for rule in self.program.rules]

    def starts(self, step: Step) -> Chances:
        return ((1, outcome) for outcome in step.effect.starts)

    def follow(self, step: Step, tag: Tag) -> Chances:
        yield 1, step.effect.outcomes[tag.place - 1]

    def tags(self, state: Flat) -> Iterator[Tag]:
        return (Tag(0, True, position + 1) for position in range(self._length(state, {})))

    def followed(self) -> Expr | None:
        length: Expr = self.delay.line.length
        return length if self.delay.start is None and self.delay.until is None else None

    def most_followed(self) -> Expr:
        return self.delay.line.length  # type: ignore[no-any-return]

    def _effect(self, state: Flat, firing: Firing, indices: Indices) -> Shuffle:
        length, target = self._length(state, {}), firing.target
        made = [shift for shift in self._shifts[firing.rule] if shift[1](state, indices)]
        cleared = any(shift[0] == "clear" for shift in made)
        removed = set(range(length)) if cleared else {at(state, indices) for do, _, at, _ in made if do == "remove"}
        inserted = defaultdict(list)  # before each old position, with the entry that each copies
        for action, _, at, like in made:
            if action == "insert":
                inserted[0 if cleared else at(state, indices)].append(None if like is None else like(state, indices))
        origins: list[int | None] = []
        for old in range(length + 1):
            origins += [copied if copied in removed else None for copied in inserted.get(old, ())]
            origins += [old] * (old < length and old not in removed)
        name = self.program.rules[firing.rule].name
        outcomes: list[Outcome] = [ABANDONED if name in self.delay.abandons else SERVED] * length
        starts, placed = [], set()
        for new, origin in enumerate(origins):
            if origin is None:
                if self._chosen(target, new):
                    starts.append(self._at(target, new))
            elif origin in placed:
                raise Fault(
                    f"it pops the entry at position {origin} and adds two copies of it, which doubles a customer; "
                    "give one of them its fields by name, as a new customer"
                )
            else:
                placed.add(origin)
                outcomes[origin] = self._at(target, new)
        return Shuffle(tuple(outcomes), tuple(starts))

    def _at(self, state: Flat, position: int) -> Outcome:
        return SERVED if self._over(state, position) else Tag(0, True, position + 1)

    def _most_joiners(self, rule: GroundRule) -> float:
        return sum(update.action == "insert" for update in self._updates(rule))

    def _updates(self, rule: GroundRule) -> list[Update]:
        updates = rule.source.updates if rule.source else ()
        return [u for u in updates if u.variable is self._variable and u.action in ("insert", "remove", "clear")]

    def _shift(self, update: Update) -> _Shift:
        of, integer = self.interpreter.closures.of, self.program.grounder.integer
        like = None if update.like is None else of(integer(update.like))
        return update.action, self._condition(update.condition), of(integer(update.position)), like

    def _test(self, given: Any, what: str, default: bool) -> Callable[[Flat, int], bool]:
        if given is None:
            return lambda state, position: default
        index, grounder = self.delay.line.index(), self.program.grounder
        condition, slot = as_condition(given(self.delay.line[index]), what), grounder.term(index)
        if grounder.condition(condition).free - {slot}:
            raise InputError(f"{what} may read the entry and the state, but no draw or index; leave that out.")
        closure = self._condition(condition)
        return lambda state, position: bool(closure(state, {slot.data: position}))
