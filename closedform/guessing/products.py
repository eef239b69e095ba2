"""The factors of a guess, and their product as one tidy expression."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple

from markov import Expr
from markov.extend import as_number


class Loop:
    """A product over the items of an array, a sequence or a span. Factors that share one are written inside it."""

    def __init__(self, collection: Any) -> None:
        def keep(item: Any) -> int:
            self.item = item
            return 1

        fold = collection.product(keep)
        self.index, self._label = fold.args[0], fold.data[1]

    def fold(self, op: str, body: Expr) -> Expr:
        return Expr("fold", self.index, as_number(int(op == "mul")), body, data=(op, self._label))


class Factor(NamedTuple):
    """`base ** exponent`, multiplied over the `loops`, of which the first is outermost.

    `spelt` is the base in plain arithmetic, if that is needed to evaluate it in symbols.
    """

    loops: tuple[Loop, ...]
    base: Expr
    exponent: Expr | None = None
    spelt: Expr | None = None

    def expr(self) -> Expr:
        return self._folded("mul", self.base if self.exponent is None else self.base**self.exponent)

    def times(self) -> Expr:
        """How often the base occurs."""
        return self._folded("add", as_number(1) if self.exponent is None else self.exponent)

    def _folded(self, op: str, body: Expr) -> Expr:
        for loop in reversed(self.loops):
            body = loop.fold(op, body)
        return body


def product_of(powers: Iterable[tuple[Factor, int]]) -> Expr:
    """Factors with the same loop or the same exponent are gathered, as in (lam / mu) ** n."""
    parts: list[tuple[Expr, int]] = []
    raised, inner = defaultdict(list), defaultdict(list)
    for factor, power in powers:
        if factor.loops:
            inner[factor.loops[0]].append((factor._replace(loops=factor.loops[1:]), power))
        elif factor.exponent is not None:
            raised[factor.exponent].append((factor.base, power))
        else:
            parts.append((factor.base, power))
    groups: list[tuple[Expr, int]] = []
    for exponent, bases in raised.items():
        sign = _sign(power for _, power in bases)
        groups.append((_quotient([(base, sign * power) for base, power in bases]) ** exponent, sign))
    for loop, factors in inner.items():
        sign = _sign(power for _, power in factors)
        parts.append((loop.fold("mul", product_of((factor, sign * power) for factor, power in factors)), sign))
    return _quotient(groups + parts)


def _sign(powers: Iterable[int]) -> int:
    return 1 if max(powers) > 0 else -1


def _quotient(powers: list[tuple[Expr, int]]) -> Expr:
    number = math.prod((Fraction(base.data) ** n for base, n in powers if base.op == "const"), start=Fraction(1))
    sides = []
    for sign, whole in ((1, number.numerator), (-1, number.denominator)):
        side = [as_number(whole)] * (whole != 1)
        side += [base if abs(n) == 1 else base ** abs(n) for base, n in powers if sign * n > 0 and base.op != "const"]
        sides.append(math.prod(side[1:], start=side[0]) if side else None)
    top = as_number(1) if sides[0] is None else sides[0]
    return top if sides[1] is None else top / sides[1]
