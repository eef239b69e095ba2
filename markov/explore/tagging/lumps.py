"""Lumping the tagged chain of one line before it is built, which would take a state for each length and place.

A *key* is a state without the line's count, and a tag without its place among those who wait. Keys are split into
classes until all the states of a class act alike on every such tag. If two states of one key differ, nothing is lumped.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

from markov.arithmetic.values import Exact
from markov.explore.tagging.counts import Counts
from markov.explore.tagging.follower import UNKNOWN, Outcome, Step, Tag
from markov.ground.layout import Flat

Node: TypeAlias = tuple[Flat, Tag] | int  # a state of the tagged chain, or an end
_Key: TypeAlias = tuple[Flat, Tag]

_WAITS = Tag(0, True, 0)
_MOST_WORK = 300_000  # signatures; beyond that, each key is tried as a class of its own


class _Move(NamedTuple):
    label: tuple[int, int, bool]  # the places gained or taken, how many give up, and whether the rule stands apart
    leads: tuple[_Key | int, ...]  # for those who wait, and then for those who start
    rate: Exact
    waiting: int = 0  # where some give up
    empties: bool = False  # nobody is left to wait


class Lumps:
    """`found` says whether the chain lumps. `apart` are rules whose moves never count as like those of others."""

    def __init__(self, counts: Counts, steps: Mapping[Flat, list[Step]], apart: Collection[int]) -> None:
        self._counts, self._apart, cells = counts, apart, counts.cells_read()
        self._kept = [cell for cell in range(counts.program.layout.cells) if cell not in cells]
        self._moves: dict[_Key, set[tuple[_Move, ...]]] = defaultdict(set)
        fullest: dict[_Key, tuple[int, Flat, Tag]] = {}
        for state, out in steps.items():
            count, servers = counts.sizes(state)[0]
            for tag in [*counts.tags_in_service(state, 0), *[_WAITS] * (count > servers)]:
                key = self._key(state, tag)
                moves = [self._waiting(step) for step in out] if tag.waits else self._serving(out, tag)
                self._moves[key].add(tuple(moves))
                fullest[key] = max(fullest.get(key, ()), (count - servers, state, tag))  # type: ignore[assignment]
        self._classes = {key: int(key[1].waits) for key in self._moves}
        self.found = self._refine()
        self._examples: dict[int, tuple[int, Flat, Tag]] = {}
        for key, example in fullest.items():
            self._examples[self._classes[key]] = max(self._examples.get(self._classes[key], example), example)

    def node(self, state: Flat, tag: Tag) -> Node:
        """The one state that stands for all that are like this. Among those who wait, it has room for every place."""
        if (label := self._classes.get(self._key(state, tag))) is None:
            return UNKNOWN
        room, example, like = self._examples[label]
        return (example, like) if not tag.waits else (example, tag) if tag.place <= room else UNKNOWN

    def _key(self, state: Flat, tag: Tag) -> _Key:
        return tuple([state[cell] for cell in self._kept]), _WAITS if tag.waits else tag

    def _led(self, step: Step, outcome: Outcome) -> _Key | int:
        return outcome if isinstance(outcome, int) else self._key(step.target, outcome)

    def _serving(self, out: list[Step], tag: Tag) -> list[_Move]:
        moves: list[_Move] = []
        for step in out:
            for chance, outcome in self._counts.follow(step, tag):
                place = outcome.place if isinstance(outcome, Tag) and outcome.waits else 0
                rate = step.rate if chance == 1 else step.rate * chance
                moves.append(_Move((place, 0, step.rule in self._apart), (self._led(step, outcome),), rate))
        return moves

    def _waiting(self, step: Step) -> _Move:
        counts, shift = self._counts, step.effect.shifts[0]
        advance, (count, servers) = counts.advance(shift), counts.sizes(step.target)[0]
        positions = range(servers - advance + 1, servers + 1)
        starts = [
            self._led(step, counts.placed(0, shift, p)) for p in (positions if counts.preempts else positions[:1])
        ]
        rate = step.rate * Fraction(1, shift.waiting) if shift.quitters else step.rate
        label, leads = (advance, shift.quitters, step.rule in self._apart), (self._key(step.target, _WAITS), *starts)
        return _Move(label, leads, rate, shift.waiting if shift.quitters else 0, count <= servers)

    def _refine(self) -> bool:
        work, each = 0, sum(map(len, self._moves.values()))
        while True:
            labels: dict[Any, int] = {}
            classes = {}
            for key, variants in self._moves.items():
                signatures = {self._signature(self._classes[key], moves) for moves in variants}
                if len(signatures) > 1:
                    return False
                classes[key] = labels.setdefault((self._classes[key], signatures.pop()), len(labels))
            if len(labels) == len(set(self._classes.values())):
                return True
            work += each
            self._classes = classes if work < _MOST_WORK else {key: k for k, key in enumerate(classes)}

    def _signature(self, own: int, moves: tuple[_Move, ...]) -> frozenset[Any]:
        rates: dict[Any, Exact] = {}
        for label, keys, rate, waiting, empties in moves:
            leads = tuple([-1 - key if isinstance(key, int) else self._classes.get(key) for key in keys])
            if empties and leads[0] is None:  # any class will do, and this one makes it like longer lines
                leads = (own, *leads[1:])
            idle = label[0] == 0 and leads == (own,)
            if not idle or label[1]:
                # One who gives up from behind must change nothing, or it matters how many stand there.
                entry = label, leads, 0 if idle and label[1] == 1 else waiting
                rates[entry] = rates[entry] + rate if entry in rates else rate
        return frozenset(rates.items())
