"""A Lyapunov function, and the exact test that proves its drift in all states. docs/infinite.md has the statement."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from markov.arithmetic.floats import UNIT, Floats
from markov.arithmetic.values import Exact, tidy
from markov.ground.closures import deep_recursion
from markov.ground.layout import Flat, State
from markov.ground.terms import Term
from markov.infinite.cells import Levels, Polynomial, exact
from markov.infinite.cover import Case, Cover
from markov.infinite.rays import Irregular, rational

if TYPE_CHECKING:
    from markov.infinite.kept import KeptSpace

ROUNDED_RATES = rational(Fraction(1, 2**100))  # far above the error of the fractions that stand in for exp and log
_LONGEST_TEXT = 400
_NONE = np.zeros(0, np.intp)


class Monomial(NamedTuple):
    """A product of heights. With a `phase` it is 0 in all others, and with `empty` also where other levels are 0."""

    powers: tuple[int, ...]
    phase: Flat | None = None
    empty: tuple[bool, ...] | None = None


class Given(NamedTuple):
    """An expression of the user's."""

    term: Term
    text: str


Part = Monomial | Given


class Basis:
    """Functions of the state, of which a linear combination is sought."""

    def __init__(self, cover: Cover, parts: Sequence[Part]) -> None:
        self.cover, self.levels, self.parts = cover, cover.levels, parts
        self._given = [(i, cover.closures.of(part.term)) for i, part in enumerate(parts) if isinstance(part, Given)]
        self.pieces: dict[tuple[Any, Any], list[tuple[int, tuple[int, ...]]]] = defaultdict(list)
        for i, part in enumerate(parts):
            if isinstance(part, Monomial):
                self.pieces[part.phase, part.empty].append((i, part.powers))
        self._zoned = any(empty for _, empty in self.pieces)
        self.splits = self._zoned or bool(self._given)

    def at(self, state: Any) -> Iterator[tuple[int, Polynomial]]:
        """The parts that may differ from 0 in the states of a cell, by position."""
        levels = self.levels
        heights, phase = levels.heights(state), levels.phase(state)
        keys: list[tuple[Any, Any]] = [(None, None), (phase, None)]
        if self._zoned:
            keys.append((phase, tuple(not height > 0 for height in heights)))
        factors = [levels.polynomial(height) for height in heights]
        for key in keys:
            for i, powers in self.pieces.get(key, ()):
                value = levels.one
                for factor, power in zip(factors, powers, strict=True):
                    if power:
                        value = value * factor**power
                yield i, value
        for i, closure in self._given:
            yield i, levels.polynomial(closure(state, {}))

    def decide(self, case: Case) -> None:
        """Make every comparison that the drift needs."""
        for state in (case.state, *[move.target for move in case.moves if case.cell.rays]):
            list(self.at(state))

    def drifts(self, case: Case) -> dict[int, Polynomial]:
        """The drift of each part, times the denominator of the rates."""
        rates = case.rates[0]
        out = sum(rates, self.levels.one * 0)
        drifts = {i: -out * value for i, value in self.at(case.state)}
        for rate, move in zip(rates, case.moves, strict=True):
            for i, value in self.at(move.target):
                drifts[i] = drifts[i] + rate * value if i in drifts else rate * value
        return drifts


class Combination:
    """A sum of multiples of the parts of a basis, and a constant."""

    def __init__(self, basis: Basis, multiples: Sequence[Fraction], constant: Exact = 0) -> None:
        self.basis, self.multiples, self.constant = basis, multiples, constant
        self._multiples = [rational(multiple) for multiple in multiples]

    def on(self, state: Any) -> Polynomial:
        start = self.basis.levels.one * rational(self.constant)
        return sum((self._multiples[i] * value for i, value in self.basis.at(state)), start)

    def at(self, state: Flat) -> Exact:
        with deep_recursion():
            return exact(self.on(state)[self.basis.levels.origin])

    def drift(self, case: Case, side: int) -> Polynomial:
        """Times the denominator of the rates. If they are rounded, it is a bound from above (`side` 1) or below."""
        here, drift = self.on(case.state), self.basis.levels.one * 0
        for rate, move in zip(case.rates[0], case.moves, strict=True):
            change = self.on(move.target) - here
            drift += rate * change
            if self.basis.cover.program.rules[move.rule].rate.irrational:
                drift += side * ROUNDED_RATES * absolute(rate) * absolute(change)
        return drift

    def enclose(self, space: KeptSpace) -> tuple[Floats, Floats]:
        """Bounds from below and above, in each state of a space."""
        levels, basis = self.basis.levels, self.basis
        cells = space.cells()
        heights = cells[levels.places] - np.array(levels.lows)[:, None]
        others = [place for place in range(len(cells)) if place not in levels.places]
        values = np.full(len(space), float(self.constant))
        sizes, error = np.abs(values), 0.0
        members = _grouped(cells[others]) if len(basis.pieces) > 1 or (None, None) not in basis.pieces else {}
        for (phase, empty), parts in basis.pieces.items():
            states = members.get(tuple(phase[place] for place in others), _NONE) if phase else np.arange(len(space))
            for row, is_empty in zip(heights, empty or (), strict=False):
                states = states[(row[states] == 0) == is_empty]
            factors = heights[:, states].astype(np.float64)
            for i, powers in parts:
                if self.multiples[i] and len(states):
                    term = float(self.multiples[i]) * math.prod(f**p for f, p in zip(factors, powers, strict=True) if p)
                    values[states] += term
                    sizes[states] += np.abs(term)
        for multiple, part in zip(self.multiples, basis.parts, strict=True):
            if multiple and isinstance(part, Given):
                given, given_error = space.observe_term(part.term, part.text).floats()
                values += float(multiple) * given
                sizes += np.abs(float(multiple) * given)
                error = max(error, given_error)
        slack = sizes * (2 * error + (len(basis.parts) + 1000) * UNIT)
        return values - slack, values + slack

    def __str__(self) -> str:
        levels, pieces = self.basis.levels, defaultdict[Any, list[tuple[Exact, str]]](list)
        names = levels.height_names()
        for multiple, part in zip(self.multiples, self.basis.parts, strict=True):
            if multiple and isinstance(part, Given):
                pieces[None, None].append((multiple, f"({part.text})"))
            elif multiple and isinstance(part, Monomial):
                factors = [name if p == 1 else f"{name}**{p}" for name, p in zip(names, part.powers, strict=True) if p]
                pieces[part.phase, part.empty].append((multiple, "*".join(factors)))
        common = pieces.pop((None, None), []) + [(self.constant, "")] * bool(self.constant)
        texts = [f"({_sum_text(terms)} where {self._where(*key)})" for key, terms in pieces.items()]
        return " + ".join([_sum_text(common)] * bool(common) + texts) or "0"

    def _where(self, phase: Flat, empty: tuple[bool, ...] | None) -> str:
        levels, state = self.basis.levels, self.basis.cover.program.layout.decode(phase)
        unbounded = {name.partition("[")[0] for name in levels.names}
        others = State({name: state[name] for name in state.keys() if name not in unbounded})  # noqa: SIM118
        zone = zip(levels.names, levels.lows, empty or (), strict=False)
        return ", ".join(filter(None, [str(others), *[f"{name}{'=' if e else '>'}{low}" for name, low, e in zone]]))


@dataclass(frozen=True, eq=False, repr=False)
class Lyapunov:
    """A function V >= 0 that grows with the levels, and whose drift is at most -(1 + |x|) ** `degree`.

    That was checked exactly in all states, but for a finite set of `exceptions`. |x| is the sum of the levels.
    `str()` gives the formula, and a call the exact value in a state.
    """

    function: Combination
    degree: int
    kernel: NDArray[np.int64]  # the flat states of the finite set, a row each

    @property
    def exceptions(self) -> int:
        """The number of states in which the drift may be higher."""
        return len(self.kernel)

    @property
    def drift(self) -> str:
        """The bound on the drift, as a formula."""
        size = f"-(1 + {' + '.join(self.function.basis.levels.height_names())})"
        return "-1" if not self.degree else size if self.degree == 1 else f"{size}**{self.degree}"

    def __call__(self, state: Mapping[str, object]) -> int | Fraction:
        return self.function.at(self.function.basis.cover.program.layout.encode(state))  # type: ignore[no-any-return]

    def __str__(self) -> str:
        return str(self.function)

    def __repr__(self) -> str:
        text = str(self)
        if len(text) > _LONGEST_TEXT:
            text = text[: text.rfind(" + ", 0, _LONGEST_TEXT)] + " + ..."
        count = f"{self.exceptions:,} state{'s' * (self.exceptions != 1)}"
        return f"V = {text}, whose drift is at most {self.drift} in all but {count}"


class Crowded(Irregular):
    """The drift is right far out, but too many states come before."""


def verified(function: Combination, cases: list[Case], degree: int, most: int) -> Lyapunov | None:
    """The proof, if the function passes the test on every cell. All else about it was only a guess."""
    levels, lowest, excesses = function.basis.levels, list[Any](), []
    for case in cases:
        value = function.on(case.state)
        lowest.append(value[levels.origin])
        excess = levels.one  # a single state goes into the finite set unseen
        if case.cell.rays:
            excess = function.drift(case, 1) + case.rates[1] * levels.size(case.state) ** degree
            count = len(case.cell.rays)
            if not (grows(value, count) and grows(-excess, count if excess[levels.origin] > 0 else 0)):
                return None
        excesses.append(excess)
    found, count = [], 0
    for case, excess in zip(cases, excesses, strict=True):
        found.append(_exceptions(levels, case, excess, most - count) if case.cell.rays else np.array([case.state]))
        count += len(found[-1])
    raised = Combination(function.basis, function.multiples, function.constant + math.ceil(max(-exact(min(lowest)), 0)))
    return Lyapunov(raised, degree, np.concatenate(found))


def grows(polynomial: Polynomial, count: int) -> bool:
    """Whether it never falls as t rises, and tends to infinity with each of the first `count` entries of t."""
    slopes = [(powers, c) for powers, c in polynomial.terms() if any(powers)]
    alone = {i for powers, _ in slopes for i, power in enumerate(powers) if power == sum(powers)}
    return all(c > 0 for _, c in slopes) and alone >= set(range(count))


def absolute(polynomial: Polynomial) -> Polynomial:
    return polynomial.context().from_dict({powers: abs(c) for powers, c in polynomial.terms()})


def _exceptions(levels: Levels, case: Case, excess: Polynomial, most: int) -> NDArray[np.int64]:
    """The states of a cell in which a falling polynomial may be above 0. Rounding only adds to them."""
    cell, constant = case.cell, excess[levels.origin]
    if constant <= 0:
        return np.zeros((0, len(cell.phase)), np.int64)
    terms = [([int(p) for p in powers], float(min(-c / constant, 2))) for powers, c in excess.terms() if any(powers)]

    def is_inside(t: list[Any]) -> Any:
        used = [(powers, c) for powers, c in terms if not any(powers[len(t) :])]
        fall = sum(c * math.prod(x.astype(float) ** p for x, p in zip(t, powers, strict=False)) for powers, c in used)
        return fall < 1 + 1e-9

    t: list[Any] = []
    for _ in cell.rays:
        last = np.zeros(len(t[0]) if t else 1, np.int64)
        for bit in reversed(range(most.bit_length() + 1)):
            last += is_inside([*t, last + 2**bit]) * 2**bit
        counts = last + 1
        if counts.sum() > most:
            raise Crowded
        t = [
            *[np.repeat(x, counts) for x in t],
            np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts),
        ]
    return np.column_stack([np.broadcast_to(column, len(t[0])) for column in cell.at(t)])


def _grouped(cells: NDArray[np.int64]) -> dict[tuple[int, ...], Any]:
    """The positions of each distinct column."""
    if not cells.size:
        return {(): np.arange(cells.shape[1])}
    order = np.lexsort(cells)
    firsts = np.flatnonzero(np.diff(cells[:, order]).any(axis=0)) + 1
    return {tuple(cells[:, group[0]].tolist()): group for group in np.split(order, firsts)}


def _sum_text(terms: list[tuple[Exact, str]]) -> str:
    parts = []
    for multiple, factor in terms:
        size = tidy(abs(multiple))
        number = f"{float(size):.15g}" if Fraction(f"{float(size):.15g}") == size else str(size)
        product = factor if size == 1 and factor else f"{number}*{factor}" if factor else number
        parts.append(f"{'-' if multiple < 0 else '+'} {product}")
    text = " ".join(parts)
    return text[2:] if text[0] == "+" else f"-{text[2:]}"
