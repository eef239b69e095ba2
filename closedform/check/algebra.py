"""The numbers that identities are decided in: fractions, and rational functions kept as products of polynomials.

A product form is a long product of short polynomials. Kept that way, the terms of a balance equation share nearly
all their factors, and FLINT expands only what is left.
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import flint

from markov import InputError, LimitError
from markov.extend import Exact, is_symbolic, tidy

Number: TypeAlias = Any  # an int, a Fraction or a Factored
Powers: TypeAlias = dict[int, int]

_SPARE_VARIABLES = 8  # for values such as exp(-x), each of which counts as one more variable
_MOST_TERMS = 100_000
_MOST_FACTORED_TERMS = 2000
_FACTORING_WORK = 300  # a term costs about this many times more to factor than to multiply
MOST_WORK = 400_000_000
PRIME = 2**61 - 1


class NotRational(InputError):
    """A value has no exact form, so only the numeric level can check it."""


class Rationals:
    def lift(self, value: Exact) -> Number:
        if is_symbolic(value := tidy(value)):
            raise NotRational(f"{value} is not a rational number; check at the numeric level.")
        return Fraction(value)

    def total(self, terms: Iterable[Number]) -> Number:
        return sum(terms, Fraction(0))

    def equal(self, left: Sequence[Number], right: Sequence[Number]) -> bool:
        """Whether two sums are the same."""
        return bool(sum(left) == sum(right))

    def exact(self, number: Number) -> Exact:
        return tidy(number)


class Functions(Rationals):
    """Rational functions of the symbols. `names` maps a symbol to the value that it stands for in print."""

    def __init__(self, symbols: int, names: Mapping[Any, Exact], most_work: int = MOST_WORK) -> None:
        self._ring = flint.fmpz_mpoly_ctx.get(("x", symbols + _SPARE_VARIABLES), "lex")
        self._names, self._work = names, most_work
        self.typical: Mapping[Any, Exact] = {}  # values of the symbols, at which printed factors are positive
        self._atoms: list[Any] = []
        self._factors: list[Any] = []
        self._numbers: dict[str, int] = {}
        self._lifted: dict[Any, Factored] = {}
        self._sums: dict[Any, Factored] = {}
        self._zeros: dict[Any, bool] = {}
        self._point = random.Random(0).sample(range(PRIME), self._ring.nvars())
        self._samples: dict[int, Any] = {}

    def lift(self, value: Exact) -> Factored:
        if type(value) is Factored:
            return value
        if (known := self._lifted.get(value)) is None:
            known = self._lifted[value] = self._convert(tidy(value))
        return known

    def total(self, terms: Iterable[Number]) -> Factored:
        parts = [part for part in map(self.lift, terms) if part.scale]
        if len(parts) < 2:
            return parts[0] if parts else self.lift(0)
        common, rest = _split(parts)
        if (known := self._sums.get(rest)) is None:
            known = self._sums[rest] = self._factor(*self._expand(rest))
        return known * Factored(self, flint.fmpq(1), common)

    def equal(self, left: Sequence[Number], right: Sequence[Number]) -> bool:
        parts = [part for part in (*map(self.lift, left), *(-self.lift(term) for term in right)) if part.scale]
        if len(parts) < 2:
            return not parts
        rest = _split(parts)[1]
        if (known := self._zeros.get(rest)) is None:
            known = self._zeros[rest] = self._expand(rest)[0].is_zero()
        return known

    def exact(self, number: Number, *, named: bool = True) -> Exact:
        """As a SymPy product, in which a factor that has a name goes by it."""
        import sympy

        rest, parts = self.lift(number), []
        typical = {symbol: sympy.Rational(value) for symbol, value in self.typical.items()}
        for name, value in self._names.items() if named else ():
            meaning = self.lift(value)
            if list(meaning.powers.values()) == [1] and (power := rest.powers.get(next(iter(meaning.powers)))):
                rest /= meaning**power
                parts.append(name**power)
        scale = sympy.Rational(int(rest.scale.p), int(rest.scale.q))
        for factor, power in rest.powers.items():
            polynomial = self._factors[factor]
            self._spend(2000 * len(polynomial))
            terms = [
                sympy.Mul(int(c), *(atom ** int(p) for atom, p in zip(self._atoms, exponents, strict=False) if p))
                for exponents, c in polynomial.terms()
            ]
            sign = -1 if sympy.Add(*terms).xreplace(typical).is_negative else 1  # 1 - p reads better than p - 1
            scale *= sign ** abs(power)
            parts.append(sympy.Add(*[sign * term for term in terms]) ** power)
        return tidy(sympy.Mul(scale, *parts))

    def is_negative(self, number: Factored, point: Mapping[Any, Exact]) -> bool:
        if not all(atom in point for atom in self._atoms):
            value = self.exact(number, named=False)
            return bool(value.subs(point).is_negative if is_symbolic(value) else value < 0)
        values = [flint.fmpq(point[atom].numerator, point[atom].denominator) for atom in self._atoms]
        values += [flint.fmpq(0)] * (self._ring.nvars() - len(values))
        ring, sign = flint.fmpq_mpoly_ctx.get(self._ring.names(), "lex"), number.scale
        for factor, power in number.powers.items():
            sign *= ring.from_dict(self._factors[factor].to_dict())(*values) ** (2 - power % 2)
        return bool(sign < 0)

    def sample(self, number: Factored) -> Any:
        """The value modulo `PRIME` at one fixed, random point."""
        value = flint.nmod(int(number.scale.p), PRIME) / int(number.scale.q)
        for factor, power in number.powers.items():
            if factor not in self._samples:
                self._samples[factor] = flint.nmod(int(self._factors[factor](*self._point)), PRIME)
            value *= self._samples[factor] ** power
        return value

    def _convert(self, value: Exact) -> Factored:
        if not is_symbolic(value):
            return Factored(self, flint.fmpq(value.numerator, value.denominator), {})
        if value.is_Add:
            return self.total(value.args)
        if value.is_Mul:
            return math.prod(map(self.lift, value.args), start=self.lift(1))
        if value.is_Function and (expanded := value.rewrite("gamma").expand(func=True)) != value:
            return self.lift(expanded)  # binomials and factorials of a symbol share one gamma function
        base, exponent = value.as_base_exp()
        whole = exponent.as_coeff_Mul(rational=True)[0].p
        if whole != 1:  # exp(-2 x) is a power of exp(x)
            return self.lift(base ** (exponent / whole)) ** int(whole)
        if len(self._atoms) == self._ring.nvars():
            raise LimitError("too many terms are not rational functions of the symbols; check at the numeric level.")
        self._atoms.append(value)
        return Factored(self, flint.fmpq(1), {self._number(self._ring.gen(len(self._atoms) - 1)): 1})

    def _expand(self, terms: Iterable[tuple[Any, Iterable[tuple[int, int]]]]) -> tuple[Any, int]:
        """A sum as an integer polynomial over a whole number."""
        below, result = math.lcm(*(int(scale.q) for scale, _ in terms)), self._ring.constant(0)
        for scale, powers in terms:
            product = self._ring.constant((scale * below).p)
            for factor, power in powers:
                for _ in range(power):
                    self._spend(20 + len(product) * len(self._factors[factor]))
                    product *= self._factors[factor]
            result += product
        if len(result) > _MOST_TERMS:
            raise _too_large()
        return result, below

    def _factor(self, polynomial: Any, below: int) -> Factored:
        self._spend(_FACTORING_WORK * (10 + len(polynomial)))
        if len(polynomial) <= _MOST_FACTORED_TERMS:
            content, factors = polynomial.factor()
        else:  # a factor need not be irreducible for equality to be decided rightly
            content, factors = 1, [(polynomial, 1)]
        return Factored(self, flint.fmpq(content, below), {self._number(f): int(power) for f, power in factors})

    def _number(self, polynomial: Any) -> int:
        number = self._numbers.setdefault(str(polynomial), len(self._factors))
        if number == len(self._factors):
            self._factors.append(polynomial)
        return number

    def _spend(self, work: int) -> None:
        self._work -= work
        if self._work < 0:
            raise _too_large()


class Factored:
    """A rational `scale` times powers of the field's numbered polynomials."""

    __slots__ = ("field", "powers", "scale")

    def __init__(self, field: Functions, scale: Any, powers: Powers) -> None:
        self.field, self.scale, self.powers = field, scale, powers if scale else {}

    def __bool__(self) -> bool:
        return bool(self.scale)

    def __eq__(self, other: object) -> bool:
        return self.field.equal([self], [other])

    def __neg__(self) -> Factored:
        return Factored(self.field, -self.scale, self.powers)

    def __add__(self, other: Number) -> Factored:
        return self.field.total([self, other])

    def __sub__(self, other: Number) -> Factored:
        return self.field.total([self, -other])

    def __rsub__(self, other: Number) -> Factored:
        return self.field.total([other, -self])

    def __mul__(self, other: Number) -> Factored:
        factor, powers = self.field.lift(other), dict(self.powers)
        for number, power in factor.powers.items():
            if power := power + powers.pop(number, 0):
                powers[number] = power
        return Factored(self.field, self.scale * factor.scale, powers)

    def __pow__(self, exponent: int) -> Factored:
        powers = {number: power * exponent for number, power in self.powers.items() if exponent}
        return Factored(self.field, self.scale ** int(exponent), powers)

    def __truediv__(self, other: Number) -> Factored:
        return self * self.field.lift(other) ** -1

    def __rtruediv__(self, other: Number) -> Factored:
        return self.field.lift(other) / self

    __radd__ = __add__
    __rmul__ = __mul__


def _split(parts: Sequence[Factored]) -> tuple[Powers, tuple[Any, ...]]:
    """The greatest common factor of some terms, and each term's scale and powers without it."""
    common, rests = dict(parts[0].powers), []
    for part in parts[1:]:
        for number, _ in part.powers.items() ^ common.items():
            common[number] = min(common.get(number, 0), part.powers.get(number, 0))
    common = {number: power for number, power in common.items() if power}
    for part in parts:
        numbers = sorted({number for number, _ in part.powers.items() ^ common.items()})
        rests.append((part.scale, tuple([(n, part.powers.get(n, 0) - common.get(n, 0)) for n in numbers])))
    return common, tuple(rests)


def _too_large() -> LimitError:
    return LimitError(
        "the polynomials are too large to decide this symbolically. Use a smaller size, keep some parameters fixed, "
        "or check at the exact level."
    )
