"""The shortest product of candidate factors that equals the law of some small chains, solved in symbols.

Each probability is a product of irreducible polynomials and primes, and so is each candidate's value. Comparing their
powers gives linear equations for the candidates' own powers, and an integer program picks the shortest solution.
"""

from __future__ import annotations

import random
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import Any

import flint
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array, hstack, vstack

from closedform.check.algebra import Factored, Functions
from closedform.check.case import Case
from closedform.guessing.products import Factor, product_of
from closedform.guessing.rewriting import total
from closedform.guessing.shapes import Shapes
from closedform.guessing.source import Source, Unwritable
from markov import Expr, InputError, LimitError
from markov.extend import Fault, as_number, is_symbolic, walk

Powers = dict[int, int]  # of the field's polynomials by their numbers, and of the primes by their negatives
_MOST_STATES = 80  # of one chain that are fitted. The formula is then checked in all
_MOST_CONSTANTS = 40
_MOST_TERMS = 12  # of a polynomial that may stand in a formula
_MOST_POWER = 64
_MOST_NODES = 200  # of the search for whole powers
_LISTED_COST = 12  # added for a factor that names a position or a number, and so may fit one size only


class Sample:
    """One chain's law in symbols, with the columns that candidates have in its equations."""

    def __init__(self, case: Case) -> None:
        members = case.closed[0].tolist()
        near, far = members[: _MOST_STATES // 2], members[_MOST_STATES // 2 :]
        self.case, self._numbers = case, near + random.Random(0).sample(far, min(len(far), _MOST_STATES // 2))
        self._rows: dict[tuple[int, int], int] = {}
        self._values: dict[Expr, list[Any] | None] = {}
        self._columns: dict[int, dict[int, int] | None] = {}
        self.masses = [_powers(case.masses[i]) for i in self._numbers]
        self.target = self._relative(self.masses)

    def __len__(self) -> int:
        return len(self._rows)

    def column(self, factor: Factor, is_constant: bool) -> dict[int, int] | None:
        """None unless the factor has a value other than 0 in every state."""
        if id(factor) not in self._columns:
            powers = self._of_constant(factor) if is_constant else self._of_any(factor)
            self._columns[id(factor)] = None if powers is None else self._relative(powers)
        return self._columns[id(factor)]

    def _of_any(self, factor: Factor) -> list[Powers] | None:
        plain = factor if factor.spelt is None else factor._replace(base=factor.spelt)
        values = self._evaluated(plain.expr(), self._numbers)
        return list(map(_powers, values)) if values and all(values) else None

    def _of_constant(self, factor: Factor) -> list[Powers] | None:
        place: Any = (factor.loops, id(factor.exponent))
        if place not in self._values:
            self._values[place] = self._evaluated(factor.times(), self._numbers)
        if factor.base not in self._values:
            self._values[factor.base] = self._evaluated(factor.base, self._numbers[:1])
        base, times = self._values[factor.base], self._values[place]
        if not base or not base[0] or not times or any(n.powers or n.scale.q != 1 for n in times):
            return None
        powers = _powers(base[0])
        return [{prime: int(n.scale.p) * power for prime, power in powers.items()} for n in times]

    def _evaluated(self, expr: Expr, numbers: list[int]) -> list[Any] | None:
        lift = self.case.field.lift
        try:
            return [lift(value) for value in self.case.evaluate(expr, numbers, lift)]
        except (InputError, LimitError, Fault, ZeroDivisionError):
            return None

    def _relative(self, powers: list[Powers]) -> dict[int, int]:
        """Each state against the first, which takes out the normalising constant."""
        first, column = powers[0], {}
        for i, own in enumerate(powers):
            for prime in own.keys() | first.keys():
                if gap := own.get(prime, 0) - first.get(prime, 0):
                    column[self._rows.setdefault((i, prime), len(self._rows))] = gap
        return column


class Fitter:
    """The candidates of a model, among which are the constants that occur in the law of its `first` sample."""

    def __init__(self, first: Sample, values: Any) -> None:
        model = first.case.model
        shapes, source = Shapes(model, values), Source(model)
        constants = [*shapes.constants, *_irreducibles(first)]
        offers = [(place._replace(base=base), True) for place in shapes.powers for base in constants]
        known: dict[str, tuple[Factor, bool]] = {}
        for factor, is_constant in (*offers, *((factor, False) for factor in shapes.factors)):
            with suppress(Unwritable):
                known.setdefault(source.text(factor.expr()), (factor, is_constant))
        self._candidates = list(known.values())

    def formula(self, samples: list[Sample]) -> Expr | None:
        usable = [c for c in self._candidates if all(sample.column(*c) is not None for sample in samples)]
        usable = [c for c in usable if any(sample.column(*c) for sample in samples)]
        if not any(sample.target for sample in samples):
            return as_number(1)
        blocks = [
            _matrix([*(sample.column(*c) or {} for c in usable), sample.target], len(sample)) for sample in samples
        ]
        whole = np.unique(vstack(blocks).toarray(), axis=0)
        powers = _shortest(whole[:, :-1], whole[:, -1], [_cost(factor) for factor, _ in usable]) if usable else None
        return None if powers is None else product_of((c[0], n) for c, n in zip(usable, powers, strict=True) if n)


def _shortest(matrix: Any, target: Any, costs: list[float]) -> list[int] | None:
    """Whole x with matrix @ x = target and the least sum of costs * |x|."""
    sparse, size = coo_array(matrix), len(costs)
    found = milp(
        np.tile(np.add(costs, np.arange(size) / (10 * size)), 2),  # a tie goes to the earlier candidate
        constraints=LinearConstraint(hstack([sparse, -sparse]), target, target),
        integrality=np.ones(2 * size),
        bounds=Bounds(0, _MOST_POWER),
        options={"node_limit": _MOST_NODES},
    )
    return None if found.x is None else np.rint(found.x[:size] - found.x[size:]).astype(int).tolist()


def _matrix(columns: list[dict[int, int]], height: int) -> Any:
    entries = np.array([(i, j, n) for j, column in enumerate(columns) for i, n in column.items()], int).reshape(-1, 3)
    return coo_array((entries[:, 2], (entries[:, 0], entries[:, 1])), (height, len(columns)))


def _cost(factor: Factor) -> float:
    parts = list(walk(factor.base, *([] if factor.exponent is None else [factor.exponent])))
    cells = [part for part in parts if part.op == "item" or (part.op == "load" and part.data[0].shape != "scalar")]
    listed = sum(part.args[0].op == "const" for part in cells) + (factor.base.op == "const")
    tests = sum(part.op in ("eq", "gt") for part in parts)
    return len(parts) + 2 * len(factor.loops) + _LISTED_COST * listed + 4 * tests


def _powers(value: Factored) -> Powers:
    powers = defaultdict(int, value.powers)
    for number, sign in ((abs(int(value.scale.p)), 1), (int(value.scale.q), -1)):
        for prime, power in _primes(number):
            powers[-prime] += sign * power
    return powers


@cache
def _primes(number: int) -> list[tuple[int, int]]:
    """What is left after the small primes counts as one."""
    return [(int(prime), int(power)) for prime, power in flint.fmpz(number).factor_smooth(16)]


def _irreducibles(sample: Sample) -> Iterator[Expr]:
    """The polynomials and primes of a law, such as those that solve its traffic equations."""
    case, field = sample.case, sample.case.field
    assert isinstance(field, Functions)
    meanings = {value: expr for name, item in case.values.items() for value, expr in _symbols(item, case.model, name)}
    for number in list(dict.fromkeys(number for powers in sample.masses for number in powers))[:_MOST_CONSTANTS]:
        if number < 0:
            yield as_number(-number)
            continue
        polynomial = field.exact(Factored(field, flint.fmpq(1), {number: 1}), named=False)
        if len(polynomial.args) <= _MOST_TERMS:
            polynomial = -polynomial if polynomial.subs(field.typical).is_negative else polynomial
            with suppress(Unwritable):
                yield _expression(polynomial, meanings)


def _symbols(value: Any, owner: Any, key: Any) -> Iterator[tuple[Any, Expr]]:
    if isinstance(value, tuple):
        for position, item in enumerate(value):
            yield from _symbols(item, owner[key], position)
    elif is_symbolic(value):
        yield value, owner[key]


def _expression(value: Any, meanings: dict[Any, Expr]) -> Expr:
    if value in meanings:
        return meanings[value]
    if value.is_Rational:
        return as_number(value)
    if value.is_Add:
        return total(_expression(term, meanings) for term in value.as_ordered_terms())
    if value.could_extract_minus_sign():
        return -_expression(-value, meanings)
    if value.is_Mul:
        return Expr("mul", *(_expression(part, meanings) for part in value.as_ordered_factors()))
    if value.is_Pow:
        return _expression(value.base, meanings) ** _expression(value.exp, meanings)
    raise Unwritable(str(value))
