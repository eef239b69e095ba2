"""Terms without loops, tables or computed positions, which the PRISM language lacks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from markov.arithmetic.operators import Op
from markov.errors import LimitError
from markov.ground.program import GroundRule
from markov.ground.terms import Column, Term, Terms

_MOST_TURNS = 500_000
_NEUTRAL = {"add": 0, "mul": 1, "and": True, "or": False}

Place = tuple[Column, int]


@dataclass(frozen=True)
class PlainRule:
    name: str
    guard: Term
    rate: Term
    updates: dict[Place, Term]


class Unroller:
    """Checks that only report errors are dropped. `indices` gives the loops that are open their values."""

    def __init__(self, terms: Terms) -> None:
        self._terms, self._turns = terms, 0
        self._known: dict[tuple[Term, frozenset[tuple[Term, int]]], Term] = {}

    def rules(self, rule: GroundRule) -> Iterator[PlainRule]:
        return self._expand(rule, 0, {}, [])

    def term(self, term: Term, indices: dict[Term, int]) -> Term:
        key = term, frozenset([(index, indices[index]) for index in term.free])
        if key not in self._known:
            self._known[key] = self._make(term, indices)
        return self._known[key]

    def _expand(self, rule: GroundRule, depth: int, indices: dict[Term, int], tests: list[Term]) -> Iterator[PlainRule]:
        terms = self._terms
        for deeper, step in enumerate(rule.steps[depth:], depth + 1):
            if step.op == "index":
                for inner, test in self._turns_of(step, indices):
                    yield from self._expand(rule, deeper, inner, [*tests, test])
                return
            tests = [*tests, self.term(step, indices)]
            if tests[-1] is terms.false:
                return
        if (rate := self.term(rule.rate, indices)) is not terms.zero:
            yield PlainRule(rule.name, terms.all(tests), rate, self._updates(rule, indices))

    def _updates(self, rule: GroundRule, indices: dict[Term, int]) -> dict[Place, Term]:
        terms = self._terms
        updates: dict[Place, Term] = {}
        for item in rule.assignments:
            for inner, test in self._turns_of(item.position, indices) if item.loop else [(indices, terms.true)]:
                position, value, condition = [
                    self.term(part, inner) for part in (item.position, item.value, item.condition)
                ]
                for cell in _cells(position, item.column.size):
                    old = terms.load(item.column, terms.const(cell), boolean=value.kind == "bool")
                    hit = terms.all([test, condition, terms.apply("eq", position, terms.const(cell))])
                    if hit is not terms.false:
                        updates[item.column, cell] = terms.where(hit, value, updates.get((item.column, cell), old))
        return updates

    def _turns_of(self, index: Term, indices: dict[Term, int]) -> Iterator[tuple[dict[Term, int], Term]]:
        """Each value that an index may take, and the condition that it does."""
        terms, (start, stop) = self._terms, [self.term(bound, indices) for bound in index.args]
        if not self._turns + stop.high - start.low <= _MOST_TURNS:
            raise LimitError(
                f"written out for PRISM, the model's loops take over {_MOST_TURNS:,} turns; export a matrix."
            )
        self._turns += max(int(stop.high - start.low), 0)
        for value in range(int(start.low), int(stop.high)):
            tests = terms.apply("le", start, terms.const(value)), terms.apply("lt", terms.const(value), stop)
            yield indices | {index: value}, terms.all(tests)

    def _make(self, term: Term, indices: dict[Term, int]) -> Term:
        terms, op = self._terms, term.op
        if op in ("const", "index"):
            return term if op == "const" else terms.const(indices[term])
        if op in ("require", "entry"):
            return self.term(term.args[1], indices)
        if op == "fold":
            initial = self.term(term.args[1], indices)
            neutral = terms.const(_NEUTRAL[term.data]) if term.data in _NEUTRAL else initial
            turns = list(self._turns_of(term.args[0], indices))
            parts = [terms.where(test, self.term(term.args[2], inner), neutral) for inner, test in turns]
            return self._apply(term.data, [initial, *parts]) if parts else initial
        if op not in ("load", "table", "select"):
            return self._apply(op, [self.term(arg, indices) for arg in term.args])
        position = self.term(term.args[0], indices)
        size = term.data.size if op == "load" else len(term.data if op == "table" else term.args[1:])
        cells = _cells(position, size) or range(1)  # a position out of range is behind a guard that fails
        result = self._option(term, cells[-1], indices)
        for cell in reversed(cells[:-1]):
            result = terms.where(
                terms.apply("eq", position, terms.const(cell)), self._option(term, cell, indices), result
            )
        return result

    def _option(self, term: Term, cell: int, indices: dict[Term, int]) -> Term:
        if term.op == "select":
            return self.term(term.args[1 + cell], indices)
        if term.op == "table" or not term.data.size:
            return self._terms.const(term.data[cell] if term.op == "table" else term.kind != "bool" and 0)
        return self._terms.load(term.data, self._terms.const(cell), boolean=term.kind == "bool")

    def _apply(self, op: Op, args: list[Term]) -> Term:
        terms = self._terms
        if op in ("and", "or"):
            return terms.all(args) if op == "and" else terms.any(args)
        result = terms.where(*args) if op == "where" else terms.apply(op, *args)
        return result.args[1] if result.op == "require" else result


def _cells(position: Term, size: int) -> range:
    return range(int(max(position.low, 0)), int(min(position.high + 1, size)))
