"""Terms as LLVM instructions: the part that is the same in every arithmetic.

An `Arithmetic` knows constants and operations. Choices, tables, folds, checks and sharing are done here for all three:
machine integers, reals with an error bound, and exact fractions.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

from markov.arithmetic.values import Exact
from markov.codegen.ir import Function, Slot, Value
from markov.codegen.packing import Packing
from markov.ground.terms import Column, Term, Terms

WORTH_SHARING = 30
_LONG_FUNCTION = 3000  # lines; LLVM's passes take more than linear time, so further large terms get their own
_WIDEST = 32  # arguments of one operation, or levels of nesting, beyond which parts move out too
_MANY_USES = 20_000  # of terms; beyond this, compiling takes seconds, so a table stands in for most of the code
SHARED_CELLS = 4  # a flag, and the widest value


class Arithmetic(Protocol):
    kinds: tuple[str, ...]

    def constant(self, value: Exact) -> Value:
        """Literals only, so that they can stand in tables."""

    def admit(self, code: Emitter, value: Value) -> Value:
        """Check a constant, which may have been out of range."""

    def convert(self, code: Emitter, term: Term) -> Value | None:
        """The value of a term that another arithmetic should compute."""

    def operate(self, code: Emitter, term: Term) -> Value: ...

    def combine(self, code: Emitter, term: Term, op: str, a: Value, b: Value) -> Value:
        """One step of add, mul, min or max."""


class Module:
    """What the functions of one compilation share: tables, and large terms that are computed once per state."""

    def __init__(self, packing: Packing, roots: Iterable[Term], integers: Arithmetic) -> None:
        self.packing, self.integers = packing, integers
        self.parts: list[str] = []
        self.shared: dict[tuple[Term, Arithmetic], int] = {}
        self.cached = 0  # values that have a place in the cache
        self._tables: dict[tuple[str, tuple[str, ...]], str] = {}
        self._uses = Counter(roots)
        fresh = list(self._uses)
        while fresh:
            known = len(self._uses)
            self._uses.update([arg for term in fresh for arg in term.args])
            fresh = list(itertools.islice(reversed(self._uses), len(self._uses) - known))
        self.large = self._uses.total() > _MANY_USES
        self.from_table: Callable[[Emitter, Term, Arithmetic], Value | None] | None = None
        self.steps: dict[tuple[str, Arithmetic], str] = {}

    @property
    def loops(self) -> bool:
        return any(term.op == "fold" for term in self._uses)

    def forget(self, roots: Iterable[Term]) -> None:
        """Take back one use of each."""
        self._uses.subtract(roots)

    def is_shared(self, term: Term) -> bool:
        return not term.free and self.is_reused(term)

    def is_reused(self, term: Term) -> bool:
        return term.size > WORTH_SHARING and self._uses[term] > 1

    def table(self, kind: str, literals: tuple[str, ...]) -> str:
        if (kind, literals) not in self._tables:
            name = self._tables[kind, literals] = f"@table{len(self._tables)}"
            items = ", ".join(f"{kind} {literal}" for literal in literals)
            self.parts.append(f"{name} = private constant [{len(literals)} x {kind}] [{items}]")
        return self._tables[kind, literals]


class Emitter:
    """Writes into one function, which has `%state` and `%cache` at hand."""

    def __init__(self, module: Module, function: Function) -> None:
        self.module, self.function = module, function
        self.let = function.let
        self.indices: dict[Term, str] = {}
        self._depth = 0
        self.flags: dict[str, str] = {}  # the i1 that an integer was widened from

    def value(self, term: Term, arithmetic: Arithmetic) -> Value:
        if term.constant:
            return arithmetic.admit(self, arithmetic.constant(term.data))
        return self.function.once((term, arithmetic), lambda: self._first_use(term, arithmetic))

    def read(self, column: Column, position: str, words: str = "%state") -> str:
        place = self.module.packing.places[column]
        if not place.bits:
            return str(column.low)
        address, shift = self._locate(column, position, words)
        shifted = self.let(f"lshr i64 {self.let(f'load i64, ptr {address}')}, {shift}")
        cell = self.let(f"and i64 {shifted}, {2**place.bits - 1}")
        return self.let(f"add i64 {cell}, {column.low}") if column.low else cell

    def write(self, column: Column, position: str, value: str, words: str) -> None:
        place = self.module.packing.places[column]
        if place.bits:
            address, shift = self._locate(column, position, words)
            keep = self.let(f"xor i64 {self.let(f'shl i64 {2**place.bits - 1}, {shift}')}, -1")
            rest = self.let(f"and i64 {self.let(f'load i64, ptr {address}')}, {keep}")
            cell = self.let(f"shl i64 {self.let(f'sub i64 {value}, {column.low}')}, {shift}")
            self.function.do(f"store i64 {self.let(f'or i64 {rest}, {cell}')}, ptr {address}")

    def integer(self, term: Term) -> str:
        return self.value(term, self.module.integers)[0]

    def truth(self, term: Term) -> str:
        value = self.integer(term)
        return self.flags.get(value) or self.let(f"icmp ne i64 {value}, 0")

    def pick(self, condition: str, kinds: Sequence[str], a: Value, b: Value) -> Value:
        return tuple(
            [self.let(f"select i1 {condition}, {k} {x}, {k} {y}") for k, x, y in zip(kinds, a, b, strict=True)]
        )

    def _locate(self, column: Column, position: str, words: str) -> tuple[str, object]:
        word, shift, bits, per_word = self.module.packing.places[column]
        if position.isdigit():
            return self.function.at("i64", words, word + int(position) // per_word), shift + int(
                position
            ) % per_word * bits
        address = self.function.at("i64", words, word)
        if column.size > per_word:
            address = self.function.at("i64", address, self.let(f"udiv i64 {position}, {per_word}"))
            position = self.let(f"urem i64 {position}, {per_word}")
        return address, self.let(f"add i64 {self.let(f'mul i64 {position}, {bits}')}, {shift}")

    def _first_use(self, term: Term, arithmetic: Arithmetic) -> Value:
        if (converted := arithmetic.convert(self, term)) is not None:
            return converted
        if self.module.from_table and (found := self.module.from_table(self, term, arithmetic)) is not None:
            return found
        crowded = len(self.function.lines) > _LONG_FUNCTION or self._depth > _WIDEST
        if (crowded and term.size > WORTH_SHARING and not term.free) or self.module.is_shared(term):
            return self._shared(term, arithmetic)
        self._depth += 1
        value = self._compute(term, arithmetic)
        self._depth -= 1
        return value

    def _shared(self, term: Term, arithmetic: Arithmetic) -> Value:
        module = self.module
        if (term, arithmetic) not in module.shared:
            number = module.shared[term, arithmetic] = module.cached
            module.cached += 1
            function = Function(f"internal i64 @shared{number}(ptr noalias %state, ptr noalias %cache)")
            inner = Emitter(module, function)
            value = inner._compute(term, arithmetic)
            inner._cached(number, arithmetic).set(value)
            function.do("ret i64 0")
            module.parts.append(function.text())
        number = module.shared[term, arithmetic]
        known = Slot(self.function, [("i64", self.function.at("i64", "%cache", number * SHARED_CELLS))])
        with self.function.when(self.let(f"icmp eq i64 {known.get()[0]}, 0")):
            status = self.let(f"call i64 @shared{number}(ptr %state, ptr %cache)")
            self.function.only_if(self.let(f"icmp eq i64 {status}, 0"))
            known.set(("1",))
        return self._cached(number, arithmetic).get()

    def _cached(self, number: int, arithmetic: Arithmetic) -> Slot:
        cells = enumerate(arithmetic.kinds, number * SHARED_CELLS + 1)
        return Slot(self.function, [(kind, self.function.at("i64", "%cache", cell)) for cell, kind in cells])

    def _compute(self, term: Term, arithmetic: Arithmetic) -> Value:
        while len(term.args) > 2 * _WIDEST and term.op in ("add", "mul", "min", "max", "and", "or") and not term.free:
            term = _in_parts(term)
        op, args = term.op, term.args
        if op in ("require", "entry"):
            self.function.only_if(self.truth(args[0]))
            return self.value(args[1], arithmetic)
        if op == "table":
            return self._table(term, arithmetic)
        if op == "where":
            return self._where(term, arithmetic)
        if op == "select":
            return self._select(term, arithmetic)
        if op == "fold":
            return self._fold(term, arithmetic)
        if op in ("add", "mul", "min", "max"):
            result = self.value(args[0], arithmetic)
            for arg in args[1:]:
                result = self._combine(term, arithmetic, result, self.value(arg, arithmetic))
            return result
        return arithmetic.operate(self, term)

    def _combine(self, term: Term, arithmetic: Arithmetic, a: Value, b: Value) -> Value:
        """A step on reals takes dozens of instructions, so a large module has one copy of it."""
        module, kinds = self.module, arithmetic.kinds
        if not module.large or kinds[0] != "double":
            return arithmetic.combine(self, term, term.op, a, b)
        if (term.op, arithmetic) not in module.steps:
            name = module.steps[term.op, arithmetic] = f"@step{len(module.steps)}"
            x, y, out = (tuple(f"%{letter}{n}" for n in range(len(kinds))) for letter in "xyo")
            inputs = ", ".join([*[f"double {part}" for part in x + y], *[f"ptr {part}" for part in out]])
            function = Function(f"internal i64 {name}({inputs})")
            value = arithmetic.combine(Emitter(module, function), term, term.op, x, y)
            Slot(function, list(zip(kinds, out, strict=True))).set(value)
            function.do("ret i64 0")
            module.parts.append(function.text())
        out = self.function.once("step", lambda: tuple(self.function.allocate(kind) for kind in kinds))
        inputs = ", ".join([*[f"double {part}" for part in a + b], *[f"ptr {part}" for part in out]])
        self.let(f"call i64 {module.steps[term.op, arithmetic]}({inputs})")
        return Slot(self.function, list(zip(kinds, out, strict=True))).get()

    def _table(self, term: Term, arithmetic: Arithmetic) -> Value:
        position = self.integer(term.args[0])
        parts = zip(arithmetic.kinds, zip(*[arithmetic.constant(item) for item in term.data], strict=True), strict=True)
        cells = [
            (kind, self.function.at(kind, self.module.table(kind, literals), position)) for kind, literals in parts
        ]
        return arithmetic.admit(self, Slot(self.function, cells).get())

    def _where(self, term: Term, arithmetic: Arithmetic) -> Value:
        condition, then, otherwise = term.args
        if then.safe and otherwise.safe and then.size + otherwise.size < WORTH_SHARING:
            test = self.truth(condition)
            return self.pick(test, arithmetic.kinds, self.value(then, arithmetic), self.value(otherwise, arithmetic))
        result, test = self.function.slot(arithmetic.kinds), self.truth(condition)
        with self.function.scope() as end:
            with self.function.when(test):
                result.set(self.value(then, arithmetic))
                self.function.jump(end)
            result.set(self.value(otherwise, arithmetic))
        return result.get()

    def _select(self, term: Term, arithmetic: Arithmetic) -> Value:
        function, position = self.function, self.integer(term.args[0])
        result, labels = function.slot(arithmetic.kinds), {option: function.label() for option in term.args[1:]}
        cases = " ".join(f"i64 {n}, label %{labels[option]}" for n, option in enumerate(term.args[1:]))
        with function.scope() as end:
            function.do(f"switch i64 {position}, label %decline [{cases}]\n{function.label()}:")
            for option, label in labels.items():
                with function.scope():
                    function.enter(label)
                    result.set(self.value(option, arithmetic))
                    function.jump(end)
        return result.get()

    def _fold(self, term: Term, arithmetic: Arithmetic) -> Value:
        function, (index, initial, body) = self.function, term.args
        result = function.slot(arithmetic.kinds, self.value(initial, arithmetic))
        start, stop = (self.integer(bound) for bound in index.args)
        with function.scope() as end, function.loop(start, stop) as self.indices[index]:
            item = self.value(body, arithmetic)
            if term.data in ("and", "or"):
                result.set(item)
                function.only_if(self.let(f"icmp eq i64 {item[0]}, {int(term.data == 'and')}"), end)
            else:
                result.set(arithmetic.combine(self, term, term.data, result.get(), item))
        return result.get()


def _in_parts(term: Term) -> Term:
    terms, op = Terms(), term.op
    groups = [term.args[start : start + _WIDEST] for start in range(0, len(term.args), _WIDEST)]
    parts = [
        group[0]
        if len(group) == 1
        else Term(op, group, None, "bool", 0, 1)
        if op in ("and", "or")
        else terms.apply(op, *group)
        for group in groups
    ]
    return Term(op, tuple(parts), None, term.kind, term.low, term.high)
