"""Conditions and sums as nodes for the walker: how a large program stays data, with little code to compile.

Nodes are made last first, so each method takes the nodes to go on to and returns the one to start from.
"""

from __future__ import annotations

import itertools
from array import array
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

from markov.codegen import actions
from markov.codegen.emitter import SHARED_CELLS, WORTH_SHARING, Arithmetic, Emitter, Module
from markov.codegen.ir import Function, Value
from markov.codegen.ranges import Ranges, Test
from markov.codegen.templates import Operands, Templates
from markov.codegen.walker import ACTION, ARGUMENTS, END, OPERANDS, UNCACHED, YES
from markov.ground.terms import Term, Terms

_DEEPEST = 100
_SHORT_TABLE = 64  # constants, few enough to get a node each

Body = Callable[..., None]  # of an action: it takes an emitter, and the terms that the node holds


class Guarded(NamedTuple):
    """Something to do if all the tests pass."""

    tests: Sequence[Term]
    item: Any


class Nodes:
    def __init__(self, module: Module) -> None:
        self.module, module.from_table = module, self._value
        self.words = array("Q", [ACTION])
        self.names: list[str] = []  # of the actions
        self._kinds: dict[Hashable, int] = {}
        self._templates = Templates(module.packing, self)
        self._test = Ranges(module.packing).test
        self._counters: dict[Term, int] = {}
        self._walks: dict[Term, Operands] = {}
        self._depth = 0
        self._put_off: list[tuple[int, Callable[[], int]]] = []
        self._terms = Terms()
        self._true = self.act(actions.add_whole, END, END, term=self._terms.one)

    def act(self, body: Body, yes: int, no: int, operands: Operands = (), term: Term | None = None) -> int:
        """A node that runs code. All those with one body, and with terms of one form, have the same code."""
        form, more = (None, ()) if term is None else self._templates.split(term)
        if (kind := self._kinds.get(key := (body, form, len(operands)))) is None:
            kind = self._kinds[key] = ACTION + len(self.names)
            self.names.append(name := f"@action{len(self.names)}")
            code = Emitter(self.module, Function(f"internal i64 {name}({ARGUMENTS}, ptr %node)"))
            terms = [] if form is None else [self._templates.compiled(form, OPERANDS + len(operands))]
            for index in [index for part in terms for index in part.free if index.op == "index"]:
                (code.indices[index],) = actions.cells(code, "%cache", ["i64"], self.counter(index)).get()
            body(code, *terms)
            actions.leave(code)
            self.module.parts.append(code.function.text())
        return self._node(kind, yes, no, *operands, *more)

    def each(
        self, items: list[Guarded], make: Callable[[Any, int], int], onward: int, *, ordered: bool, depth: int = 0
    ) -> int:
        """Make each item whose tests pass. Those that begin alike share a test, or a search for a variable's value."""

        def opening(item: Guarded) -> Hashable:
            if depth == len(item.tests):
                return None
            test = self._test(item.tests[depth], True)
            return test[:2] if test and not test[3] else item.tests[depth]

        def rest(items: list[Guarded], onward: int) -> int:
            return self._nested(partial(self.each, items, make, onward, ordered=ordered, depth=depth + 1))

        runs = (
            [(key, list(run)) for key, run in itertools.groupby(items, opening)]
            if ordered
            else _grouped(items, opening)
        )
        for key, run in reversed(runs):
            if key is None or len(run) == 1:
                for tests, item in reversed(run):
                    onward = self._all(tests[depth:], True, make(item, onward), onward)
            elif isinstance(key, tuple):  # different values exclude each other, so their order does not matter
                groups = _grouped(run, lambda item: self._test(item.tests[depth], True))
                cases = sorted([(test, rest(group, onward)) for test, group in groups])
                onward = self._search(cases, onward)
            else:
                onward = self.test(key, rest(run, onward), onward)
        return onward

    def _node(self, *words: int) -> int:
        self.words.extend(words)
        return len(self.words) - len(words)

    def _nested(self, make: Callable[[], int]) -> int:
        """Deep parts are put off, behind a test that always passes, since recursion would overflow the C stack."""
        if self._depth > _DEEPEST:
            self._put_off.append((node := self._node(0, END, END, 0, 0, 0), make))
            return node
        self._depth += 1
        start = make()
        while self._depth == 1 and self._put_off:
            node, make = self._put_off.pop()
            self.words[node + YES] = make()
        self._depth -= 1
        return start

    def _search(self, cases: list[tuple[Test, int]], otherwise: int) -> int:
        (word, mask, value, _), then = cases[half := (len(cases) - 1) // 2]
        if len(cases) == 1:
            return self._node(word, then, otherwise, mask, value, 0)
        below, above = self._search(cases[: half + 1], otherwise), self._search(cases[half + 1 :], otherwise)
        return self._node(word, below, above, mask, 0, value)

    def _all(self, terms: Sequence[Term], wanted: bool, yes: int, no: int) -> int:
        """To `yes` if every condition comes out as wanted. Neighbours that fix bits of one word make one test."""
        fixed: dict[int, tuple[int, int]] = {}
        for term in reversed(terms):
            if test := self._test(term, wanted):
                word, mask, low, span = test
                taken, values = fixed.get(word, (0, 0))
                if span or taken & mask:
                    yes = self._node(word, yes, no, mask, low, span)
                else:
                    fixed[word] = taken | mask, values | low
                continue
            if fixed:
                yes, fixed = self._fixed(fixed, yes, no), {}
            sides = (yes, no) if wanted else (no, yes)
            if self.module.is_reused(term):
                yes = self.act(actions.decide, *sides, term=term)
            else:
                yes = self._nested(partial(self._branch, term, *sides))
        return self._fixed(fixed, yes, no)

    def _fixed(self, fixed: dict[int, tuple[int, int]], yes: int, no: int) -> int:
        """The word with most bits to match is tested first."""
        for word in sorted(fixed, key=lambda word: fixed[word][0].bit_count()) if len(fixed) > 1 else fixed:
            yes = self._node(word, yes, no, *fixed[word], 0)
        return yes

    def _branch(self, term: Term, yes: int, no: int) -> int:
        if term.op == "and":
            return self._all(term.args, True, yes, no)
        if term.op in ("or", "not"):
            return self._all(term.args, False, *((no, yes) if term.op == "or" else (yes, no)))
        if term.op in ("where", "select"):
            return self._choose(term, partial(self.test, yes=yes, no=no))
        if term.constant:
            return yes if term.data else no
        return self.act(actions.decide, yes, no, term=term)

    def prefers(self, term: Term) -> bool:
        if term.op in ("and", "or"):
            return True
        chooses = term.op == "select" or (term.op == "table" and len(term.data) <= _SHORT_TABLE)
        large = term.size > WORTH_SHARING and (term.op in ("add", "where") or _is_series(term))
        return (chooses or large) and (term.narrow or term.kind == "real")

    def walk(self, term: Term) -> Operands:
        """Where the walk that adds up a term starts, and where its value is cached."""
        if term not in self._walks:
            real = term.kind == "real"
            cell = self._reserve(2 if real else 1) if self.module.is_shared(term) else UNCACHED  # fractions go second
            if term.kind == "bool":
                start = self._nested(partial(self._branch, term, self._true, END))
            else:
                start = self._nested(partial(self._add_parts, term, END, real=real))
            self._walks[term] = start, cell
        return self._walks[term]

    def counter(self, index: Term) -> int:
        """The cell of the cache that holds the value of an index."""
        if index not in self._counters:
            self._counters[index] = self._reserve(1)
        return self._counters[index]

    def loop(self, index: Term, body: Callable[[int], int], onward: int) -> int:
        cell, (start, stop) = self._reserve(1), index.args
        head = self.act(actions.count, END, onward, (cell, self.counter(index)))
        self.words[head + YES] = body(head)
        node = self.act(actions.keep, head, head, (cell + 1,), stop)
        return self.act(actions.keep, node, node, (cell,), start)

    def test(self, term: Term, yes: int, no: int) -> int:
        return self._all([term], True, yes, no)

    def _reserve(self, count: int) -> int:
        self.module.cached += count
        return SHARED_CELLS * (self.module.cached - count)

    def _choose(self, term: Term, make: Callable[[Term], int]) -> int:
        """Go on to what is made of the option that a `where`, `select` or `table` picks."""
        if term.op == "where":
            return self.test(term.args[0], make(term.args[1]), make(term.args[2]))
        options = term.args[1:] if term.op == "select" else [self._terms.const(value) for value in term.data]
        made = {option: make(option) for option in dict.fromkeys(options)}
        return self.act(actions.jump, END, END, (len(options), *[made[option] for option in options]), term.args[0])

    def _add(self, term: Term, onward: int, *, real: bool) -> int:
        if _is_zero(term):
            return onward
        if (term.kind == "real") == real and not self.module.is_reused(term):
            return self._nested(partial(self._add_parts, term, onward, real=real))
        return self.act(actions.add_real if real else actions.add_whole, onward, onward, term=term)

    def _add_parts(self, term: Term, onward: int, *, real: bool) -> int:
        add = partial(self._add, real=real)
        if term.op == "add":
            return self.each([self._summand(arg) for arg in term.args], add, onward, ordered=False)
        if _is_series(term):
            return add(term.args[1], self.loop(term.args[0], partial(add, term.args[2]), onward))
        if term.op == "where" or (term.op in ("select", "table") and self.prefers(term)):
            return self._choose(term, partial(add, onward=onward))
        return self.act(actions.add_real if real else actions.add_whole, onward, onward, term=term)

    def _summand(self, term: Term) -> Guarded:
        tests: list[Term] = []
        while term.op == "where" and _is_zero(term.args[2]) and not self.module.is_reused(term):
            condition, term, _ = term.args
            tests += condition.args if condition.op == "and" and not self.module.is_reused(condition) else [condition]
        return Guarded(tests, term)

    def _value(self, code: Emitter, term: Term, arithmetic: Arithmetic) -> Value | None:
        """The value of a hole, or of a term that is too large to become code."""
        if term.size > WORTH_SHARING and not term.free and self.prefers(term):
            return actions.walked(code, arithmetic, *self.walk(term))
        return actions.hole(code, term, arithmetic)


def _is_series(term: Term) -> bool:
    return term.op == "fold" and term.data == "add"


def _is_zero(term: Term) -> bool:
    return term.constant and not term.data


def _grouped(items: Iterable[Guarded], key: Callable[[Guarded], Any]) -> list[tuple[Any, list[Guarded]]]:
    groups: dict[Any, list[Guarded]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.items())
