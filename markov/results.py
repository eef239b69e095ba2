"""Floating-point answers that say how far they can be trusted.

An exact answer is an `int`, a `Fraction` or a SymPy expression. Any other is one of the two floats here. Arithmetic on
them gives plain floats.
"""

from fractions import Fraction
from typing import TYPE_CHECKING, Self, SupportsFloat, TypeAlias


class Bounded(float):
    """A float that is proved to lie within `error_bound` of the true value."""

    error_bound: float

    def __new__(cls, value: float, error_bound: float = 0.0) -> Self:
        self = super().__new__(cls, value)
        self.error_bound = float(error_bound)
        return self


class Estimate(float):
    """A float with no proved bound. `uncertainty` is its likely absolute error; `method` says what that rests on."""

    uncertainty: float
    method: str

    def __new__(cls, value: float, uncertainty: float = float("nan"), method: str = "") -> Self:
        self = super().__new__(cls, value)
        self.uncertainty = float(uncertainty)
        self.method = method
        return self


# SymPy has no types, so these describe chains whose rates are numbers.
Rational: TypeAlias = int | Fraction
Number: TypeAlias = int | Fraction | Bounded | Estimate
NumberLike: TypeAlias = SupportsFloat | str  # text such as "2/3" is read exactly

if TYPE_CHECKING:
    from typing_extensions import TypeVar

    Value = TypeVar("Value", covariant=True, default=Number)
else:
    from typing import TypeVar

    Value = TypeVar("Value", covariant=True)
