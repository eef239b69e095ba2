"""Derivatives of terms in which one parameter has been left as a SymPy symbol."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from markov.arithmetic.irrational import from_sympy
from markov.arithmetic.operators import OPERATORS, Op
from markov.arithmetic.values import Exact, exact_number, is_symbolic
from markov.errors import InputError
from markov.ground.terms import Term, Terms


class Differentiator:
    """Both `at` and `slope` give terms with `value` in place of the symbol. Call them inside `deep_recursion`.

    The slope of a leaf is the leaf of ("slope", its data).
    """

    def __init__(self, terms: Terms, symbol: Any, value: Exact) -> None:
        self._terms, self._symbol, self._value = terms, symbol, value
        self._at: dict[Term, Term] = {}
        self._slopes: dict[Term, Term] = {}

    def number_at(self, number: Exact) -> Exact:
        return exact_number(number.subs(self._symbol, self._value), "a rate") if is_symbolic(number) else number

    def number_slope(self, number: Exact) -> Exact:
        return self.number_at(number.diff(self._symbol)) if is_symbolic(number) else 0

    def at(self, term: Term) -> Term:
        if term.symbolic and term not in self._at:
            self._at[term] = self._substitute(term)
        return self._at.get(term, term)

    def slope(self, term: Term) -> Term:
        if term not in self._slopes:
            self._slopes[term] = self._differentiate(term) if term.kind == "real" else self._terms.zero
        return self._slopes[term]

    def _constants(self, term: Term, function: Callable[[Exact], Exact]) -> Term:
        if term.op == "const":
            return self._constant(function(term.data))
        options = [self._constant(function(item)) for item in term.data]
        return (
            self._terms.zero
            if all(each is self._terms.zero for each in options)
            else self._terms.select(term.args[0], options)
        )

    def _constant(self, value: Exact) -> Term:
        return self._terms.const(from_sympy(value) if is_symbolic(value) and not value.free_symbols else value)

    def _substitute(self, term: Term) -> Term:
        terms, op = self._terms, term.op
        if op in ("const", "table"):
            return self._constants(term, self.number_at)
        args = [self.at(arg) for arg in term.args]
        if op == "nonzero":  # a move whose rate is just leaving zero counts
            return terms.any([terms.apply(op, args[0]), terms.apply(op, self.slope(term.args[0]))])
        if op in ("and", "or"):
            return (terms.all if op == "and" else terms.any)(args)
        return self._rebuild(term, args)

    def _rebuild(self, term: Term, args: list[Term]) -> Term:
        terms, op = self._terms, term.op
        if op == "where":
            return terms.where(*args)
        if op == "select":
            return terms.select(args[0], args[1:])
        if op == "fold":
            return terms.fold(term.data, *args)
        if op in ("require", "entry"):
            return terms.require(args[0], args[1], term.data, *args[2:], op=op)
        return terms.apply(op, *args)

    def _differentiate(self, term: Term) -> Term:
        terms, op, zero = self._terms, term.op, self._terms.zero
        if op == "leaf":
            return terms.leaf(("slope", term.data))
        if op in ("const", "table"):
            return self._constants(term, self.number_slope)
        slopes = [self.slope(arg) for arg in term.args]
        if all(slope is zero for slope in slopes):
            return zero
        args = [self.at(arg) for arg in term.args]
        if op in ("where", "select") or (op == "fold" and term.data == "add"):
            return self._rebuild(term, [args[0], *slopes[1:]])
        if op in ("require", "entry"):
            return self._rebuild(term, [args[0], slopes[1], *args[2:]])
        if op in ("min", "max") and len(args) > 1:
            return self._extreme(op, args, slopes)
        if op == "fold" and term.data == "mul":
            rates = terms.fold(
                "add", args[0], terms.apply("div", slopes[1], args[1]), terms.apply("div", slopes[2], args[2])
            )
            return terms.apply("mul", self.at(term), rates)
        if op not in OPERATORS or (partial := OPERATORS[op].slope) is None:
            raise InputError(f"the operation {op!r} has no derivative here.")
        changing = [(k, slope) for k, slope in enumerate(slopes) if slope is not zero]
        parts = [self._make("mul", partial(self._make, k, self.at(term), *args), slope) for k, slope in changing]
        return terms.apply("add", *parts)

    def _make(self, op: Op, *operands: Term | int) -> Term:
        args = [operand if isinstance(operand, Term) else self._terms.const(operand) for operand in operands]
        return self._terms.where(*args) if op == "where" else self._terms.apply(op, *args)

    def _extreme(self, op: Op, args: list[Term], slopes: list[Term]) -> Term:
        """Only long-run results get here, and arithmetic on bounds refuses a tie between them."""
        terms, best, slope = self._terms, args[0], slopes[0]
        for arg, other in zip(args[1:], slopes[1:], strict=True):
            slope = terms.where(terms.apply("lt", *((arg, best) if op == "min" else (best, arg))), other, slope)
            apart = terms.apply("not", terms.apply("eq", arg, best))
            slope = terms.require(apart, slope, "it has a corner here, and so no derivative")
            best = terms.apply(op, best, arg)
        return slope
