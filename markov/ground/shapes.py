"""Compares terms and programs that were grounded with different parameter values.

A term is a constant factor times a shape. Terms of one shape are proportional in every state.
"""

from __future__ import annotations

import math
from dataclasses import astuple
from fractions import Fraction
from typing import Any

from markov.ground.closures import deep_recursion
from markov.ground.program import Program
from markov.ground.terms import Term


class Shapes:
    """Numbers what it is shown, so that equal things get one number, whichever program they come from."""

    def __init__(self) -> None:
        self._numbers: dict[Any, int] = {}
        self._names: dict[Term, int] = {}
        self._splits: dict[Term, tuple[Fraction, int]] = {}
        self._one = self._number("one")

    def forget_terms(self) -> None:
        """Let go of earlier programs. Their numbers stay valid."""
        self._names, self._splits = {}, {}

    def structure(self, program: Program) -> Any:
        """Everything about a program but its rates."""
        with deep_recursion():
            rules = [
                (
                    [self.name(step) for step in rule.steps],
                    [
                        (item.column.base, item.loop, *map(self.name, (item.position, item.value, item.condition)))
                        for item in rule.assignments
                    ],
                )
                for rule in program.rules
            ]
            return frame(program), rules, [self.name(breach) for breach, _ in program.invariants]

    def scales(self, old: Program, new: Program) -> list[Fraction] | None:
        """The positive factor on each rule's rate, if the programs differ in nothing else."""
        if old.symbolic or new.symbolic or self.structure(old) != self.structure(new):
            return None
        scales = []
        with deep_recursion():
            for before, after in zip(old.rules, new.rules, strict=True):
                (a, shape), (b, other) = self.split(before.rate), self.split(after.rate)
                if shape != other or (a != b and a * b <= 0):
                    return None
                scales.append(b / a if a else Fraction(1))
        return scales

    def name(self, term: Term) -> int:
        if term not in self._names:
            data = astuple(term.data) if term.op == "load" else term.data
            if term.constant and term.irrational:  # different numbers may share an approximation
                data = term.data.source
            self._names[term] = self._number((term.op, term.kind, data, *map(self.name, term.args)))
        return self._names[term]

    def split(self, term: Term) -> tuple[Fraction, int]:
        """The factor, and the number of the shape. The term has no symbols."""
        if term not in self._splits:
            self._splits[term] = self._split(term)
        return self._splits[term]

    def _split(self, term: Term) -> tuple[Fraction, int]:
        op, args = term.op, term.args
        if op == "const" and not term.irrational:
            return Fraction(term.data), self._one
        if op == "mul":
            factors, shapes = zip(*map(self.split, args), strict=True)
            varying = [shape for shape in shapes if shape != self._one]
            return Fraction(math.prod(factors)), varying[0] if len(varying) == 1 else self._number((op, *varying))
        if op == "div":
            (above, top), (below, bottom) = map(self.split, args)
            if below:
                return above / below, top if bottom == self._one else self._number((op, top, bottom))
        if op in ("add", "where", "select") or (op == "fold" and term.data == "add"):
            first = int(op != "add")  # the others start with a condition, a position or an index
            parts = [self.split(arg) for arg in args[first:]]
            if factor := next((factor for factor, _ in parts if factor), None):
                ratios = [(each / factor, shape) for each, shape in parts]
                return factor, self._number((op, *map(self.name, args[:first]), *ratios))
        return Fraction(1), self.name(term)

    def _number(self, key: Any) -> int:
        return self._numbers.setdefault(key, len(self._numbers))


def frame(program: Program) -> Any:
    """What programs must share if the packed states of one are to serve the other."""
    return [astuple(column) for column in program.layout.columns], program.starts
