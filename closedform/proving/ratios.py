"""Rational functions, kept as products of irreducible polynomials. FLINT multiplies them out and factors them.

The variables of the polynomials are atoms: any terms other than sums and products. Treating them as independent can
lose a proof, but cannot make a false one.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

from flint import fmpq, fmpq_mpoly_ctx

from closedform.proving import terms as t
from closedform.proving.terms import Rational, Term, Unsupported

_MOST_MONOMIALS = 20_000


@dataclass(frozen=True)
class Ratio:
    """`number` times each factor to its power. Whoever makes a power negative has proved that factor is not 0."""

    number: Rational
    factors: dict[Term, int] = field(default_factory=dict)

    def __mul__(self, other: Ratio) -> Ratio:
        if not (number := self.number * other.number):
            return NOTHING
        factors = dict(self.factors)
        for factor, count in other.factors.items():
            factors[factor] = factors.get(factor, 0) + count
        return Ratio(number, {factor: count for factor, count in factors.items() if count})

    def __pow__(self, count: int) -> Ratio:
        powers = {factor: own * count for factor, own in self.factors.items() if count}
        return Ratio(Fraction(self.number) ** count, powers)

    @cached_property
    def term(self) -> Term:
        return t.mul(self.number, *[t.repeated(factor, count) for factor, count in self.factors.items()])

    @property
    def atoms(self) -> list[Term]:
        return atoms_of(self.factors)


NOTHING, UNIT = Ratio(0), Ratio(1)


def product(ratios: Iterable[Ratio]) -> Ratio:
    return math.prod(ratios, start=UNIT)


def common_part(ratios: Sequence[Ratio]) -> Ratio:
    """What leaves a polynomial when it is taken out of each. It may be 0, so nothing is ever divided by it."""
    factors = dict.fromkeys(factor for ratio in ratios for factor in ratio.factors)
    least = {factor: min(ratio.factors.get(factor, 0) for ratio in ratios) for factor in factors}
    return Ratio(1, {factor: count for factor, count in least.items() if count})


def total(ratios: Iterable[Ratio]) -> Ratio:
    present = [ratio for ratio in ratios if ratio.number]
    if len(present) < 2:
        return present[0] if present else NOTHING
    common = common_part(present)
    rests = [ratio * common**-1 for ratio in present]
    if all(sum(rest.factors.values()) <= 1 for rest in rests):
        return common * factored(t.add(*[rest.term for rest in rests]))
    ring = Ring(factor for rest in rests for factor in rest.factors)
    return common * ring.factor(sum(ring.expand(rest) for rest in rests))


@lru_cache(maxsize=50_000)
def factored(polynomial: Term) -> Ratio:
    number, rest = t.primitive(polynomial)
    if rest.op == "mul":
        return Ratio(number) * product(map(factored, rest.args))
    if rest.op == "add" and any(arg.op == "mul" for arg in rest.args):
        ring = Ring([rest])
        return Ratio(number) * ring.factor(ring.of(rest))
    return Ratio(number, {} if rest is t.ONE else {rest: 1})


def atoms_of(polynomials: Iterable[Term]) -> list[Term]:
    found: dict[Term, None] = {}
    for term in polynomials:
        if term.op in ("add", "mul"):
            found.update(dict.fromkeys(atoms_of(term.args)))
        elif term.op != "const":
            found[term] = None
    return list(found)


def by_powers(polynomial: Term, atom: Term) -> dict[int, Term]:
    """The coefficient of each power of an atom, in a polynomial that is multiplied out."""
    parts, constant = t.linear(polynomial)
    found: dict[int, list[Term]] = {0: [t.const(constant)]}
    for monomial, number in parts.items():
        factors = monomial.args if monomial.op == "mul" else (monomial,)
        others = [factor for factor in factors if factor is not atom]
        found.setdefault(len(factors) - len(others), []).append(t.mul(number, *others))
    return {count: t.add(*terms) for count, terms in found.items()}


def replaced(ratio: Ratio, atom: Term, value: Ratio) -> Ratio:
    """The ratio with an atom replaced by what it is known to equal."""
    result = Ratio(ratio.number)
    for factor, count in ratio.factors.items():
        new = Ratio(1, {factor: 1})
        if atom in atoms_of([factor]):
            new = total(factored(part) * value**degree for degree, part in by_powers(factor, atom).items())
        result *= new**count if new.number or count > 0 else Ratio(1, {factor: count})
    return result


def monomials(ratio: Ratio) -> dict[Term, Rational]:
    """A ratio with no negative power, multiplied out."""
    ring = Ring(ratio.factors)
    parts, constant = t.linear(ring.term(ring.expand(ratio)))
    return {**parts, t.ONE: constant} if constant else parts


class Ring:
    """The polynomials in the atoms of some terms."""

    def __init__(self, polynomials: Iterable[Term]) -> None:
        self._atoms = atoms_of(polynomials)
        self._ring = fmpq_mpoly_ctx.get(("x", max(len(self._atoms), 1)), "lex")
        self._known: dict[Term, Any] = dict(zip(self._atoms, self._ring.gens(), strict=False))

    def of(self, term: Term) -> Any:
        if term not in self._known:
            if term.op == "mul":
                self._known[term] = math.prod(map(self.of, term.args))
            else:
                parts, constant = t.linear(term)
                self._known[term] = sum(
                    (self.of(p) * self._number(c) for p, c in parts.items()), self._number(constant)
                )
        return self._known[term]

    def expand(self, ratio: Ratio) -> Any:
        result = self._number(ratio.number)
        for factor, count in ratio.factors.items():
            for _ in range(count):
                result = result * self.of(factor)
                if len(result) > _MOST_MONOMIALS:
                    raise Unsupported("a polynomial has too many terms")
        return result

    def term(self, polynomial: Any) -> Term:
        return t.add(
            *[
                t.mul(_fraction(number), *[a for a, k in zip(self._atoms, powers, strict=False) for _ in range(k)])
                for powers, number in polynomial.terms()
            ]
        )

    def factor(self, polynomial: Any) -> Ratio:
        if polynomial.is_zero():
            return NOTHING
        number, factors = polynomial.factor()
        result = Ratio(_fraction(number))
        for factor, count in factors:
            content, rest = t.primitive(self.term(factor))
            result *= Ratio(content, {rest: 1}) ** int(count)
        return result

    def _number(self, number: Rational) -> Any:
        return self._ring.constant(fmpq(number.numerator, number.denominator))


def _fraction(number: Any) -> Fraction:
    return Fraction(int(number.p), int(number.q))
