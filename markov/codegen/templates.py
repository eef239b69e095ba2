"""Terms with their constants and variables taken out, so that those of one form can share their code."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Protocol

from markov.arithmetic.operators import Op
from markov.codegen.fractions import FRACTIONS
from markov.codegen.packing import Packing
from markov.codegen.reals import REALS
from markov.ground.terms import WORD, Term, Terms

_HEAVIEST = 200  # operations in one form; a larger term is unlikely to have a twin
_MOST_COMPILED = 2000  # operations in all forms, after which each new form is a single operation
_HOLES = {"whole": 1, "real": 5, "cell": 4, "counter": 1, "walk": 2}  # and the operands of each
_CHECKS = ("require", "entry")  # whose messages only the interpreter needs

Operands = tuple[int, ...]  # as unsigned words


class Table(Protocol):
    def prefers(self, term: Term) -> bool:
        """Whether a term is better walked than compiled."""

    def walk(self, term: Term) -> Operands: ...

    def counter(self, index: Term) -> int: ...


class Form(NamedTuple):
    op: Op | None  # of a term or of a hole; None for the term in `data`
    data: Any = None
    parts: tuple[int, ...] = ()  # the numbers of other forms
    traits: tuple[Any, ...] = ()
    weight: int = 1


class Templates:
    def __init__(self, packing: Packing, table: Table) -> None:
        self._packing, self._table = packing, table
        self._forms: list[Form] = []
        self._numbers: dict[Form, int] = {}
        self._known: dict[Term, tuple[int, Operands]] = {}
        self._room = _MOST_COMPILED

    def split(self, term: Term) -> tuple[int, Operands]:
        """The number of a term's form, and what fills its holes."""
        if (known := self._known.get(term)) is None:
            known = self._known[term] = self._split(term)
        return known

    def compiled(self, number: int, offset: int) -> Term:
        """A form as a term to make code of. Each hole holds the offset of its operands."""
        if self._room > 0 >= self._room - self._forms[number].weight:
            self._known.clear()
        self._room -= self._forms[number].weight
        return self._term(number, offset)[0]

    def _term(self, number: int, offset: int) -> tuple[Term, int]:
        form, args = self._forms[number], []
        if form.op is None:
            return form.data, offset
        for part in form.parts:
            arg, offset = self._term(part, offset)
            args.append(arg)
        kind, bound, safe, irrational = form.traits
        term = Term(form.op, tuple(args), offset if form.op in _HOLES else form.data, kind, -bound, bound)
        term.safe, term.irrational = safe, irrational
        if form.op in _HOLES:
            term.free = frozenset([term])  # like an index, it has a value in one function only
        return term, offset + _HOLES.get(form.op, 0)

    def _split(self, term: Term) -> tuple[int, Operands]:
        if term.constant and term.narrow:
            return self._hole("whole", term), (unsigned(term.data),)
        if term.constant and term.kind == "real":
            words = [*[int(part, 16) for part in REALS.constant(term.data)], *map(int, FRACTIONS.constant(term.data))]
            return self._hole("real", term), tuple(map(unsigned, words))
        if term.is_cell:
            word, shift, mask = self._packing.field(term.data, term.args[0].data)
            return self._hole("cell", term), (word, shift, mask, unsigned(term.data.low))
        if term.op == "index":
            return self._hole("counter", term), (self._table.counter(term),)
        if self._table.prefers(term):
            return self._hole("walk", term), self._table.walk(term)
        if term.op in ("const", "fold"):
            return self._number(Form(None, term)), ()
        if self._room > 0 and term.size <= _HEAVIEST:
            return self._joined(term, [self.split(arg) for arg in _arguments(term)])
        args = _arguments(term)
        if len(args) > 2 and term.op in ("add", "mul", "min", "max"):
            terms, half = Terms(), len(args) // 2
            args = tuple([terms.apply(term.op, *part) if part[1:] else part[0] for part in (args[:half], args[half:])])
        return self._joined(term, [self._apart(arg) for arg in args])

    def _apart(self, term: Term) -> tuple[int, Operands]:
        """As a hole, unless it is an integer that may not fit a word."""
        if term.constant or term.is_cell or term.op == "index" or not (term.narrow or term.kind == "real"):
            return self.split(term) if term.size <= _HEAVIEST or term.free else (self._number(Form(None, term)), ())
        return self._hole("walk", term), self._table.walk(term)

    def _joined(self, term: Term, parts: list[tuple[int, Operands]]) -> tuple[int, Operands]:
        numbers = tuple([number for number, _ in parts])
        weight = 1 + sum([self._forms[number].weight for number in numbers])
        form = Form(term.op, None if term.op in _CHECKS else term.data, numbers, _traits(term), weight)
        return self._number(form), tuple([word for _, words in parts for word in words])

    def _hole(self, op: Op, term: Term) -> int:
        return self._number(Form(op, None, (), _traits(term)))

    def _number(self, form: Form) -> int:
        if (number := self._numbers.setdefault(form, len(self._forms))) == len(self._forms):
            self._forms.append(form)
        return number


def unsigned(value: int) -> int:
    return value % 2**64


def _arguments(term: Term) -> tuple[Term, ...]:
    return term.args[:2] if term.op in _CHECKS else term.args


def _traits(term: Term) -> tuple[str, float, bool, bool]:
    """All that the emitter asks about a term, its range widened to the next size that matters."""
    size = max(-term.low, term.high)
    return term.kind, 2**53 if size <= 2**53 else WORD if size <= WORD else math.inf, term.safe, term.irrational
