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
from markov.extend import Approximation, Exact, from_symbolic, is_symbolic, tidy

Number: TypeAlias = Any  # an int, a Fraction or a Factored
Powers: TypeAlias = dict[int, int]

_SPARE_VARIABLES = 8  # for values such as exp(-x), each of which counts as one more variable
_MOST_VARIABLES = 1000
_MOST_TERMS = 100_000
_MOST_FACTORED_TERMS = 2000
_FACTORING_WORK = 300  # a term costs about this many times more to factor than to multiply
MOST_WORK = 400_000_000
PRIME = 2**61 - 1


class NotRational(InputError):
    """A value has no exact form, so only the numeric level can check it."""


class Irrational(NotRational):
    """A value is exact, but no fraction."""


class Rationals:
    def lift(self, value: Exact) -> Number:
        if is_symbolic(value := tidy(value)) and value.free_symbols:
            raise InputError(f"{value} has a SymPy symbol written into it; declare a parameter in its place.")
        if is_symbolic(value) or isinstance(value, Approximation):
            raise Irrational("a value uses exp, log or a fractional power; check at the numeric level.")
        return Fraction(value)

    def total(self, terms: Iterable[Number]) -> Number:
        return sum(terms, Fraction(0))

    def equal(self, left: Sequence[Number], right: Sequence[Number]) -> bool:
        """Whether two sums are the same."""
        return bool(sum(left) == sum(right))

    def exact(self, number: Number) -> Exact:
        return tidy(number)


class Reals(Rationals):
    """For the numeric level: an irrational number is a fraction that has its first 60 digits."""

    def lift(self, value: Exact) -> Number:
        if is_symbolic(value := tidy(value)) and not value.free_symbols:
            value = from_symbolic(value)
        return Fraction(value) if isinstance(value, Approximation) else super().lift(value)


class Functions(Rationals):
    """Rational functions of the symbols. `names` maps a symbol to the value that it stands for in print.

    Any other value, such as exp(x) or 2**x, is one more variable, and a root is one that knows its power. That can
    miss an identity, but never finds a false one. With `roots_only`, all but roots are refused.
    """

    def __init__(
        self, symbols: int, names: Mapping[Any, Exact], most_work: int = MOST_WORK, *, roots_only: bool = False
    ) -> None:
        self._ring = flint.fmpz_mpoly_ctx.get(("x", symbols + _SPARE_VARIABLES), "lex")
        self._names, self._work, self._roots_only = names, most_work, roots_only
        self._roots: list[tuple[int, int, Factored]] = []  # a variable, a degree, and the variable to that power
        self.typical: Mapping[Any, Exact] = {}  # values of the symbols, at which printed factors are positive
        self._atoms: list[Any] = []
        self._factors: list[Any] = []
        self._numbers: dict[str, int] = {}
        self._lifted: dict[Any, Factored] = {}
        self._sums: dict[Any, Factored] = {}
        self._zeros: dict[Any, bool] = {}
        self._point = random.Random(0).sample(range(PRIME), _MOST_VARIABLES + symbols)
        self._samples: dict[int, Any] = {}

    def lift(self, value: Exact) -> Factored:
        if type(value) is Factored:
            return value
        if type(value) is Approximation:
            value = value.source.symbolic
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
                self._samples[factor] = flint.nmod(
                    int(self._factors[factor](*self._point[: self._ring.nvars()])), PRIME
                )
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
        if exponent != 1 and (parts := _split_power(base, exponent)):
            return math.prod((self.lift(b**e) ** power for b, e, power in parts), start=self.lift(1))
        whole = exponent.as_coeff_Mul(rational=True)[0].p
        if whole != 1:  # exp(-2 x) is a power of exp(x)
            return self.lift(base ** (exponent / whole)) ** int(whole)
        is_root = exponent.is_Rational and exponent != 1
        if self._roots_only and not is_root:
            raise NotRational(f"{value} is neither a fraction nor a root; check at the numeric level.")
        radicand = self.lift(base) if is_root else None
        atom = self._atom(value)
        if radicand and radicand.scale.q == 1 and min(radicand.powers.values(), default=0) >= 0:
            self._roots.append((len(self._atoms) - 1, int(exponent.q), radicand))
        return atom

    def _atom(self, value: Any) -> Factored:
        if len(self._atoms) == self._ring.nvars():
            if 2 * len(self._atoms) > len(self._point):
                raise LimitError("too many terms are not rational functions of the symbols; check at the exact level.")
            self._ring = flint.fmpz_mpoly_ctx.get(("x", 2 * len(self._atoms)), "lex")
            self._factors = [factor.project_to_context(self._ring) for factor in self._factors]
        self._atoms.append(value)
        return Factored(self, flint.fmpq(1), {self._number(self._ring.gen(len(self._atoms) - 1)): 1})

    def _reduced(self, polynomial: Any) -> Any:
        """With each root's power in its place. An outer root is younger than those under it."""
        for variable, degree, radicand in reversed(self._roots):
            if polynomial.degrees()[variable] >= degree:
                factors = (self._factors[factor] ** power for factor, power in radicand.powers.items())
                inside, terms = math.prod(factors, start=self._ring.constant(radicand.scale.p)), polynomial.terms()
                self._spend(_FACTORING_WORK * len(polynomial))
                polynomial = self._ring.constant(0)
                for powers, coefficient in terms:
                    times, rest = divmod(powers[variable], degree)
                    term = {(*powers[:variable], rest, *powers[variable + 1 :]): coefficient}
                    polynomial += self._ring.from_dict(term) * inside**times
        return polynomial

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
        return self._reduced(result), below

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


def _split_power(base: Any, exponent: Any) -> list[tuple[Any, Any, int]]:
    """A power of a positive number as a product of simpler ones, (base ** exponent) ** power. Empty if it is simple."""
    import sympy

    if exponent.is_Integer or not base.is_positive:
        return []
    if (spread := exponent.expand()).is_Add:
        return [(base, part, 1) for part in spread.args]
    if base.is_Rational:
        primes = sympy.factorrat(base, limit=2**16)
        return [] if primes == {base: 1} else [(sympy.Integer(p), exponent, int(n)) for p, n in primes.items()]
    if base.is_Mul and all(part.is_positive for part in base.args):
        return [(part, exponent, 1) for part in base.args]
    return (
        [(base.base, exponent, int(base.exp))] if base.is_Pow and base.exp.is_Integer and base.base.is_positive else []
    )


def ball(value: Any) -> Any:
    """An interval of Arb's that holds an exact value."""
    if isinstance(value, flint.arb):
        if not value.is_finite():
            raise ArithmeticError("a divisor may be 0")
        return value
    if type(value) is int:
        return flint.arb(value)
    number = Reals().lift(value)
    middle = flint.arb(flint.fmpq(number.numerator, number.denominator))
    return middle if type(tidy(value)) in (int, bool, Fraction) else middle * flint.arb(1, 2.0**-190)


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
