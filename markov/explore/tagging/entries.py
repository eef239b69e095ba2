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
from markov.language.expressions import Expr, apply, as_condition, as_number
from markov.language.variables import Rows, Sequence, Update, sequence_row, sequence_variable

_Place = tuple[int, int]  # a line, and a position in it from 0
_Test = Callable[[Flat, int], bool]


class _Shift(NamedTuple):
    action: str
    condition: Closure
    at: tuple[Closure, Closure]  # a row and a position
    like: tuple[Closure, Closure] | None


class Shuffle(NamedTuple):
    """What becomes of the entry at each old place, and the entries whose delays start."""

    outcomes: dict[_Place, Outcome]
    starts: tuple[Outcome, ...]


class Entries(Follower):
    """Its lines are one sequence, one row of several, or all the rows, which then make a path."""

    def __init__(self, interpreter: Interpreter, delay: DelaySpec) -> None:
        super().__init__(interpreter, delay)
        line, whole = delay.line, self.program.whole
        self.is_path = isinstance(line, Rows)
        count = whole(line.length, "the number of lines") if self.is_path else 0
        self._lines: list[Sequence] = [line[k] for k in range(count)] or [line]
        self._variable = sequence_variable(self._lines[0])
        self._lengths = [self._whole(each.length) for each in self._lines]
        self._line_of = {whole(sequence_row(each), "the row"): k for k, each in enumerate(self._lines)}
        self._start, self._until = (
            None if callable(given) or isinstance(given, str) else self._position(given, what, count)
            for given, what in ((delay.start, "start="), (delay.until, "until="))
        )
        self._chosen = [self._test(k, delay.start, "start=", self._start in (None, k)) for k in range(count or 1)]
        self._over = [self._test(k, self._ending(k), "until=", False) for k in range(count or 1)]
        self._shifts = [[self._shift(update) for update in self._updates(rule)] for rule in self.program.rules]

    def starts(self, step: Step) -> Chances:
        return ((1, outcome) for outcome in step.effect.starts)

    def follow(self, step: Step, tag: Tag) -> Chances:
        yield 1, step.effect.outcomes[tag.line, tag.place - 1]

    def tags(self, state: Flat) -> Iterator[Tag]:
        return (Tag(k, True, place + 1) for k, length in enumerate(self._lengths) for place in range(length(state, {})))

    def followed(self) -> Expr | None:
        return self.most_followed() if self.delay.start is None and self.delay.until is None else None

    def most_followed(self) -> Expr | None:
        return apply("add", 0, *[line.length for line in self._lines]) if self._start in (None, self._until) else None

    def _effect(self, state: Flat, firing: Firing, indices: Indices) -> Shuffle:
        removed, inserted = self._edits(state, firing, indices)
        name, target = self.program.rules[firing.rule].name, firing.target
        outcomes: dict[_Place, Outcome] = {}
        starts = []
        for k, length in enumerate(self._lengths):
            entries: list[tuple[_Place | None, bool]] = []  # where each stood, and whether it joins now
            for old in range((count := length(state, {})) + 1):
                entries += [(copied if copied in removed else None, True) for copied in inserted.get((k, old), ())]
                entries += [((k, old), False)] * (old < count and (k, old) not in removed)
            for new, (origin, joins) in enumerate(entries):
                if joins and (origin is None or k == self._start) and self._chosen[k](target, new):
                    starts.append(self._at(target, k, new))
                if origin in outcomes:
                    raise Fault(
                        f"it pops the entry at position {origin[1]} and adds two copies of it, which doubles a "
                        "customer; give one of them its fields by name, as a new customer"
                    )
                if origin is not None:
                    outcomes[origin] = SERVED if joins and k == self._until else self._at(target, k, new)
        if (
            (gone := removed - outcomes.keys())
            and self.delay.ends
            and name not in self.delay.ends + self.delay.abandons
        ):
            raise Fault("it pops an entry, but is in neither ends= nor abandons=; add it to one of them")
        outcomes |= dict.fromkeys(gone, ABANDONED if name in self.delay.abandons else SERVED)
        return Shuffle(outcomes, tuple(starts))

    def _edits(
        self, state: Flat, firing: Firing, indices: Indices
    ) -> tuple[set[_Place], dict[_Place, list[_Place | None]]]:
        """The entries that go, and those that come in before each old place, with the entry that each copies."""

        def place(row: Closure, position: Closure) -> _Place:
            return self._line_of.get(row(state, indices), -1), position(state, indices)

        made = [(shift, place(*shift.at)) for shift in self._shifts[firing.rule] if shift.condition(state, indices)]
        made = [(shift, at) for shift, at in made if at[0] >= 0]
        cleared = {k for shift, (k, _) in made if shift.action == "clear"}
        removed = {at for shift, at in made if shift.action == "remove"}
        removed |= {(k, position) for k in cleared for position in range(self._lengths[k](state, {}))}
        inserted = defaultdict(list)
        for shift, (k, position) in made:
            if shift.action == "insert":
                inserted[k, 0 if k in cleared else position].append(place(*shift.like) if shift.like else None)
        return removed, inserted

    def _at(self, state: Flat, k: int, position: int) -> Outcome:
        return SERVED if self._over[k](state, position) else Tag(k, True, position + 1)

    def _most_joiners(self, rule: GroundRule) -> float:
        return sum(update.action == "insert" for update in self._updates(rule))

    def _updates(self, rule: GroundRule) -> list[Update]:
        updates = rule.source.updates if rule.source else ()
        return [u for u in updates if u.variable is self._variable and u.action in ("insert", "remove", "clear")]

    def _shift(self, update: Update) -> _Shift:
        def closures(row: Expr | None, position: Expr) -> tuple[Closure, Closure]:
            of, integer = self.interpreter.closures.of, self.program.grounder.integer
            return of(integer(as_number(0) if row is None else row)), of(integer(position))

        like = closures(*update.like) if update.like else None
        return _Shift(update.action, self._condition(update.condition), closures(update.row, update.position), like)

    def _ending(self, k: int) -> Any:
        until = self.delay.until
        return (lambda entry: entry.position < self.delay.servers_at(k)) if isinstance(until, str) else until

    def _test(self, k: int, given: Any, what: str, default: bool) -> _Test:
        if not callable(given):
            return lambda state, position: default
        index, grounder = self._lines[k].index(), self.program.grounder
        condition, slot = as_condition(given(self._lines[k][index]), what), grounder.term(index)
        if grounder.condition(condition).free - {slot}:
            raise InputError(f"{what} may read the entry and the state, but no draw or index; leave that out.")
        closure = self._condition(condition)
        return lambda state, position: bool(closure(state, {slot.data: position}))
