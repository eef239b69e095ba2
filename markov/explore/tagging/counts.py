"""Following one of several like customers. In a move, leavers go first, then joiners come, then free servers fill."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction

from markov.arithmetic.values import Exact
from markov.explore.tagging.ambiguity import UnambiguousLines
from markov.explore.tagging.follower import ABANDONED, SERVED, Chances, Outcome, Step, Tag
from markov.explore.tagging.lines import Shift
from markov.ground.layout import Flat
from markov.language.expressions import Expr, apply, maximum


class Counts(UnambiguousLines):
    """A customer's *position* counts those in service and then those who wait, in the order of their turns."""

    preempts = False  # a customer in service may have to wait again, so the order among them matters

    def settle(self, steps: Iterable[Step]) -> None:
        drops = any(shift.kept > shift.servers for step in steps for shift in step.effect.shifts)
        self.preempts = drops or self.order == "lcfs_preemptive"

    def starts(self, step: Step) -> Chances:
        shifts, onward = step.effect
        for k, shift in enumerate(shifts):
            if shift.joiners and (onward is None if self.start is None else k == self.start):
                yield from self._joining(k, shift, 1)

    def follow(self, step: Step, tag: Tag) -> Chances:
        shifts, onward = step.effect
        shift = shifts[tag.line]
        if tag.waits:
            goes = _share(shift.quitters, shift.waiting)
            stays = self._waiting(tag, shift)
        else:
            mine = _share(tag.phase == shift.copy.phase, shift.copy.alike) if shift.copy else 0
            goes = mine * shift.leavers if shift.copy else _share(shift.leavers, shift.busy)
            stays = self._serving(tag, shift, 0 if shift.leavers else mine)
        if goes and onward is None:
            yield goes, ABANDONED if tag.waits else SERVED
        elif goes and onward == self.until:
            yield goes, SERVED
        elif goes:
            yield from self._joining(onward, shifts[onward], goes * _share(1, shifts[onward].joiners))
        if not goes:
            yield from stays
        elif goes != 1:
            yield from (((1 - goes) * chance, outcome) for chance, outcome in stays)

    def tags(self, state: Flat) -> Iterator[Tag]:
        for k, (count, servers) in enumerate(self.sizes(state)):
            yield from self.tags_in_service(state, k)
            if count > servers:
                yield from (Tag(k, True, p) for p in ([0] if self.order == "ros" else range(1, count - servers + 1)))

    def tags_in_service(self, state: Flat, k: int) -> Iterator[Tag]:
        if (busy := min(self.sizes(state)[k])) and not self.until_service:
            counts = self.copies_by_phase(state, k) or [busy]
            for phase in [j for j, count in enumerate(counts) if count] or [0]:
                yield from (Tag(k, False, rank, phase) for rank in (range(1, busy + 1) if self.preempts else [0]))

    def followed(self) -> Expr | None:
        if self.start is not None or self.until is not None:
            return None
        if not self.until_service:
            return apply("add", 0, *self.lines)
        return None if self.is_path or self.preempts else maximum(self.lines[0] - self.servers[0], 0)

    def most_followed(self) -> Expr | None:
        return apply("add", 0, *self.lines) if self.start is None or self.start == self.until else None

    def advance(self, shift: Shift) -> int:
        """By how many places a move brings a waiting customer forward, other than by those who give up."""
        return shift.servers - shift.kept - shift.joiners * (self.order in ("lcfs", "lcfs_preemptive"))

    def placed(self, k: int, shift: Shift, position: int) -> Outcome:
        """A customer who was not in service, at this position after the move."""
        if position > shift.servers:
            return Tag(k, True, position - shift.servers)
        return SERVED if self.until_service else Tag(k, False, position * self.preempts)

    def _joining(self, k: int, shift: Shift, each: Exact) -> Chances:
        if self.order == "ros":
            yield from ((each * shift.joiners * chance, outcome) for chance, outcome in self._drawn(k, shift))
            return
        ahead = shift.kept + shift.waiting - shift.quitters
        if self.order in ("lcfs", "lcfs_preemptive"):
            ahead = min(shift.kept, shift.servers) if self.order == "lcfs" else 0
        for position in range(ahead + 1, ahead + shift.joiners + 1):
            yield each, self.placed(k, shift, position)

    def _drawn(self, k: int, shift: Shift) -> Chances:
        """In random order, free servers take any of those who wait."""
        pool = shift.waiting - shift.quitters + shift.joiners
        free = min(max(shift.servers - shift.kept, 0), pool)
        for position in range(shift.kept + 1, shift.kept + free + 1):
            yield _share(1, pool), self.placed(k, shift, position)
        if free < pool:
            yield _share(pool - free, pool), Tag(k, True, 0)

    def _waiting(self, tag: Tag, shift: Shift) -> Chances:
        if self.order == "ros":
            yield from self._drawn(tag.line, shift)
            return
        position = shift.servers + tag.place - self.advance(shift)
        for chance, ahead in _among(shift.quitters, tag.place - 1, shift.waiting - 1):
            yield chance, self.placed(tag.line, shift, position - ahead)

    def _serving(self, tag: Tag, shift: Shift, moves: Exact) -> Chances:
        """`moves` is the chance that the customer's own copy of the clock changes its phase."""
        phases: list[tuple[Exact, int]] = [(1, 0 if shift.copy and shift.copy.stops else tag.phase)]
        if moves and shift.copy and not shift.copy.stops:
            phases = [(chance, j) for chance, j in ((moves, shift.copy.then), (1 - moves, tag.phase)) if chance]
        if not self.preempts:
            yield from ((chance, Tag(tag.line, False, 0, phase)) for chance, phase in phases)
            return
        for chance, ahead in _among(shift.leavers, tag.place - 1, shift.busy - 1):
            position = tag.place - ahead + shift.joiners * (self.order == "lcfs_preemptive")
            if position <= shift.servers:
                yield from ((chance * share, Tag(tag.line, False, position, phase)) for share, phase in phases)
            else:
                place = position - shift.servers + shift.joiners * (self.order == "lcfs")
                yield chance, Tag(tag.line, True, place * (self.order != "ros"))


def _share(part: int, whole: int) -> Exact:
    return 0 if not part else 1 if part == whole else Fraction(part, whole)


def _among(taken: int, ahead: int, others: int) -> Iterator[tuple[Exact, int]]:
    """The law of how many of those taken, at random from the others, stood ahead."""
    if not taken:
        yield 1, 0
        return
    for count in range(max(taken - others + ahead, 0), min(taken, ahead) + 1):
        ways = math.comb(ahead, count) * math.comb(others - ahead, taken - count)
        yield _share(ways, math.comb(others, taken)), count
