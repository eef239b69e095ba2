"""Terms: expressions with every parameter replaced by its value, typed, folded and shared.

Operations are those of `arithmetic`, and
    const, load (a cell of a column), index (a bound variable), table and select (by position), where, and, or, call,
    fold (index, initial, body), require and entry (condition, value, numbers for the message).
A failed `require` is an error. So is a failed `entry`, except in a guard, which it makes false.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from markov.arithmetic.irrational import Approximation, simplest
from markov.arithmetic.operators import OPERATORS, Fault, Op, Operator, raised
from markov.arithmetic.values import Exact, is_symbolic, tidy
from markov.errors import InputError

WORD = 2**62  # integers up to here are safe in native code
_INF = math.inf
_CLOSED: frozenset[Term] = frozenset()  # one for all, since an empty set is larger than a term
_FALLIBLE = {"require", "entry", "fold", "select", "table", *[op for op, row in OPERATORS.items() if row.fallible]}


class Undecidable(InputError):
    """A comparison involves a symbol."""


@dataclass(frozen=True, eq=False)
class Column:
    """`size` consecutive cells of the flat state, from `base`, each from `low` to `high`."""

    label: str
    base: int
    size: int
    low: int
    high: int
    role: str = "scalar"  # scalar, array, field or length


class Failure(NamedTuple):
    """What a `require` raises. Each {} in the message takes one number."""

    message: str
    kind: type[Fault] = Fault

    def fault(self, numbers: Iterable[Exact]) -> Fault:
        return self.kind(self.message.format(*numbers))


class Term:
    __slots__ = (
        "args",
        "constant",
        "data",
        "free",
        "high",
        "irrational",
        "kind",
        "low",
        "op",
        "partial",
        "safe",
        "size",
        "symbolic",
    )

    def __init__(self, op: Op, args: tuple[Term, ...], data: Any, kind: str, low: float, high: float) -> None:
        self.op, self.args, self.data = op, args, data
        self.constant = op == "const"
        self.kind = kind  # bool, int or real
        self.low = min(low, WORD) if low >= -WORD else -_INF  # bounds hold for bool and int
        self.high = max(high, -WORD) if high <= WORD else _INF
        self.free: frozenset[Term] = _CLOSED  # indices that it reads and does not bind
        self.size = 1
        self.partial = op == "entry"
        self.symbolic = self.irrational = False
        self.safe = op not in _FALLIBLE and self.narrow  # cheap and sure to have a value, so it needs no branch
        for arg in args:
            if arg.free:
                self.free |= arg.free
            self.size += arg.size
            self.partial |= arg.partial
            self.symbolic |= arg.symbolic
            self.irrational |= arg.irrational
            self.safe &= arg.safe
        self.size = min(self.size, 10**9)
        self.irrational &= kind == "real"  # a comparison or a floor is decided exactly

    @property
    def is_cell(self) -> bool:
        """Whether this reads one cell of the state, and always the same."""
        return self.op == "load" and self.safe and self.args[0].constant

    @property
    def narrow(self) -> bool:
        """Whether this is an integer or truth value that is sure to fit a machine word."""
        return self.kind != "real" and self.low > -_INF and self.high < _INF


class Terms:
    """Makes terms. Equal terms are one object."""

    def __init__(self) -> None:
        self._known: dict[tuple[Any, ...], Term] = {}
        self.indices = 0
        self.estimates = False  # every result will be labelled an estimate, so a constant may be one too
        self.true, self.false = self.const(True), self.const(False)
        self.zero, self.one = self.const(0), self.const(1)

    def const(self, value: Exact) -> Term:
        value = simplest(tidy(value))
        irrational = isinstance(value, Approximation)
        key = ("const", type(value), value.source if irrational else value)
        if (term := self._known.get(key)) is None:
            kind = _kind_of(value)
            low, high = (-_INF, _INF) if kind == "real" else (int(value), int(value))
            term = self._known[key] = Term("const", (), value, kind, low, high)
            term.symbolic, term.irrational = is_symbolic(value), irrational
        return term

    def leaf(self, data: Any) -> Term:
        """A real number that is supplied later, such as a long-run mean."""
        return self._make("leaf", (), data, "real")

    def call(self, function: Callable[..., Exact], *args: Term) -> Term:
        """A value that may be a symbol, from a function of whole numbers. Only the interpreter runs it."""
        if all(arg.constant for arg in args):
            return self.const(function(*[int(arg.data) for arg in args]))
        term = self._make("call", args, function, "real")
        term.symbolic = True
        return term

    def load(self, column: Column, position: Term, *, boolean: bool = False) -> Term:
        term = self._make("load", (position,), column, "bool" if boolean else "int", column.low, column.high)
        term.safe &= position.low >= 0 and position.high < column.size
        return term

    def index(self, start: Term, stop: Term) -> Term:
        """A new variable that runs from `start` up to, but not including, `stop`."""
        term = Term("index", (start, stop), self.indices, "int", start.low, max(stop.high - 1, start.low))
        term.free |= {term}
        term.size, term.partial, term.safe = 1, False, term.narrow
        self.indices += 1
        return term

    def table(self, values: Iterable[Exact], position: Term) -> Term:
        """`values[position]`, for a position that is in range."""
        items = tuple(tidy(value) for value in values)
        if position.constant and 0 <= position.data < len(items):
            return self.const(items[position.data])
        whole = all(isinstance(item, int) for item in items)
        bounds = (min(items), max(items)) if whole else (-_INF, _INF)
        term = self._make("table", (position,), items, "int" if whole else "real", *bounds)
        term.symbolic = any(is_symbolic(item) for item in items)
        return term

    def select(self, position: Term, options: list[Term]) -> Term:
        if position.constant:
            return options[int(position.data)]
        if all(option.constant and option.kind != "bool" and not option.irrational for option in options):
            return self.table([option.data for option in options], position)
        return self._make("select", (position, *options), None, *_join(options))

    def where(self, condition: Term, then: Term, otherwise: Term) -> Term:
        if condition.constant:
            return then if condition.data else otherwise
        if then is otherwise and condition.safe:
            return then
        then, otherwise = self._beside_symbols(then, otherwise)
        return self._make("where", (condition, then, otherwise), None, *_join([then, otherwise]))

    def require(self, condition: Term, value: Term, message: str | Failure, *shown: Term, op: Op = "require") -> Term:
        """`value`, if the condition holds. Each {} in the message takes one of `shown`."""
        if condition is self.true:
            return value
        failure = Failure(message) if isinstance(message, str) else message
        return self._make(op, (condition, value, *shown), failure, value.kind, value.low, value.high)

    def all(self, conditions: Iterable[Term]) -> Term:
        return self._connect("and", conditions, self.true, self.false)

    def any(self, conditions: Iterable[Term]) -> Term:
        return self._connect("or", conditions, self.false, self.true)

    def fold(self, op: Op, index: Term, initial: Term, body: Term) -> Term:
        start, stop = index.args
        count = stop.high - start.low
        if count <= 0 or (body is initial and body.constant and body.data == (op in ("mul", "and"))):
            return initial
        if op in ("min", "max"):
            _decidable([initial, body])
        kind, low, high = _join([initial, body])
        if op == "add":
            low = initial.low + (count * body.low if body.low < 0 else 0)
            high = initial.high + (count * body.high if body.high > 0 else 0)
        elif op == "mul":
            high = raised(max(-low, high), count + 1)
            low = 0 if low >= 0 else -high
        kind = "int" if kind == "bool" and op not in ("and", "or") else kind
        term = self._make("fold", (index, initial, body), op, kind, low, high)
        term.free -= {index}
        term.partial |= start.partial or stop.partial
        term.size = max(term.size, 100)  # a loop is worth sharing
        return term

    def apply(self, op: Op, *args: Term) -> Term:
        row = OPERATORS[op]
        if row.decides:
            _decidable(args)
        args = self._beside_symbols(*args)
        if op in ("add", "mul"):
            args = self._gather(op, args)
            if len(args) == 1 and args[0].kind != "bool":
                return args[0]
        if all(arg.constant for arg in args):
            return self._evaluate(op, args)
        if op == "not" and args[0].op == "not":
            return args[0].args[0]
        if op in ("eq", "lt", "le") and (settled := _settled(op, *args)) is not None:
            return self.const(settled)
        if op == "floor" and args[0].kind == "int":
            return args[0]
        whole = all(arg.kind != "real" for arg in args)
        if op == "floor" and args[0].op == "div" and all(arg.kind != "real" for arg in args[0].args):
            return self.apply("floordiv", *args[0].args)
        if op == "floordiv" and not whole:
            return self.apply("floor", self.apply("div", *args))
        if op == "mod" and not whole:
            return self.minus(args[0], self.apply("mul", args[1], self.apply("floordiv", *args)))
        term = self._make(op, args, None, *_result(row, args, whole))
        term.irrational |= row.irrational and (op != "pow" or args[1].kind == "real")
        return term

    def minus(self, a: Term, b: Term) -> Term:
        return self.apply("add", a, self.apply("neg", b))

    def within(self, position: Term, stop: Term) -> Term:
        return self.all([self.apply("le", self.zero, position), self.apply("lt", position, stop)])

    def _beside_symbols(self, *args: Term) -> tuple[Term, ...]:
        """SymPy does no arithmetic with True and False, so next to a symbol they become 1 and 0."""
        for arg in args:
            if arg.symbolic and arg.kind == "real":
                return tuple(self.where(part, self.one, self.zero) if part.kind == "bool" else part for part in args)
        return args

    def _evaluate(self, op: Op, args: tuple[Term, ...]) -> Term:
        try:
            value = OPERATORS[op].value(*[arg.data for arg in args])
        except Fault as fault:  # an error only if it is ever reached
            return self.require(self.false, self.one, Failure(literal(str(fault)), type(fault)))
        return self.const(int(value) if op in ("add", "mul") and isinstance(value, bool) else value)

    def _gather(self, op: Op, args: tuple[Term, ...]) -> tuple[Term, ...]:
        """Constants are combined exactly, so that they are rounded once."""
        flat = [part for arg in args for part in (arg.args if arg.op == op and len(arg.args) < 8 else (arg,))]
        neutral = self.zero if op == "add" else self.one
        constants = [arg for arg in flat if arg.constant]
        if len(constants) == 1 and constants[0].kind != "bool" and not constants[0].symbolic:
            constant = constants[0]
        else:
            constant = self._evaluate(op, (neutral, *constants)) if constants else neutral
        others = tuple(arg for arg in flat if not arg.constant)
        return others if constant is neutral and others else (*others, constant)

    def _connect(self, op: Op, conditions: Iterable[Term], neutral: Term, decisive: Term) -> Term:
        parts = dict.fromkeys(part for term in conditions for part in (term.args if term.op == op else (term,)))
        parts.pop(neutral, None)
        if decisive in parts:
            return decisive
        if len(parts) < 2:
            return next(iter(parts), neutral)
        return self._make(op, tuple(parts), None, "bool", 0, 1)

    def _make(
        self, op: Op, args: tuple[Term, ...], data: Any, kind: str, low: float = -_INF, high: float = _INF
    ) -> Term:
        key = (op, args, data)
        if (term := self._known.get(key)) is None:
            term = self._known[key] = Term(op, args, data, kind, low, high)
        return term


def literal(text: str) -> str:
    """Text that stays as it is in the message of a `require`."""
    return text.replace("{", "{{").replace("}", "}}")


def _kind_of(value: Exact) -> str:
    return "bool" if isinstance(value, bool) else "int" if isinstance(value, int) else "real"


def _decidable(args: Iterable[Term]) -> None:
    if any(arg.symbolic for arg in args):
        raise Undecidable("a symbol is compared or rounded, which decides the states; give that parameter a number.")


def _join(options: list[Term]) -> tuple[str, float, float]:
    kinds = {option.kind for option in options}
    kind = "real" if "real" in kinds else "int" if "int" in kinds else "bool"
    return kind, min(option.low for option in options), max(option.high for option in options)


def _settled(op: Op, a: Term, b: Term) -> bool | None:
    """The outcome of a comparison that ranges alone decide."""
    if a is b and not a.partial:
        return op != "lt"
    if not (a.safe and b.safe):
        return None
    if a.high < b.low or (op == "le" and a.high == b.low):
        return op != "eq"
    if a.low > b.high or (op == "lt" and a.low == b.high):
        return False
    return None


def _result(row: Operator, args: tuple[Term, ...], whole: bool) -> tuple[str, float, float]:
    """The kind of an operation's result and, for integers, its range."""
    if row.kind == "bool":
        return "bool", 0, 1
    if row.kind is None and whole and (span := row.span(*[(arg.low, arg.high) for arg in args])):
        return "int", *span
    return row.kind or "real", -_INF, _INF
