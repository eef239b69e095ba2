"""The customers of a simulated run, each in its place, and the delays that they complete."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from array import array
from collections import deque
from dataclasses import dataclass, field
from random import Random

from markov.explore.interpreter import Firing
from markov.explore.rates import to_float
from markov.explore.tagging.counts import Counts
from markov.explore.tagging.follower import ABANDONED, SERVED, Follower, Step, Tag
from markov.explore.tagging.lines import Shift
from markov.ground.closures import deep_recursion
from markov.ground.layout import Flat


class Customers(ABC):
    """It listens to a walker. `take` gives the delays that have ended, and that count, since it was last called."""

    def __init__(self, follower: Follower) -> None:
        self._follower = follower
        among = follower.delay.among
        self._counted = {SERVED: among != "abandoned", ABANDONED: among != "served"}
        self._steps: dict[tuple[object, int], tuple[Step, float]] = {}
        self._ended, self._now, self._random = array("d"), 0.0, Random(0)

    def restart(self, state: Flat, seed: int) -> None:
        """Those who are there at the start are not followed."""
        self._now, self._random = 0.0, Random(seed)

    def __call__(self, state: Flat, firings: list[Firing], picked: int, wait: float, copy: int) -> None:
        if (known := self._steps.get(key := (id(firings), picked))) is None:
            with deep_recursion():
                step = self._follower.step(state, firings[picked])
            known = self._steps[key] = step, to_float(1 - sum(firing.rate for firing in firings))
        step, stay = known
        if self._follower.program.kind == "dtmc":
            wait = 1 + (int(math.log(1 - self._random.random()) / math.log(stay)) if stay > 0 else 0)
        self._now += wait
        self._move(step, copy)

    def take(self) -> array[float]:
        ended, self._ended = self._ended, array("d")
        return ended

    def forget(self) -> None:
        """Call it when the walker forgets its states."""
        self._steps.clear()

    def _end(self, began: list[float], how: int) -> None:
        if self._counted[how]:
            self._ended.extend([self._now - time for time in began])
        began.clear()

    @abstractmethod
    def _move(self, step: Step, copy: int) -> None: ...


class _InSequence(Customers):
    def restart(self, state: Flat, seed: int) -> None:
        super().restart(state, seed)
        self._began: dict[Tag, list[float]] = {}  # several, if an entry joins the starting line again

    def _move(self, step: Step, copy: int) -> None:
        outcomes, starts = step.effect
        followed = [(outcomes[tag.line, tag.place - 1], times) for tag, times in self._began.items()]
        self._began = {}
        for outcome, times in followed + [(outcome, [self._now]) for outcome in starts]:
            if isinstance(outcome, int):
                self._end(times, outcome)
            else:
                self._began.setdefault(outcome, []).extend(times)


@dataclass(slots=True)
class _Customer:
    began: list[float] = field(default_factory=list)  # several, if it joins the starting line again
    phase: int = 0


class _InLines(Customers):
    """In each line, those in service stand in the order of their starts, and the others with the next in front."""

    _follower: Counts

    def restart(self, state: Flat, seed: int) -> None:
        super().restart(state, seed)
        sizes = self._follower.sizes(state)
        self._serving = [[_Customer() for _ in range(min(count, most))] for count, most in sizes]
        self._waiting = [deque(_Customer() for _ in range(count - most)) for count, most in sizes]
        self._general = [clock in self._follower.program.general for clock in self._follower.clocks]

    def forget(self) -> None:
        super().forget()
        self._follower.forget()

    def _move(self, step: Step, copy: int) -> None:
        lines, (shifts, onward) = self._follower, step.effect
        handed: list[_Customer] = []
        for k, shift in enumerate(shifts):
            if shift.leavers or shift.quitters or shift.copy:
                for customer in self._depart(k, shift, copy):
                    if onward is None or onward == lines.until:
                        self._end(customer.began, ABANDONED if shift.quitters and onward is None else SERVED)
                    handed.append(customer)
        for k, shift in enumerate(shifts):
            joiners = []
            if shift.joiners:
                joiners = handed if onward is not None else [_Customer() for _ in range(shift.joiners)]
                if len(joiners) > 1:
                    self._random.shuffle(joiners)
                if onward is None if lines.start is None else k == lines.start:
                    for customer in joiners:
                        customer.began.append(self._now)
            if joiners or len(self._serving[k]) != shift.servers:
                self._seat(k, joiners, shift.servers)

    def _depart(self, k: int, shift: Shift, copy: int) -> list[_Customer]:
        serving, waiting, pick = self._serving[k], self._waiting[k], self._random.randrange
        gone = [_taken(waiting, pick(len(waiting))) for _ in range(shift.quitters)]
        if shift.copy is None:
            return gone + [serving.pop(pick(len(serving))) for _ in range(shift.leavers)]
        if self._general[k]:  # its copies are in the order of their starts too, and one that ends starts last
            own = None if shift.copy.phase is None else copy
        else:
            alike = [place for place, customer in enumerate(serving) if customer.phase == shift.copy.phase]
            own = alike[pick(len(alike))] if alike else None
        if own is not None:
            serving[own].phase = shift.copy.then
            if shift.leavers or self._general[k]:
                (gone if shift.leavers else serving).append(serving.pop(own))
        for customer in serving if shift.copy.stops else ():
            customer.phase = 0
        return gone

    def _seat(self, k: int, joiners: list[_Customer], servers: int) -> None:
        serving, waiting, order = self._serving[k], self._waiting[k], self._follower.order
        by_copy = self._general[k] and not self._follower.until_service  # where nobody is ever pushed out
        if order == "lcfs_preemptive" and not by_copy:  # the latest stand first
            waiting.extendleft(reversed(serving))
            serving.clear()
        while len(serving) > servers:
            waiting.appendleft(serving.pop())
        (waiting.extendleft if order in ("lcfs", "lcfs_preemptive") else waiting.extend)(joiners)
        while waiting and len(serving) < servers:
            serving.append(_taken(waiting, self._random.randrange(len(waiting)) if order == "ros" else 0))
            if self._follower.until_service:
                self._end(serving[-1].began, SERVED)


def customers_of(follower: Follower) -> Customers:
    return _InLines(follower) if isinstance(follower, Counts) else _InSequence(follower)


def _taken(line: deque[_Customer], place: int) -> _Customer:
    customer = line[place]
    del line[place]
    return customer
