"""The states of a model that is declared in rules."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np

from markov.arithmetic.floats import UNIT, Floats
from markov.arithmetic.irrational import Approximation
from markov.arithmetic.values import Exact, tidy
from markov.errors import InputError
from markov.explore.interpreter import Firing, Interpreter
from markov.explore.keys import MOST_VALUES, Keyed, key_of
from markov.explore.limits import Limits
from markov.explore.rates import Row, to_float
from markov.explore.search import Found, OverBudget, search
from markov.explore.space import Move, Observable, Space
from markov.ground.closures import deep_recursion, no_collection
from markov.ground.layout import Flat, State
from markov.ground.program import Program, context
from markov.ground.terms import Term
from markov.language.expressions import Expr, as_expr

_SMALL = 2500  # moves that the interpreter makes in a small part of the time it takes to load the native explorer
_MOST_COMPILED = 20_000  # terms; a larger program becomes a table, which is quicker to make than to interpret


def explore(program: Program, limits: Limits) -> RuleSpace:
    interpreter = Interpreter(program)
    if program.symbolic:
        return InterpretedSpace(interpreter, limits)
    whole, each = interpreter.effort()
    if each < _MOST_COMPILED:
        idle = min(whole - each, _MOST_COMPILED)  # compiling pays for rules that seldom run
        with suppress(OverBudget), no_collection():
            return InterpretedSpace(interpreter, limits, _SMALL * (1 + idle / 4000) / (1 + each / 1000))
    return NativeSpace(interpreter, limits)


class RuleSpace(Space):
    def __init__(self, interpreter: Interpreter, size: int, limits: Limits) -> None:
        self.program = program = interpreter.program
        super().__init__(program.kind, size, program.spec, program.values)
        self.interpreter, self.limits = interpreter, limits
        self.symbolic, self.irrational = program.symbolic, program.irrational
        self.initial = dict.fromkeys(range(len(program.starts)), tidy(Fraction(1, len(program.starts))))

    def flat(self, number: int) -> Flat:
        raise NotImplementedError

    def find(self, flat: Flat) -> int | None:
        raise NotImplementedError

    def state(self, number: int) -> State:
        return self.program.layout.decode(self.flat(number))

    def number(self, state: Any) -> int:
        if not hasattr(state, "keys"):
            raise InputError(f"give a state as {{variable: value}} or as one of chain.states, not as {state!r}.")
        flat = self.program.layout.encode(state)
        if (number := self.find(flat)) is None:
            raise InputError(
                f"the state {self.program.layout.decode(flat)} is not reachable; pick one of chain.states."
            )
        return number

    def moves(self, number: int) -> list[Move]:
        with deep_recursion():
            firings = self.interpreter.moves(self.flat(number))
        source, decode, bindings = self.state(number), self.program.layout.decode, self.interpreter.bindings
        return [Move(self.program.rules[f.rule].name, source, decode(f.target), f.rate, bindings(f)) for f in firings]

    def is_named_state(self, mapping: Mapping[Any, Any]) -> bool:
        return all(isinstance(key, str) for key in mapping)

    def rule_names(self) -> Collection[str]:
        return dict.fromkeys(rule.name for rule in self.program.rules)

    def rounded_stays(self) -> tuple[Floats, float]:
        if not self.program.stay:
            return self.transitions.loops, self.transitions.error
        terms = self.program.terms
        rest = terms.apply("max", terms.minus(terms.one, self.program.flow(None, as_expr(1))), terms.zero)
        rests, error = self.observe_term(rest, "the rest of a row").floats()
        return self.transitions.loops + rests, max(error, self.transitions.error) + UNIT * 1.01

    def observe(self, quantity: Expr) -> Observable:
        flow = quantity.op == "throughput"
        if (quantity.args[0] if flow else quantity).op == "python":
            return super().observe(quantity)
        with context(label := str(quantity)):
            term = self.program.flow(quantity.data, quantity.args[0]) if flow else self.program.quantity(quantity)
        return self.observe_term(term, label, quantity.names)

    def observe_term(self, term: Term, label: str, names: tuple[str, ...] | None = None) -> Observable:
        return TermObservable(self, term, label, names)


class InterpretedSpace(RuleSpace):
    def __init__(self, interpreter: Interpreter, limits: Limits, budget: float = float("inf")) -> None:
        self._numbers, self._rows = _interpret(interpreter, limits, budget)
        self.flats = list(self._numbers)
        super().__init__(interpreter, len(self.flats), limits)

    def flat(self, number: int) -> Flat:
        return self.flats[number]  # type: ignore[no-any-return]

    def find(self, flat: Flat) -> int | None:
        return self._numbers.get(flat)

    def exact_rows(self) -> list[Row]:
        return self._rows


class NativeSpace(RuleSpace):
    """States are rows of 64-bit words."""

    _keyed: tuple[Term, Keyed | None] | None = None

    def __init__(self, interpreter: Interpreter, limits: Limits) -> None:
        from markov.explore.native.explorer import Explorer

        explorer = Explorer(interpreter, limits)
        self.packing = explorer.packing
        self.words, self.transitions = explorer.run()
        super().__init__(interpreter, len(self.words), limits)

    def flat(self, number: int) -> Flat:
        return self.packing.unpack(self.words[number].tolist())

    def find(self, flat: Flat) -> int | None:
        wanted = np.array(self.packing.pack(flat), dtype=np.uint64)
        candidates = np.flatnonzero(self.words[:, 0] == wanted[0])
        matches = candidates[(self.words[candidates] == wanted).all(axis=1)]
        return int(matches[0]) if len(matches) else None

    def keyed(self, term: Term) -> Keyed | None:
        """The states by the key of a term, if it has one. The last is kept, since measures tend to share it."""
        from markov.codegen.compiler import evaluate

        if (key := key_of(term)) is None:
            return None
        if self._keyed is None or self._keyed[0] is not key:
            values = evaluate(key, self.packing, self.words)[0]
            self._keyed = key, None if np.isnan(values.sum()) else Keyed.of(values, key.low)
        return self._keyed[1]

    def exact_rows(self) -> list[Row]:
        return _interpret(self.interpreter, self.limits).rows

    def observe_term(self, term: Term, label: str, names: tuple[str, ...] | None = None) -> Observable:
        return (TermObservable if term.symbolic else _NativeObservable)(self, term, label, names)


class TermObservable(Observable):
    def __init__(self, space: RuleSpace, term: Term, label: str, names: tuple[str, ...] | None) -> None:
        with deep_recursion():
            closure = space.interpreter.closures.of(term)

        def at(number: int) -> Exact:
            value = closure(space.flat(number), {})
            if isinstance(value, Approximation):
                return value
            return names[value] if names else bool(value) if term.kind == "bool" else tidy(value + 0)

        super().__init__(space, at, label)
        self.term, self.irrational = term, term.irrational


class _NativeObservable(TermObservable):
    _space: NativeSpace

    def floats(self) -> tuple[Floats, float]:
        from markov.codegen.compiler import evaluate
        from markov.codegen.reals import accuracy

        if keyed := self._space.keyed(self.term):
            whole = self.term.narrow and max(-self.term.low, self.term.high) <= 2**53
            error = 0.0 if whole else accuracy(irrational=self.irrational)
            return keyed.spread(self.at(keyed.examples, lambda value: to_float(value + 0))), error
        values, error = evaluate(self.term, self._space.packing, self._space.words)
        declined: Sequence[int] = np.flatnonzero(np.isnan(values)).tolist()
        values[declined] = self.at(declined, lambda value: to_float(value + 0))
        return values, error

    def groups(self) -> tuple[Any, list[Any]]:
        if self.term.kind != "real" and (keyed := self._space.keyed(self.term)):
            return self._groups_by(keyed)
        if self.term.kind == "real":  # floats cannot tell all fractions apart
            return super().groups()
        values, _ = self.floats()
        low, high = values.min(), values.max()
        if max(-low, high) >= 2**53:
            return super().groups()
        if high - low < MOST_VALUES:
            keyed = Keyed.of(values, low)
            del values
            return self._groups_by(keyed)
        if high - low > len(values):
            _, examples, codes = np.unique(values, return_index=True, return_inverse=True)
            return codes, self.at(examples.tolist())
        values -= low
        codes = values.astype(np.int64)
        examples = np.full(int(high - low) + 1, -1)
        examples[codes] = np.arange(len(codes))
        used = examples >= 0
        return codes if used.all() else (np.cumsum(used) - 1)[codes], self.at(examples[used].tolist())

    def _groups_by(self, keyed: Keyed) -> tuple[Any, list[Any]]:
        values = self.at(keyed.examples)
        in_order = dict.fromkeys(value for _, value in sorted(zip(keyed.used, values, strict=True)))
        numbers = {value: k for k, value in enumerate(in_order)}
        return keyed.spread([numbers[value] for value in values]), list(numbers)


def _interpret(interpreter: Interpreter, limits: Limits, budget: float = float("inf")) -> Found:
    def edges(state: Flat) -> list[tuple[Flat, Exact]]:
        return [(firing.target, firing.rate) for firing in interpreter.moves(state)]

    class Few(list[Firing]):
        """One state can have more moves than the whole search may make."""

        def append(self, firing: Firing) -> None:
            if len(self) > budget / 2:
                raise OverBudget
            super().append(firing)

    interpreter.new_list = Few if budget < float("inf") else list
    try:
        with deep_recursion():
            return search(interpreter.program.starts, edges, limits, budget)
    finally:
        interpreter.new_list = list
