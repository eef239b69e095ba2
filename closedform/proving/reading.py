"""From the model's expressions to terms. It follows `markov.ground`, with the sizes left unknown."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import reduce
from typing import Any

from closedform.proving import terms as t
from closedform.proving.stores import Store
from closedform.proving.symbols import Symbols, chosen
from closedform.proving.terms import ONE, TRUE, ZERO, Term, Unsupported
from markov import Expr
from markov.extend import Variable

_MOST_COMPARED = 8  # items of which the least or greatest is taken
_FOLDS = {"add": "sum", "mul": "prod", "and": "all"}


def _extreme(op: str, *terms: Term) -> Term:
    return reduce(lambda a, b: t.ite(t.le(a, b), *((a, b) if op == "min" else (b, a))), terms)


def _factorial(n: Term) -> Term:
    return t.over("prod", ONE, n + 1, lambda i: i)


def _binomial(n: Term, k: Term) -> Term:
    ways = t.mul(_factorial(n), t.inv(_factorial(k)), t.inv(_factorial(n - k)))
    if k.op == "const" and 0 <= k.data <= _MOST_COMPARED:
        ways = t.mul(Fraction(1, math.factorial(k.data)), *[n - i for i in range(k.data)])
    return t.ite(t.within(0, k, n + 1), ways, ZERO)


_ARITHMETIC: dict[str, Callable[..., Term]] = {
    "add": t.add,
    "mul": t.mul,
    "neg": lambda a: -a,
    "div": lambda a, b: a * t.inv(b),
    "floordiv": lambda a, b: t.floor(a * t.inv(b)),
    "mod": t.mod,
    "floor": t.floor,
    "pow": t.power,
    "sqrt": lambda a: t.power(a, t.const(Fraction(1, 2))),
    "exp": lambda a: t.power(t.EULER, a),
    "min": lambda *args: _extreme("min", *args),
    "max": lambda *args: _extreme("max", *args),
    "lt": t.lt,
    "le": t.le,
    "gt": lambda a, b: t.lt(b, a),
    "ge": lambda a, b: t.le(b, a),
    "eq": t.eq,
    "ne": t.ne,
}


class Reader:
    """Reads expressions in the present state. `choices` gives the term of each draw and index that is in scope."""

    def __init__(self, symbols: Symbols, stores: Mapping[Variable, Store], choices: Mapping[Expr, Term]) -> None:
        self.symbols, self.stores, self.choices = symbols, stores, choices
        self._terms: dict[Expr, Term] = dict(choices)
        self._needs: dict[tuple[Expr, bool], Term] = {}

    def having(self, choices: Mapping[Expr, Term]) -> Reader:
        return Reader(self.symbols, self.stores, {**self.choices, **choices})

    def number(self, expr: Expr) -> Term:
        term = self._read(expr)
        return t.indicator(term) if term.sort == "bool" else term

    def whole(self, expr: Expr) -> Term:
        if (term := self.number(expr)).sort != "int":
            raise Unsupported(f"{expr} is not seen to be a whole number")
        return term

    def truth(self, expr: Expr) -> Term:
        """A truth value is stored as 0 or 1."""
        term = self._read(expr)
        if term.op == "ite" and term.args[1:] in ((ONE, ZERO), (ZERO, ONE)):
            return term.args[0] if term.args[1] is ONE else t.negation(term.args[0])
        return term if term.sort == "bool" else t.le(1, term)

    def outcome(self, expr: Expr, wanted: bool = True) -> Term:
        """That a condition holds, or fails. One that needs a missing entry does neither, unless the rest decides."""
        op, args = expr.op, expr.args
        if op == "not":
            return self.outcome(args[0], not wanted)
        if op in ("and", "or"):
            return (t.both if (op == "and") == wanted else t.either)(*[self.outcome(arg, wanted) for arg in args])
        if op == "fold" and expr.data[0] in ("and", "or"):
            ends = [self.defined(end, entries=True) for end in args[0].args]
            if (expr.data[0] == "and") == wanted:
                return t.both(*ends, self._over("all", args[0], lambda inner: inner.outcome(args[2], wanted)))
            never = self._over("all", args[0], lambda inner: t.negation(inner.outcome(args[2], wanted)))
            return t.both(*ends, t.negation(never))
        return t.both(self.defined(expr, entries=True), self.truth(expr) if wanted else t.negation(self.truth(expr)))

    def harmless(self, expr: Expr, wanted: bool = True) -> Term:
        """That finding an outcome divides by no zero, and so on. A missing entry is no harm there."""
        op, args = expr.op, expr.args
        if op == "not":
            return self.harmless(args[0], not wanted)
        if op in ("and", "or"):
            rest = TRUE
            for arg in reversed(args):
                goes_on = (
                    self.outcome(arg, wanted) if (op == "and") == wanted else t.negation(self.outcome(arg, wanted))
                )
                rest = t.both(self.harmless(arg, wanted), t.implies(goes_on, rest))
            return rest
        if op == "fold" and expr.data[0] in ("and", "or"):
            inside = self._over("all", args[0], lambda inner: inner.harmless(args[2], wanted))
            return t.both(*[self.harmless(end) for end in args[0].args], inside)
        present, defined = self.defined(expr, entries=True), self.defined(expr)
        return TRUE if present is defined else t.implies(present, defined)

    def defined(self, expr: Expr, *, entries: bool = False) -> Term:
        """That an expression has a value. With `entries`, only that every entry which it reads is there."""
        if (expr, entries) not in self._needs:
            self._needs[expr, entries] = self._defined(expr, entries)
        return self._needs[expr, entries]

    def span(self, choice: Expr) -> tuple[Term, Term]:
        """The first value of a draw or index, and the one past its last."""
        if choice.op == "index":
            return self.whole(choice.args[0]), self.whole(choice.args[1])
        return self.symbols.summary(choice.data, "smallest"), self.symbols.summary(choice.data, "largest") + 1

    def mass(self, pmf: Any, point: Term) -> Term:
        return self.symbols.tail(pmf, point) - self.symbols.tail(pmf, point + 1)

    def store(self, variable: Variable) -> Store:
        if variable not in self.stores:
            raise Unsupported(f"{variable.name!r} is a variable of another model, or stands where no state may")
        return self.stores[variable]

    def _over(self, op: str, choice: Expr, body: Callable[[Reader], Term]) -> Term:
        return t.over(op, *self.span(choice), lambda index: body(self.having({choice: index})))

    def _read(self, expr: Expr) -> Term:
        if (term := self._terms.get(expr)) is None:
            term = self._terms[expr] = self._term(expr)
        return term

    def _term(self, expr: Expr) -> Term:
        op, args, data, symbols = str(expr.op), expr.args, expr.data, self.symbols
        if op in _ARITHMETIC:
            return _ARITHMETIC[op](*map(self.number, args))
        match op:
            case "const" if type(data) in (int, Fraction, bool):
                return (TRUE if data else t.FALSE) if isinstance(data, bool) else t.const(data)
            case "and" | "or":
                return (t.both if op == "and" else t.either)(*map(self.truth, args))
            case "not":
                return t.negation(self.truth(args[0]))
            case "holds":
                return self.outcome(args[0])
            case "where":
                return t.ite(self.truth(args[0]), self.number(args[1]), self.number(args[2]))
            case "lookup":
                return chosen(self.whole(args[0]), [self.number(arg) for arg in args[1:]])
            case "factorial" | "binomial":
                return (_factorial if op == "factorial" else _binomial)(*map(self.whole, args))
            case "load":
                return self.store(data[0]).cell(data[1], *map(self.whole, args))
            case "length":
                return self.store(data).length(*map(self.whole, args))
            case "present":
                return self.whole(args[0])
            case "fold":
                return self._fold(expr)
            case "expect":
                pmf = args[0].data
                return self._over("sum", args[0], lambda r: r.mass(pmf, r.number(args[0])) * r.number(args[1]))
            case "parameter":
                return symbols.number(data)
            case "extent":
                return symbols.extent(*data)
            case "call" if (written := symbols.written(expr)) is not None:
                return self.number(written)
            case "item" | "call":
                return (symbols.item if op == "item" else symbols.call)(data, *map(self.whole, args))
            case "summary":
                return symbols.summary(*data)
            case "tail":
                return symbols.tail(data, self.whole(args[0]))
            case "mass":
                return self.mass(data, self.whole(args[0]))
            case "between":
                low, high = map(self.whole, args)
                return t.ite(t.le(low, high + 1), symbols.tail(data, low) - symbols.tail(data, high + 1), ZERO)
        raise Unsupported("a Python function cannot be read" if op == "python" else f"{expr} is not understood")

    def _fold(self, expr: Expr) -> Term:
        op, (index, initial, body) = expr.data[0], expr.args
        if op == "or":
            never = self._over("all", index, lambda inner: t.negation(inner.truth(body)))
            return t.either(self.truth(initial), t.negation(never))
        if op == "and":
            return t.both(self.truth(initial), self._over("all", index, lambda inner: inner.truth(body)))
        if op in _FOLDS:
            return _ARITHMETIC[op](self.number(initial), self._over(_FOLDS[op], index, lambda r: r.number(body)))
        low, stop = self.span(index)
        if (count := stop - low).op != "const" or count.data > _MOST_COMPARED:
            raise Unsupported(f"{expr} is the least or greatest of any number of items")
        items = [self.having({index: low + k}).number(body) for k in range(count.data)]
        return _ARITHMETIC[op](self.number(initial), *items)

    def _defined(self, expr: Expr, entries: bool) -> Term:
        op, args = str(expr.op), expr.args
        self._read(expr)  # refuses what is not understood

        def inner(arg: Expr) -> Term:
            return self.defined(arg, entries=entries)

        if op in ("index", "draw"):
            return TRUE
        if op == "call" and (written := self.symbols.written(expr)) is not None:
            return t.both(inner(written), TRUE if entries else t.both(*map(inner, args), t.lt(0, self.number(written))))
        if op == "holds":
            return TRUE if entries else self.harmless(args[0])
        if op == "where":
            test = self.truth(args[0])
            return t.both(inner(args[0]), t.implies(test, inner(args[1])), t.either(test, inner(args[2])))
        if op == "lookup":
            position = self.whole(args[0])
            options = [t.implies(t.eq(position, rank), inner(arg)) for rank, arg in enumerate(args[1:])]
            return t.both(inner(args[0]), t.within(0, position, t.const(len(options))), *options)
        if op in ("and", "or"):
            rest = TRUE
            for arg in reversed(args):
                rest = t.both(
                    inner(arg), t.either(self.truth(arg) if op == "or" else t.negation(self.truth(arg)), rest)
                )
            return rest
        if op in ("fold", "expect"):
            inside = self._over("all", args[0], lambda reader: reader.defined(args[-1], entries=entries))
            return t.both(*map(inner, (*args[0].args, *args[1:-1])), inside)
        return t.both(*map(inner, args), self._in_range(expr), TRUE if entries else self._in_domain(expr))

    def _in_range(self, expr: Expr) -> Term:
        op, args = expr.op, expr.args
        if op == "present":
            return t.lt(*map(self.whole, args))
        if op == "item":
            return t.both(
                *[t.within(0, self.whole(a), self.symbols.extent(expr.data, bool(k))) for k, a in enumerate(args)]
            )
        if op == "length":
            return self.store(expr.data).has_row(*map(self.whole, args))
        if op == "load":
            store, (position, *row) = self.store(expr.data[0]), map(self.whole, args)
            return t.both(store.has_row(*row), TRUE if expr.data[2] else t.within(0, position, store.length(*row)))
        return TRUE

    def _in_domain(self, expr: Expr) -> Term:
        op = str(expr.op)
        if op in ("div", "floordiv", "mod"):
            return t.ne(self.number(expr.args[1]), 0)
        if op in ("factorial", "sqrt"):
            return t.le(0, self.number(expr.args[0]))
        if op != "pow":
            return TRUE
        base, exponent = map(self.number, expr.args)
        return t.both(t.either(t.le(0, exponent), t.ne(base, 0)), TRUE if exponent.sort == "int" else t.le(0, base))
