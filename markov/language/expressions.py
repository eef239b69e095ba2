"""Expressions over parameters and the state. They are data: nothing is evaluated until a model is built."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Iterator
from typing import Any, NoReturn, SupportsFloat, TypeAlias, Union

from markov.arithmetic.operators import Op
from markov.arithmetic.values import exact_number, looks_rounded
from markov.errors import InputError, unknown

Operand: TypeAlias = Union["Expr", SupportsFloat, str]  # text is a number such as "2/3", or a name
Typed: TypeAlias = tuple["Expr", str]  # with bool, int or double

_ASSOCIATIVE = frozenset({"add", "mul", "and", "or"})
_NO_TRUTH = (
    "an expression has no truth value until the model runs, so Python cannot branch on it. Write (a) & (b) for 'and', "
    "(a) | (b) for 'or', ~(a) for 'not', (1 < x) & (x < 3) for '1 < x < 3', (x == 1) | (x == 2) for 'x in (1, 2)', "
    "where(condition, a, b) for 'if', and minimum(a, b) or maximum(a, b) for min and max. Keep the parentheses: & "
    "binds tighter than < and ==."
)


class Expr:
    """A number, truth value or name that may depend on parameters and on the state. Combine them with operators."""

    __slots__ = ("args", "data", "names", "op")
    __array_ufunc__ = None  # makes NumPy scalars defer to the operators below

    def __init__(self, op: Op, *args: Expr, data: Any = None, names: tuple[str, ...] | None = None) -> None:
        self.op = op
        self.args = args
        self.data = data
        self.names = names  # a named value is stored as its position in this list

    def __add__(self, other: Operand) -> Expr:
        return apply("add", self, other)

    def __radd__(self, other: Operand) -> Expr:
        return apply("add", other, self)

    def __sub__(self, other: Operand) -> Expr:
        return apply("add", self, apply("neg", other))

    def __rsub__(self, other: Operand) -> Expr:
        return apply("add", other, -self)

    def __mul__(self, other: Operand) -> Expr:
        return apply("mul", self, other)

    def __rmul__(self, other: Operand) -> Expr:
        return apply("mul", other, self)

    def __truediv__(self, other: Operand) -> Expr:
        return apply("div", self, other)

    def __rtruediv__(self, other: Operand) -> Expr:
        return apply("div", other, self)

    def __floordiv__(self, other: Operand) -> Expr:
        return apply("floordiv", self, other)

    def __rfloordiv__(self, other: Operand) -> Expr:
        return apply("floordiv", other, self)

    def __mod__(self, other: Operand) -> Expr:
        return apply("mod", self, other)

    def __rmod__(self, other: Operand) -> Expr:
        return apply("mod", other, self)

    def __pow__(self, other: Operand) -> Expr:
        return apply("pow", self, other)

    def __rpow__(self, other: Operand) -> Expr:
        return apply("pow", other, self)

    def __neg__(self) -> Expr:
        return apply("neg", self)

    def __abs__(self) -> Expr:
        return apply("max", self, -self)

    def __floor__(self) -> Expr:
        return floor(self)

    def __ceil__(self) -> Expr:
        return ceil(self)

    def __lt__(self, other: Operand) -> Expr:
        return apply("lt", *self._compared(other))

    def __le__(self, other: Operand) -> Expr:
        return apply("le", *self._compared(other))

    def __gt__(self, other: Operand) -> Expr:
        return apply("gt", *self._compared(other))

    def __ge__(self, other: Operand) -> Expr:
        return apply("ge", *self._compared(other))

    def __eq__(self, other: Operand) -> Expr:  # type: ignore[override]
        return Expr("eq", *_alike(self._compared(other)))

    def __ne__(self, other: Operand) -> Expr:  # type: ignore[override]
        return Expr("ne", *_alike(self._compared(other)))

    def _compared(self, other: Operand) -> list[Operand]:
        """Python reads `a & b == False` as `(a & b) == False`, which is seldom what was meant."""
        if self.op in ("and", "or") and not isinstance(other, Expr):
            raise InputError(
                f"all of {self} is compared with {other!r}, since & and | bind tighter than comparisons. Put "
                "parentheses around each comparison, as in (n > 1) & (k == 0); to negate a condition write ~(...)."
            )
        return [self, other]

    def __and__(self, other: Operand) -> Expr:
        return apply("and", self, other)

    def __rand__(self, other: Operand) -> Expr:
        return apply("and", other, self)

    def __or__(self, other: Operand) -> Expr:
        return apply("or", self, other)

    def __ror__(self, other: Operand) -> Expr:
        return apply("or", other, self)

    def __invert__(self) -> Expr:
        return apply("not", self)

    def __xor__(self, other: Operand) -> NoReturn:
        raise InputError("^ is not an operator of the language; write ** for a power, or != for exclusive or.")

    def __bool__(self) -> NoReturn:
        raise InputError(_NO_TRUTH)

    def __index__(self) -> NoReturn:
        raise InputError(
            f"{self} has no value until the model is built, so Python cannot count, index or compute with it. Write "
            "span(first, last) for a range, lookup(options, index) for a list, and markov's exp, log and factorial."
        )

    def __round__(self, digits: object = None) -> NoReturn:
        raise InputError(f"round has no meaning in the language; write floor({self} + 0.5).")

    __hash__ = object.__hash__

    def __repr__(self) -> str:
        from markov.language.text import expression_text

        return expression_text(self)


class Rounded(Expr):
    """A constant from a float that Python has probably rounded, as it does 0.1**2."""

    __slots__ = ()


class Compound:
    """Something that holds several values. Left to Python, `array == 0` would be False, and quietly disable a rule."""

    _not_a_value: str  # what to write instead

    def _refuse(self, other: object = None) -> NoReturn:
        raise InputError(f"{self!r} is not a single value; {self._not_a_value}.")

    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = __neg__ = __invert__ = __bool__ = _refuse
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = __pow__ = _refuse
    __hash__ = object.__hash__


def as_expr(value: Operand) -> Expr:
    if isinstance(value, Expr):
        return value
    if isinstance(value, bool) or type(value).__name__ == "bool":  # NumPy has its own
        return Expr("const", data=bool(value))
    if isinstance(value, str) and value[:1].isalpha():
        return Expr("name", data=value, names=())
    if isinstance(value, Compound):
        value._refuse()
    if inspect.ismethod(value) and isinstance(value.__self__, Compound):
        raise InputError(f"{value.__self__!r}.{value.__name__} is a method; call it, with parentheses.")
    number = exact_number(value, "an operand")
    is_rounded = isinstance(value, float) and (number.denominator > 10**12 or looks_rounded(number))
    return (Rounded if is_rounded else Expr)("const", data=number)


def as_number(value: Operand) -> Expr:
    """An operand as an expression that stands for a number or a condition, and not for a name."""
    expr = as_expr(value)
    if expr.op == "name":
        raise InputError(
            f"{expr} is text, where a number or a condition is needed; write variables and parameters without quotes, "
            'as in rate=mu, when=n > 2 or mean(n). model["n"] gives those of a loaded model.'
        )
    if expr.names is not None:
        raise InputError(
            f"{expr} holds a name, not a number or a condition; compare it with == or !=, in parentheses beside & and "
            f"|, as in (n > 0) & ({expr} == {next(iter(expr.names), 'name')!r})."
        )
    return expr


def as_condition(value: Operand, what: str) -> Expr:
    """A condition as a user wrote it. `in` and `is` cannot be overloaded, and give False whatever the state."""
    if value is False:
        raise InputError(
            f"{what} is Python's plain False, so it would never hold. Python decides `in`, `is` and comparisons of "
            "text at once, without the state: write (n == 1) | (n == 2) for `n in {1, 2}`, and up for `up is True`. "
            "If it is meant to be off, leave it out with a Python `if`."
        )
    return as_number(value)


def as_named(value: Operand, names: tuple[str, ...]) -> Expr:
    """`value` as a position in `names`. Bare names get their list only here, from what they meet."""
    expr = Expr("name", data=value, names=()) if isinstance(value, str) else as_expr(value)
    if expr.names == names:
        return expr
    if expr.op == "name":
        if expr.data not in names:
            raise unknown("value", expr.data, names)
        return Expr("const", data=names.index(expr.data), names=names)
    if expr.names == ():
        return Expr(expr.op, expr.args[0], *[as_named(option, names) for option in expr.args[1:]], names=names)
    raise InputError(f"{expr} is not one of the names {', '.join(names)}; use one of these, in quotes.")


def apply(op: Op, *operands: Operand) -> Expr:
    args = [as_number(operand) for operand in operands]
    if op in _ASSOCIATIVE and args and args[0].op == op:  # keeps long sums shallow
        return Expr(op, *args[0].args, *args[1:])
    return Expr(op, *args)


def walk(*roots: Expr) -> Iterator[Expr]:
    """Each distinct subexpression once, parents first."""
    seen: set[Expr] = set()
    pending = list(reversed(roots))
    while pending:
        expr = pending.pop()
        if expr not in seen:
            seen.add(expr)
            yield expr
            pending.extend(reversed(expr.args))


def where(condition: Operand, then: Operand, otherwise: Operand) -> Expr:
    """`then` if the condition holds, else `otherwise`. Only the chosen side is evaluated."""
    sides = _alike([then, otherwise])
    return Expr("where", as_number(condition), *sides, names=sides[0].names)


def lookup(options: Iterable[Operand], index: Operand) -> Expr:
    """`options[index]` for a Python list of expressions, counted from 0. Only the chosen option is evaluated."""
    choices = _alike(list(options))
    if not choices:
        raise InputError("lookup got an empty list; give at least one option.")
    return Expr("lookup", as_number(index), *choices, names=choices[0].names)


def minimum(first: Operand, second: Operand, *others: Operand) -> Expr:
    """The least of the values."""
    return apply("min", first, second, *others)


def maximum(first: Operand, second: Operand, *others: Operand) -> Expr:
    """The greatest of the values."""
    return apply("max", first, second, *others)


def floor(value: Operand) -> Expr:
    """The greatest whole number that is not above the value."""
    return apply("floor", value)


def ceil(value: Operand) -> Expr:
    """The least whole number that is not below the value."""
    return -floor(-as_number(value))


def exp(value: Operand) -> Expr:
    """The number e raised to the value. For an exponential time, see `markov.times`."""
    return apply("exp", value)


def log(value: Operand, base: Operand | None = None) -> Expr:
    """The natural logarithm, unless a base is given."""
    return apply("log", value) if base is None else apply("log", value, base)


def sqrt(value: Operand) -> Expr:
    """The square root of a number that is 0 or more."""
    return apply("sqrt", value)


def factorial(n: Operand) -> Expr:
    """The product of the whole numbers from 1 to n."""
    return apply("factorial", n)


def binomial(n: Operand, k: Operand) -> Expr:
    """The number of ways to choose k of n, which is 0 unless 0 <= k <= n."""
    return apply("binomial", n, k)


def _alike(operands: list[Operand]) -> list[Expr]:
    """Operands that are compared or chosen between: all numbers, or all names from one list."""
    for operand in operands:
        if isinstance(operand, Expr) and operand.names:
            return [as_named(other, operand.names) for other in operands]
    exprs = [as_expr(operand) for operand in operands]
    return exprs if all(expr.names == () for expr in exprs) else [as_number(expr) for expr in exprs]
