"""How the rates of a space, and quantities over it, move with one parameter."""

from __future__ import annotations

import copy
from dataclasses import replace
from fractions import Fraction
from functools import cache, cached_property
from typing import Any

import numpy as np
import sympy

from markov.arithmetic.floats import UNIT, Floats
from markov.arithmetic.values import Exact, exact_number
from markov.errors import InputError
from markov.explore.function_space import FunctionMoves, FunctionSpace
from markov.explore.interpreter import Interpreter
from markov.explore.rates import to_float
from markov.explore.rule_space import NativeSpace, RuleSpace, TermObservable
from markov.explore.space import Observable, Space
from markov.ground.closures import deep_recursion
from markov.ground.derivatives import Differentiator
from markov.ground.program import Program
from markov.ground.shapes import frame
from markov.language.expressions import Expr
from markov.language.parameters import with_entry
from markov.times.laws import Time
from markov.times.phase_laws import PhaseType
from markov.times.phases import phases

_NUDGE = Fraction(1, 10**40)
_COMPARED = "a Python function compares it with something."


class AtBoundary(InputError):
    def __init__(self, message: str = "a rate is 0 here, and raising it would add states.") -> None:
        super().__init__(message)


class Perturbation:
    """`place` is a position in a list or matrix, or empty. A time moves by its mean. InputError if it is not a rate."""

    def __init__(self, space: RuleSpace | FunctionSpace, name: str, place: tuple[int, ...]) -> None:
        assert space.spec is not None
        self._space, self.value = space, space.values[name]
        for position in place:
            self.value = self.value[position]
        symbol = sympy.Dummy(name)
        if isinstance(self.value, Time):
            self.value = self.value.mean
        elif space.spec.invariants:
            _require_freedom(space, name, place, self.value)
        # The same states, with the symbol in every rate and quantity.
        twin: Any = copy.copy(space)
        for cached in ("rows", "stateless"):
            vars(twin).pop(cached, None)
        twin.values = space.values | {name: _with(space.values[name], place, symbol)}
        if isinstance(space, RuleSpace):
            try:
                twin.program = Program(space.spec, twin.values)
            except InputError:  # with the number in place of the symbol, the same model was sound
                raise InputError("the model uses it as a size, a bound or a threshold, not as a rate.") from None
            if space.program.alteration:
                twin.program = space.program.alteration(twin.program)
            twin.interpreter = Interpreter(twin.program)
            if frame(twin.program) != frame(space.program):
                raise InputError("it decides the states.")
            if isinstance(space, NativeSpace):
                twin.packing = type(space.packing)(twin.program.layout.columns)
            self._calculus = Differentiator(twin.program.terms, symbol, self.value)
        else:
            twin._moves = FunctionMoves(space.spec, twin.values)
            twin._moves.names = dict(space._moves.names)
            self._calculus = Differentiator(twin.stateless.terms, symbol, self.value)
        self.twin: Space = twin
        self.of_results = Differentiator(twin.stateless.terms, symbol, self.value)
        self._number_at, self._number_slope = cache(self._calculus.number_at), cache(self._calculus.number_slope)

    def quantity(self, quantity: Expr) -> Observable | None:
        """The derivative of a quantity in each state, or None if it is plainly 0."""
        twin, observable = self.twin, self.twin.observe(quantity)
        if not (isinstance(observable, TermObservable) and isinstance(twin, RuleSpace)):
            states = range(len(twin))
            values = observable.at(states, _plain)
            if list(map(self._number_at, values)) != self._space.observe(quantity).at(states, _plain):
                raise InputError(_COMPARED)
            return Observable(twin, lambda number: self._number_slope(values[number]), observable.label)
        with deep_recursion():
            slope = self._calculus.slope(observable.term)
        return None if slope is twin.program.terms.zero else twin.observe_term(slope, observable.label)

    @cached_property
    def exact(self) -> list[tuple[int, int, Exact]]:
        """The source, the target and the derivative of the rate, for each move whose rate changes."""
        space, found = self._space, list[tuple[int, Any, Exact]]()
        if isinstance(space, FunctionSpace):
            for i in range(len(space)):
                symbolic = self.twin.moves(i)
                here = [replace(move, rate=rate) for move in symbolic if (rate := self._number_at(move.rate))]
                if here != space.moves(i):  # to Python, a symbol equals no number
                    raise InputError(_COMPARED)
                moves = [(move.target, self._number_slope(move.rate)) for move in symbolic]
                found += [(i, space._numbers.get(target), slope) for target, slope in moves if slope != 0]
        else:
            for sign, interpreter in self._slope_rules():
                with deep_recursion():
                    for i in range(len(space)):
                        found += [(i, self._find(f.target), sign * f.rate) for f in interpreter.moves(space.flat(i))]
        if any(target is None for _, target, _ in found):
            raise AtBoundary
        return found

    def floats(self) -> tuple[Any, Any, Floats, float]:
        """The same as three arrays, and the relative error of the last."""
        if not isinstance(self._space, NativeSpace):
            sources, targets, slopes = zip(*self.exact, strict=True) if self.exact else ((), (), ())
            return np.array(sources, int), np.array(targets, int), np.array([*map(to_float, slopes)]), UNIT * 1.01
        from markov.explore.native.trace import Tracer

        tracer, parts, error = Tracer(self._space), [(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))], 0.0
        for sign, interpreter in self._slope_rules():
            if (trace := tracer.trace(interpreter)) is None:
                raise AtBoundary
            parts.append((trace.sources(), trace.targets, sign * trace.rates))
            error = max(error, trace.error)
        joined = [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]
        return joined[0], joined[1], joined[2], error

    @cached_property
    def _find(self) -> Any:
        space = self._space
        assert isinstance(space, RuleSpace)
        return {space.flat(number): number for number in range(len(space))}.get

    def _slope_rules(self) -> list[tuple[int, Interpreter]]:
        """Rules whose rates are the positive parts of the derivatives, and rules for the negative parts."""
        assert isinstance(self.twin, RuleSpace)
        program, calculus, found = self.twin.program, self._calculus, []
        terms = program.terms
        for sign in (1, -1):
            part = copy.copy(program)
            part.kind, part.invariants, part.rules = "ctmc", [], []
            vars(part).pop("irrational", None)
            with deep_recursion():
                for rule in program.rules:
                    slope = terms.apply("mul", calculus.slope(rule.rate), terms.const(sign))
                    if (rate := terms.apply("max", slope, terms.zero)) is not terms.zero:
                        part.rules.append(replace(rule, steps=tuple(map(calculus.at, rule.steps)), rate=rate))
            found += [(sign, Interpreter(part))] if part.rules else []
        return found


def _require_freedom(space: Space, name: str, place: tuple[int, ...], value: Exact) -> None:
    """Invariants on symbols go unchecked, so one that keeps a parameter whole or a sum at 1 is found by trying."""
    assert space.spec is not None
    for step in (_NUDGE, -_NUDGE):
        try:
            Program(space.spec, space.values | {name: _with(space.values[name], place, value + step)})
        except InputError:
            if step < 0:
                raise
        else:
            return


def _with(value: Any, place: tuple[int, ...], symbol: Any) -> Any:
    if isinstance(value, Time):  # the same phases, sped up to make the symbol their mean
        law, speed = phases(value), value.mean / symbol
        steps = [(phase, k) for phase in range(law.count) for k in range(law.first[phase], law.first[phase + 1])]
        moves = {(phase, law.target[k]): law.rate[k] * speed for phase, k in steps}
        start = [1, *[0] * (law.count - 1)]
        return PhaseType(start, moves, [rate * speed for rate in law.exit], f"{value} at {symbol.dummy_index}")
    return with_entry(value, place, symbol, str(symbol))


def _plain(value: Any) -> Exact:
    return int(value) if isinstance(value, bool | np.bool_) else exact_number(value)
