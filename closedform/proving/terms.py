"""The prover's own formulas: shared, immutable, and put in a standard form as they are made.

Every operation is total, so rewriting needs no side conditions: 1/0 is 0, 0**0 is 1, any other power of 0 is 0, and an
array has some value at every position. That nothing of the kind happens in the model is proved apart.

Beside arithmetic and logic there are these nodes:

    lam(body)            a function of one whole number, whose variable is `bound(height of the lam)`
    sum, prod, all       (low, stop, lam): a fold over low <= i < stop
    psum(lam, x)         S(x), where S(0) = 0 and S(i+1) = S(i) + body(i) for every whole i
    pprod(lam, x)        P(x), where P(0) = 1 and P(i+1) = P(i) * body(i) if body(i) > 0, else P(i); so P is positive
    pick                 the same as `ite`, where the condition says which cell of a changed array is read
"""

from __future__ import annotations

import itertools
import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any, TypeAlias
from weakref import WeakValueDictionary

Rational: TypeAlias = int | Fraction
FOLDS = ("sum", "prod", "all")

_TERMS: WeakValueDictionary[Any, Term] = WeakValueDictionary()
_SERIAL = itertools.count()
_MOST_PRODUCTS = 3000  # of monomials, in one multiplication
_MOST_MULTIPLIED = 8  # a power up to here is written as a product


class Unsupported(Exception):
    """The prover does not understand something, or has run out of means. The verdict is then `unknown`."""


class Term:
    """Equal terms are one object. `free` holds the variables, and `kinds` the operations that occur inside."""

    __slots__ = ("__weakref__", "args", "data", "free", "height", "key", "kinds", "op", "sort")
    op: str
    args: tuple[Term, ...]
    data: Any
    sort: str  # int, real or bool
    free: frozenset[Term]
    kinds: frozenset[str]
    height: int
    key: int  # orders terms, in the same way in every run

    def __add__(self, other: Term | Rational) -> Term:
        return add(self, other)

    def __sub__(self, other: Term | Rational) -> Term:
        return add(self, scale(-1, lift(other)))

    def __mul__(self, other: Term | Rational) -> Term:
        return mul(self, other)

    def __neg__(self) -> Term:
        return scale(-1, self)

    def __bool__(self) -> bool:
        return True


def node(op: str, args: tuple[Term, ...], data: Any, sort: str) -> Term:
    if (term := _TERMS.get((op, args, data, sort))) is None:
        term = _TERMS[op, args, data, sort] = Term()
        term.op, term.args, term.data, term.sort = op, args, data, sort
        term.key = hash((zlib.crc32(f"{op}{data}".encode()), *[arg.key for arg in args]))
        term.kinds = frozenset([op]).union(*[arg.kinds for arg in args])
        term.free = frozenset([term] if op == "var" else ()).union(*[arg.free for arg in args])
        term.height = max([arg.height for arg in args], default=0)
        if op == "lam":
            term.height, term.free = data, term.free - {bound(data)}
    return term


def _tidy(value: Rational) -> Rational:
    return value.numerator if value.denominator == 1 else value


def const(value: Rational) -> Term:
    return node("const", (), _tidy(value), "int" if value.denominator == 1 else "real")


def lift(value: Term | Rational) -> Term:
    return value if isinstance(value, Term) else const(value)


def var(role: str, name: Any, sort: str = "int") -> Term:
    """`role` keeps the user's names apart from the prover's: parameter, state, local, bound or scratch."""
    return node("var", (), (role, name), sort)


def bound(height: int) -> Term:
    return var("bound", height)


def app(role: str, name: str, sort: str, *args: Term) -> Term:
    """A function about which only assumptions speak. `role` is state, table, function or tail."""
    return node("app", args, (role, name), sort) if args else var(role, name, sort)


ZERO, ONE = const(0), const(1)
TRUE, FALSE = node("truth", (), True, "bool"), node("truth", (), False, "bool")
EULER = var("constant", "e", "real")


def linear(term: Term) -> tuple[dict[Term, Rational], Rational]:
    """The coefficient of each monomial, and the constant."""
    if term.op == "const":
        return {}, term.data
    return (dict(zip(term.args, term.data[0], strict=True)), term.data[1]) if term.op == "add" else ({term: 1}, 0)


def combination(parts: Mapping[Term, Rational], constant: Rational = 0) -> Term:
    args = tuple(sorted([part for part, factor in parts.items() if factor], key=lambda part: part.key))
    if not args:
        return const(constant)
    if len(args) == 1 and parts[args[0]] == 1 and not constant:
        return args[0]
    factors = tuple([_tidy(parts[arg]) for arg in args])
    whole = all(number.denominator == 1 for number in (constant, *factors)) and all(a.sort == "int" for a in args)
    return node("add", args, (factors, _tidy(constant)), "int" if whole else "real")


def add(*terms: Term | Rational) -> Term:
    total: dict[Term, Rational] = {}
    constant: Rational = 0
    for term in terms:
        parts, offset = linear(term) if isinstance(term, Term) else ({}, term)
        constant += offset
        for part, factor in parts.items():
            total[part] = total.get(part, 0) + factor
    return combination(total, constant)


def scale(factor: Rational, term: Term) -> Term:
    if factor == 1:
        return term
    parts, constant = linear(term)
    return combination({part: factor * own for part, own in parts.items()}, factor * constant)


def primitive(term: Term) -> tuple[Rational, Term]:
    """A number and a term whose product this is. The term has coprime whole coefficients, the first positive."""
    if term.op == "const":
        return term.data, ONE
    if term.op != "add":
        return 1, term
    numbers = [*term.data[0], term.data[1]]
    content = Fraction(math.gcd(*[n.numerator for n in numbers]), math.lcm(*[n.denominator for n in numbers]))
    content = content if numbers[0] > 0 else -content
    return _tidy(content), scale(_tidy(1 / content), term)


def mul(*terms: Term | Rational) -> Term:
    """A product of whole numbers is multiplied out, so that linear arithmetic sees its monomials."""
    number: Rational = 1
    factors: list[Term] = []
    for term in terms:
        content, rest = primitive(term) if isinstance(term, Term) else (term, ONE)
        number *= content
        factors += rest.args if rest.op == "mul" else () if rest is ONE else (rest,)
    if not number or len(factors) < 2:
        return scale(number, factors[0]) if number and factors else const(number)
    whole = all(factor.sort == "int" for factor in factors)
    if whole and (sums := [factor for factor in factors if factor.op == "add"]):
        return reduce(_multiplied_out, sums, mul(number, *[factor for factor in factors if factor.op != "add"]))
    return scale(number, node("mul", tuple(sorted(factors, key=lambda f: f.key)), None, "int" if whole else "real"))


def _multiplied_out(a: Term, b: Term) -> Term:
    left, right = ([*parts.items(), (ONE, constant)] for parts, constant in (linear(a), linear(b)))
    if len(left) * len(right) > _MOST_PRODUCTS:
        raise Unsupported("a polynomial has too many terms")
    return add(*[mul(c * d, x, y) for x, c in left for y, d in right])


def inv(term: Term) -> Term:
    content, rest = primitive(term)
    if rest is ONE:
        return const(1 / Fraction(content) if content else 0)
    factors = rest.args if rest.op == "mul" else (rest,)
    return mul(
        1 / Fraction(content), *[f.args[0] if f.op == "inv" else node("inv", (f,), None, "real") for f in factors]
    )


def repeated(base: Term, count: int) -> Term:
    if abs(count) > 400:
        raise Unsupported("a power has too high an exponent")
    return mul(*[base if count > 0 else inv(base)] * abs(count))


def power(base: Term, exponent: Term) -> Term:
    """A negative number to a power that is not whole counts as 1."""
    if exponent.op == "const" and exponent.sort == "int" and (abs(exponent.data) <= _MOST_MULTIPLIED or not base.free):
        return repeated(base, exponent.data)
    return ONE if base is ONE else node("pow", (base, exponent), None, "real")


def floor(term: Term) -> Term:
    if term.op == "const":
        return const(math.floor(term.data))
    return term if term.sort == "int" else node("floor", (term,), None, "int")


def mod(a: Term, b: Term) -> Term:
    if a.sort == b.sort == "int" and (b.op != "const" or (b.data > 1 and a.op != "const")):
        return node("mod", (a, b), None, "int")
    return a - b * floor(a * inv(b))


def ite(condition: Term, then: Term, otherwise: Term, op: str = "ite") -> Term:
    if condition.op == "truth" or then is otherwise:
        return otherwise if condition is FALSE else then
    if then.sort == "bool":
        return either(both(condition, then), both(negation(condition), otherwise))
    if condition.op == "not":
        condition, then, otherwise = condition.args[0], otherwise, then
    return node(op, (condition, then, otherwise), None, "int" if then.sort == otherwise.sort == "int" else "real")


def pick(condition: Term, then: Term, otherwise: Term) -> Term:
    return ite(condition, then, otherwise, "pick")


def is_minimum(term: Term) -> bool:
    """Whether an `ite` takes the lesser of its two sides."""
    test, a, b = term.args
    return test in (le(a, b), lt(a, b))


def indicator(condition: Term) -> Term:
    return ite(condition, ONE, ZERO)


def le(a: Term | Rational, b: Term | Rational) -> Term:
    content, rest = primitive(lift(a) - b)
    if rest is ONE:
        return TRUE if content <= 0 else FALSE
    parts, constant = linear(rest)
    if rest.sort != "int":
        return node("le", (rest if content > 0 else -rest,), None, "bool")
    divisor = math.gcd(*map(int, parts.values()))  # rest >= 0 is the negation of rest + 1 <= 0
    constant = -(-(constant + (content < 0)) // divisor)
    test = node("le", (combination({part: c // divisor for part, c in parts.items()}, constant),), None, "bool")
    return test if content > 0 else negation(test)


def lt(a: Term | Rational, b: Term | Rational) -> Term:
    return negation(le(b, a))


def eq(a: Term | Rational, b: Term | Rational) -> Term:
    content, rest = primitive(lift(a) - b)
    return (FALSE if content else TRUE) if rest is ONE else node("eq", (rest,), None, "bool")


def ne(a: Term | Rational, b: Term | Rational) -> Term:
    return negation(eq(a, b))


def within(low: Term | Rational, point: Term, stop: Term) -> Term:
    return both(le(low, point), lt(point, stop))


def negation(term: Term) -> Term:
    if term.op in ("and", "or"):
        return _joined("or" if term.op == "and" else "and", map(negation, term.args))
    if term.op == "truth":
        return FALSE if term.data else TRUE
    return term.args[0] if term.op == "not" else node("not", (term,), None, "bool")


def both(*terms: Term) -> Term:
    return _joined("and", terms)


def either(*terms: Term) -> Term:
    return _joined("or", terms)


def implies(premise: Term, conclusion: Term) -> Term:
    return either(negation(premise), conclusion)


def _joined(op: str, terms: Iterable[Term]) -> Term:
    neutral, decisive = (TRUE, FALSE) if op == "and" else (FALSE, TRUE)
    args = {part: None for term in terms for part in (term.args if term.op == op else (term,)) if part is not neutral}
    if decisive in args or any(arg.op == "not" and arg.args[0] in args for arg in args):
        return decisive
    return node(op, tuple(args), None, "bool") if len(args) > 1 else next(iter(args), neutral)


def conjuncts(term: Term) -> tuple[Term, ...]:
    return term.args if term.op == "and" else () if term is TRUE else (term,)


def scratch() -> Term:
    """A variable that occurs nowhere else."""
    return var("scratch", next(_SERIAL))


def close(index: Term, body: Term) -> Term:
    height = body.height + 1
    return node("lam", (substitute(body, {index: bound(height)}),), height, body.sort)


@lru_cache(maxsize=200_000)
def at(function: Term, point: Term) -> Term:
    return substitute(function.args[0], {bound(function.data): point})


def fold(op: str, low: Term, stop: Term, function: Term) -> Term:
    neutral = {"sum": ZERO, "prod": ONE, "all": TRUE}[op]
    if function.args[0] is neutral or ((count := stop - low).op == "const" and count.data <= 0):
        return neutral
    return node(op, (low, stop, function), None, "real" if op == "prod" else function.sort)


def over(op: str, low: Term, stop: Term, body: Callable[[Term], Term]) -> Term:
    index = scratch()
    return fold(op, low, stop, close(index, body(index)))


def prefix(op: str, function: Term, point: Term) -> Term:
    if point is ZERO:
        return ZERO if op == "psum" else ONE
    return node(op, (function, point), None, function.sort if op == "psum" else "real")


def step(term: Term, point: Term) -> Term:
    """What a psum gains from `point` to the next, or the factor by which a pprod grows."""
    body = at(term.args[0], point)
    return body if term.op == "psum" else ite(lt(0, body), body, ONE)


_MAKERS: dict[str, Callable[..., Term]] = {
    "mul": mul,
    "inv": inv,
    "pow": power,
    "floor": floor,
    "mod": mod,
    "ite": ite,
    "pick": pick,
    "le": lambda term: le(term, 0),
    "eq": lambda term: eq(term, 0),
    "not": negation,
    "and": both,
    "or": either,
}


def remade(term: Term, args: list[Term]) -> Term:
    """The same operation on other arguments."""
    if term.op == "add":
        return add(term.data[1], *map(scale, term.data[0], args))
    if term.op == "app":
        return node("app", tuple(args), term.data, term.sort)
    if term.op in FOLDS:
        return fold(term.op, *args)
    return prefix(term.op, *args) if term.op in ("psum", "pprod") else _MAKERS[term.op](*args)


def rewrite(term: Term, rule: Callable[[Term], Term | None]) -> Term:
    """Replace each outermost part for which `rule` gives a term, and put the rest in standard form again."""
    done: dict[Term, Term] = {}

    def visit(part: Term) -> Term:
        if (result := done.get(part) or rule(part)) is None:
            if part.op == "lam":
                index = scratch()
                result = close(index, visit(substitute(part.args[0], {bound(part.data): index})))
            else:
                result = remade(part, [visit(arg) for arg in part.args]) if part.args else part
        done[part] = result
        return result

    return visit(term)


def substitute(term: Term, changes: Mapping[Term, Term]) -> Term:
    """Replace variables, or any parts that hold one."""
    needles = frozenset().union(*[old.free for old in changes])
    return rewrite(term, lambda part: part if needles.isdisjoint(part.free) else changes.get(part))


def parts(*roots: Term, inside: bool = True) -> Iterator[Term]:
    """Each part once, parents first. Without `inside`, the bodies of functions are left out."""
    seen: set[Term] = set()
    pending = list(reversed(roots))
    while pending:
        if (term := pending.pop()) not in seen:
            seen.add(term)
            yield term
            if inside or term.op != "lam":
                pending += reversed(term.args)


def solved(difference: Term, unknown: Term) -> Term | None:
    """The value of `unknown` at which the difference is 0, if it occurs just once. A whole unknown stays whole."""
    coefficient = linear(difference)[0].get(unknown)
    if not coefficient:
        return None
    value = unknown - scale(_tidy(1 / Fraction(coefficient)), difference)
    if unknown.sort == "int" != value.sort or (unknown.free <= value.free and unknown in parts(value)):
        return None
    return value
