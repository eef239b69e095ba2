"""Terms evaluated in infinitely many states at once.

A cell is a phase and the levels base + t(1) ray(1) + t(2) ray(2) + ..., for all whole t >= 0. On it a level is a
polynomial in t. A comparison is decided when the signs of the coefficients agree. Otherwise the cell is split into
cells that hold the same states, and the evaluation starts again in each. No state is sampled.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias, TypeVar

from flint import fmpq, fmpq_mpoly_ctx

from markov.arithmetic.values import Exact, tidy
from markov.ground.layout import Flat
from markov.ground.program import Program
from markov.infinite.rays import Irregular, Varying, rational
from markov.language.variables import LEVEL_TOP

Polynomial: TypeAlias = Any  # FLINT's, in the t of a cell
Result = TypeVar("Result")

MOST_CELLS = 30_000
TOO_MANY = f"its thresholds and remainders make over {MOST_CELLS:,} cases to check"


class Levels:
    """Where the levels lie in a flat state. The size |x| of a state is the sum of their heights above their lows."""

    def __init__(self, program: Program) -> None:
        columns = [column for column in program.layout.columns if column.high == LEVEL_TOP]
        cells = [(column, k) for column in columns for k in range(column.size)]
        self.places = [column.base + k for column, k in cells]
        self.lows = [column.low for column, _ in cells]
        self.names = [column.label if column.role == "scalar" else f"{column.label}[{k}]" for column, k in cells]
        self.ring = fmpq_mpoly_ctx.get(("t", max(len(cells), 1)), "lex")
        self.one, self.origin = self.ring.constant(1), (0,) * self.ring.nvars()
        self._decode = program.layout.decode

    def __len__(self) -> int:
        return len(self.places)

    def heights(self, state: Any) -> list[Any]:
        return [state[place] - low for place, low in zip(self.places, self.lows, strict=True)]

    def placed(self, state: Any, heights: Iterable[Any]) -> Any:
        cells = list(state)
        for place, low, height in zip(self.places, self.lows, heights, strict=True):
            cells[place] = height + low if low else height
        return tuple(cells)

    def phase(self, state: Any) -> Flat:
        """The state with every level at its lowest."""
        return self.placed(state, [0] * len(self))  # type: ignore[no-any-return]

    def parts(self, value: Any) -> tuple[Polynomial, Polynomial]:
        """The numerator of a value on a cell, and its denominator, which has no negative coefficient."""
        if isinstance(value, OnCell):
            return value.above, value.below
        return self.ring.constant(rational(value + 0)), self.one

    def polynomial(self, value: Any) -> Polynomial:
        above, below = self.parts(value)
        if not below.is_one():
            raise Irregular("it divides by a level")
        return above

    def size(self, state: Any) -> Polynomial:
        """1 + |x|."""
        return sum(map(self.polynomial, self.heights(state)), self.one)

    def text(self, state: Flat) -> str:
        return str(self._decode(state))

    def height_names(self) -> list[str]:
        pairs = zip(self.names, self.lows, strict=True)
        return [f"({name} {'-' if low > 0 else '+'} {abs(low)})" if low else name for name, low in pairs]


class Split(Exception):
    """The value has no one form on the cell. It may have on each of `cells`, which partition it."""

    def __init__(self, cells: list[Cell]) -> None:
        self.cells = cells


@dataclass(frozen=True, eq=False)
class Cell:
    """`base` and `rays` are in heights, and have no negative entry. With no ray it is one state."""

    levels: Levels
    phase: Flat
    base: tuple[int, ...]
    rays: tuple[tuple[int, ...], ...]

    def at(self, t: Iterable[Any]) -> Any:
        heights: list[Any] = list(self.base)
        for count, ray in zip(t, self.rays, strict=False):
            heights = [height + count * step if step else height for height, step in zip(heights, ray, strict=True)]
        return self.levels.placed(self.phase, heights)

    def state(self) -> Any:
        """All its states at once."""
        heights = self.levels.heights(self.at(self.levels.ring.gens()))
        return self.levels.placed(self.phase, [h if isinstance(h, int) else OnCell(self, h) for h in heights])

    def is_positive(self, polynomial: Polynomial) -> bool:
        """Whether it is above 0 in every state, or else in none."""
        slopes = polynomial.to_dict()
        constant = slopes.pop(self.levels.origin, 0)
        if all(c > 0 for c in slopes.values()) if constant > 0 else all(c < 0 for c in slopes.values()):
            return bool(constant > 0)
        linear = {powers.index(1): c for powers, c in slopes.items() if sum(powers) == 1}
        mixed = min(slopes.values()) < 0 < max(slopes.values())
        if len(linear) == len(slopes):
            rising, falling = max(linear, key=lambda i: linear[i]), min(linear, key=lambda i: linear[i])
            if mixed:
                raise Split(self.ordered(rising, falling))
            i = falling if constant > 0 else rising
            steps = abs(constant / linear[i])
            raise Split(self.peeled(i, int(steps.ceil() if constant > 0 else steps.floor() + 1)))
        used = [i for i, degree in enumerate(polynomial.degrees()) if degree > 0]
        if mixed and len(used) > 1:
            raise Irregular
        alone = [i for i in used if any(powers[i] == sum(powers) for powers in slopes)]
        raise Split(self.peeled((alone or used)[0], 1))

    def peeled(self, i: int, count: int) -> list[Cell]:
        """t(i) = 0, 1, ..., count - 1, and the rest."""
        if count > MOST_CELLS:
            raise Irregular(TOO_MANY)
        others = (*self.rays[:i], *self.rays[i + 1 :])
        return [self._moved(i, k, others if k < count else self.rays) for k in range(count + 1)]

    def ordered(self, i: int, j: int) -> list[Cell]:
        """t(i) >= t(j), and t(j) > t(i)."""
        both = tuple(a + b for a, b in zip(self.rays[i], self.rays[j], strict=True))
        return [self._moved(j, 0, self._with_ray(j, both)), self._moved(j, 1, self._with_ray(i, both))]

    def remainders(self, i: int, period: int) -> list[Cell]:
        if period > MOST_CELLS:
            raise Irregular(TOO_MANY)
        rays = self._with_ray(i, tuple(period * step for step in self.rays[i]))
        return [self._moved(i, k, rays) for k in range(period)]

    def _with_ray(self, i: int, ray: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
        return (*self.rays[:i], ray, *self.rays[i + 1 :])

    def _moved(self, i: int, steps: int, rays: tuple[tuple[int, ...], ...]) -> Cell:
        base = tuple(height + steps * step for height, step in zip(self.base, self.rays[i], strict=True))
        return Cell(self.levels, self.phase, base, rays)


class OnCell(Varying):
    """A quotient of polynomials in the t of a cell that is not constant. The denominator is positive."""

    def __init__(self, cell: Cell, above: Polynomial, below: Polynomial | None = None) -> None:
        self._cell, self.above, self.below = cell, above, cell.levels.one if below is None else below

    def __add__(self, other: Any) -> Any:
        above, below = self._cell.levels.parts(other)
        return self._reduced(self.above * below + above * self.below, self.below * below)

    def __mul__(self, other: Any) -> Any:
        above, below = self._cell.levels.parts(other)
        return self._reduced(self.above * above, self.below * below)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> Any:
        above, below = self._cell.levels.parts(other)
        return self._reduced(self.above * below, self.below * above)

    def __rtruediv__(self, other: Any) -> Any:
        return self._reduced(self.below, self.above) * other

    def __pow__(self, exponent: int) -> Any:
        return self._reduced(self.above**exponent, self.below**exponent)

    def __floor__(self) -> Any:
        slopes = self._cell.levels.polynomial(self).to_dict()
        constant = slopes.pop(self._cell.levels.origin, fmpq(0))
        for powers, slope in slopes.items():
            if slope.q > 1:
                raise Split(self._cell.remainders(next(i for i, power in enumerate(powers) if power), int(slope.q)))
        return self + exact(constant.floor() - constant)

    def __lt__(self, other: Any) -> bool:
        return self._is_positive(other - self)

    def __gt__(self, other: Any) -> bool:
        return self._is_positive(self - other)

    def __le__(self, other: Any) -> bool:
        return not self > other

    def __ge__(self, other: Any) -> bool:
        return not self < other

    def __eq__(self, other: object) -> bool:
        return not (self > other or self < other)

    def _is_positive(self, value: Any) -> bool:
        return self._cell.is_positive(value.above) if isinstance(value, OnCell) else bool(value > 0)

    def _reduced(self, above: Any, below: Any) -> Any:
        if not below.is_one():
            common = above.gcd(below)
            above, below = above / common, below / common
            scale = below.leading_coefficient()
            above, below = above / scale, below / scale
            if not self._cell.is_positive(below):
                if not self._cell.is_positive(-below):
                    raise Irregular
                above, below = -above, -below
        if above.is_constant() and below.is_one():
            return exact(above[self._cell.levels.origin])
        return OnCell(self._cell, above, below)


def exact(value: Any) -> Exact:
    """From FLINT's fraction."""
    return tidy(Fraction(int(value.p), int(value.q)))


def refined(
    cells: Iterable[Cell], evaluate: Callable[[Cell], Result], most: int = MOST_CELLS
) -> Iterator[tuple[Cell, Result]]:
    """Cells that hold the same states, each with the one value that `evaluate` has on it."""
    pending = list(cells)
    for count in itertools.count():
        if not pending:
            return
        if count + len(pending) > 2 * most:
            raise Irregular(TOO_MANY)
        cell = pending.pop()
        try:
            result = evaluate(cell)
        except Split as split:
            pending += split.cells
        else:
            yield cell, result


def common_denominator(levels: Levels, values: Iterable[Any]) -> tuple[list[Polynomial], Polynomial]:
    """The numerators of some values over one denominator, which has no negative coefficient."""
    parts = [levels.parts(value) for value in values]
    distinct: list[Polynomial] = []
    for _, below in parts:
        if below not in distinct:
            distinct.append(below)
    denominator = math.prod(distinct, start=levels.one)
    return [above * (denominator / below) for above, below in parts], denominator
