"""A model whose parameters follow schedules: one list of states, and a piece for each mix of their values."""

from __future__ import annotations

import heapq
import math
from collections.abc import Collection, Iterator, Mapping
from fractions import Fraction
from itertools import groupby, takewhile
from typing import Any, NoReturn

from markov.arithmetic.values import Exact
from markov.errors import InputError, LimitError
from markov.explore.interpreter import Interpreter
from markov.explore.limits import Limits
from markov.explore.rates import Row
from markov.explore.rule_space import RuleSpace
from markov.explore.search import search
from markov.explore.space import Observable, Space
from markov.ground.clocks import resumes
from markov.ground.closures import deep_recursion, no_collection
from markov.ground.layout import Flat
from markov.ground.program import Program, context
from markov.language.expressions import Expr, walk
from markov.language.schedules import Schedule, changes_in_time
from markov.language.spec import ModelSpec

_MOST_CHANGES = 100_000


class Piece(RuleSpace):
    """The chain while the parameters have one set of values."""

    def __init__(self, interpreter: Interpreter, flats: list[Flat], numbers: dict[Flat, int], rows: list[Row]) -> None:
        super().__init__(interpreter, len(flats), Limits())
        self.flats, self._numbers, self._rows = flats, numbers, rows

    def flat(self, number: int) -> Flat:
        return self.flats[number]

    def find(self, flat: Flat) -> int | None:
        return self._numbers.get(flat)

    def exact_rows(self) -> list[Row]:
        return self._rows


class ScheduledSpace(Space):
    """Its states are those reachable under the pieces in any order. It has no rates of its own."""

    def __init__(self, spec: ModelSpec, values: Mapping[str, Any], limits: Limits) -> None:
        self._schedules = {name: value for name, value in values.items() if isinstance(value, Schedule)}
        self._check(spec)
        interpreters, labels = {}, []
        for time in self._changes(self._horizon()):
            if (mix := self._mix(time)) not in interpreters:
                labels.append(f"from time {time}")
                with context(labels[-1]):
                    program = Program(spec, {**values, **dict(zip(self._schedules, mix, strict=True))})
                interpreters[mix] = Interpreter(program)
        self._check_programs([interpreter.program for interpreter in interpreters.values()])
        self._pieces = dict(zip(interpreters, _explore(list(interpreters.values()), labels, limits), strict=True))
        self.pieces, self.first = list(self._pieces.values()), self.piece_at(0)
        super().__init__(spec.kind, len(self.first), self.first.spec, values)
        self.initial = self.first.initial

    def piece_at(self, time: Exact) -> Piece:
        return self._pieces[self._mix(time)]

    def spans(self, start: Exact, end: Exact) -> list[tuple[Piece, Fraction]]:
        """The pieces from one time to another, each with how long it lasts."""
        cuts = [start, *[time for time in self._changes(end) if time > start]] if start < end else []
        firsts = [(piece, next(times)) for piece, times in groupby(cuts, self.piece_at)]
        ends = [*[time for _, time in firsts[1:]], end]
        return [(piece, Fraction(stop - time)) for (piece, time), stop in zip(firsts, ends, strict=False)]

    def state(self, number: int) -> Any:
        return self.first.state(number)

    def number(self, state: Any) -> int:
        return self.first.number(state)

    def is_named_state(self, mapping: Mapping[Any, Any]) -> bool:
        return self.first.is_named_state(mapping)

    def rule_names(self) -> Collection[str]:
        return self.first.rule_names()

    def require_rates(self) -> NoReturn:
        raise changes_in_time(next(iter(self._schedules)))

    def observe(self, quantity: Expr) -> Observable:
        self.require_rates()

    def moves(self, number: int) -> NoReturn:
        self.require_rates()

    def exact_rows(self) -> NoReturn:
        self.require_rates()

    def _mix(self, time: Exact) -> tuple[Exact, ...]:
        return tuple(schedule.at(time) for schedule in self._schedules.values())

    def _horizon(self) -> Exact:
        """A time before which every mix of values has occurred."""
        periods = [Fraction(each.period) for each in self._schedules.values() if each.period is not None] or [
            Fraction(1)
        ]
        common = Fraction(math.lcm(*[p.numerator for p in periods]), math.gcd(*[p.denominator for p in periods]))
        return max((each.times[-1] for each in self._schedules.values() if each.period is None), default=0) + common

    def _changes(self, end: Exact) -> Iterator[Exact]:
        times = heapq.merge(*[schedule.changes() for schedule in self._schedules.values()])
        for count, (time, _) in enumerate(groupby(takewhile(lambda time: time < end, times))):
            if count == _MOST_CHANGES:
                raise LimitError(
                    f"the schedules change over {_MOST_CHANGES:,} times before time {float(end):g}; ask about an "
                    "earlier time, and give repeating schedules one period."
                )
            yield time

    def _check(self, spec: ModelSpec) -> None:
        name = next(iter(self._schedules))
        if spec.function or spec.levels:
            remedy = "declare it in rules" if spec.function else f"bound {spec.levels[0].name} with .integer(...)"
            raise InputError(f"a schedule for {name!r} needs a finite model of variables and rules; {remedy}.")
        for name, schedule in self._schedules.items():
            if spec.kind == "dtmc" and not all(isinstance(t, int) for t in (*schedule.times, schedule.period or 0)):
                raise InputError(f"a DTMC moves in whole steps, so give the schedule of {name!r} whole times.")

    def _check_programs(self, programs: list[Program]) -> None:
        first = programs[0]
        if any(program.symbolic for program in programs):
            raise InputError("a model with a schedule needs numbers for its rates; give its symbols values.")
        for program in programs[1:]:
            for one, other in zip(first.layout.columns, program.layout.columns, strict=True):
                if (one.size, one.low, one.high) != (other.size, other.low, other.high):
                    raise InputError(
                        f"the range of {one.label} would change with a schedule; give that parameter one value, or "
                        "fix the range and put the schedule in the rules' when=."
                    )
            if (program.spec.measures.keys(), program.spec.distributions.keys()) != (
                first.spec.measures.keys(),
                first.spec.distributions.keys(),
            ):
                raise InputError("the per= of a result would change with a schedule; give that parameter one value.")
        for clock in first.spec.clocks:
            column = first.layout.fields[clock.variable][""]
            remembers = column.size > 1 if clock.copies is not None else column.high > 0 and not resumes(first, clock)
            for expr in walk(clock.running) if remembers else ():
                if expr.op == "parameter" and expr.data.name in self._schedules:
                    raise InputError(
                        f"the schedule of {expr.data.name!r} could stop the clock {clock.name!r} part of the way "
                        "through its time, and no rule says what then happens; give the clock an exponential time, "
                        "or put the schedule in its speed=."
                    )


def _explore(interpreters: list[Interpreter], labels: list[str], limits: Limits) -> list[Piece]:
    found: list[list[list[tuple[Flat, Exact]]]] = [[] for _ in interpreters]

    def edges(state: Flat) -> list[tuple[Flat, Exact]]:
        for interpreter, label, moves in zip(interpreters, labels, found, strict=True):
            try:
                moves.append([(firing.target, firing.rate) for firing in interpreter.moves(state)])
            except InputError as error:
                raise InputError(f"{label}: {error}") from None
        return [(target, 1) for target in dict.fromkeys(target for moves in found for target, _ in moves[-1])]

    with deep_recursion(), no_collection():
        numbers = search(interpreters[0].program.starts, edges, limits).numbers
    flats, pieces = list(numbers), []
    for interpreter, moves in zip(interpreters, found, strict=True):
        rows: list[Row] = [{} for _ in flats]
        for row, pairs in zip(rows, moves, strict=True):
            for target, rate in pairs:
                number = numbers[target]
                row[number] = row[number] + rate if number in row else rate
        moves.clear()
        pieces.append(Piece(interpreter, flats, numbers, rows))
    return pieces
