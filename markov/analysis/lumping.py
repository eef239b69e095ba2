"""Ordinary lumping. A partition is lumpable if the members of each block have one total rate into each other block.

The blocks then form a Markov chain, whatever the start. Rates are compared as exact numbers.
"""

from __future__ import annotations

import random
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from markov.analysis.measures import integrand
from markov.arithmetic.values import Exact, exact_number, is_symbolic, tidy
from markov.display.markup import paragraph, plain
from markov.errors import InputError, LimitError, unknown
from markov.explore.coded import CodedMoves, coded_moves, coded_values
from markov.explore.quotient_space import QuotientSpace
from markov.explore.space import Space
from markov.language.expressions import Expr, apply, walk
from markov.language.measures import as_quantity, throughput
from markov.solve.partitions import coarsest, distinct, in_order, paired

_PRIMES = tuple(2**62 - gap for gap in (57, 87, 117, 143, 153, 167, 171, 195))
_LOOSEST_SNAP = 1e-6
_NEAR = Fraction(1, 10**12)


@dataclass(frozen=True, repr=False)
class Lumpability:
    """True if the partition is lumpable. If not, two `states` of one block have different `rates` into the block of
    the state `target`."""

    holds: bool
    states: tuple[Any, ...] = ()
    target: Any = None
    rates: tuple[Exact, ...] = ()

    def __bool__(self) -> bool:
        return self.holds

    def __repr__(self) -> str:
        if self.holds:
            return "lumpable"
        (a, b), (first, second) = self.rates, self.states
        near = not is_symbolic(a - b) and abs(a - b) < _NEAR * a
        return plain(
            f"not lumpable: {first} and {second} share a block, but they enter the block of {self.target} with totals "
            f"of {a} and {b}." + " If that difference is only rounding, give snap=1e-12." * near
        )

    def _repr_html_(self) -> str:
        return paragraph(self)


def lump(space: Space, keep: tuple[Any, ...], snap: float) -> QuotientSpace:
    labels = np.zeros(len(space), np.int32)
    keep = keep or tuple(_named(space))
    if not keep:
        raise InputError("say what to keep, as in lump(n) or lump(lambda state: ...); this chain has no measures.")
    for item in keep:
        if isinstance(item, str) and item in space.state_sets:
            labels = distinct(paired(labels, space.state_sets[item]))[0]
            continue
        for quantity in _quantities(space, item):
            labels = distinct(paired(labels, coded_values(space.observe(quantity))[0]))[0]
    moves = _moves(space, snap)
    # Residues never part equal sums. They may, with a chance near 2**-62, join unequal ones, so the result is checked.
    for prime in _PRIMES:
        if (residues := _residues(moves.book.values, prime)) is None:
            continue
        weights = csr_array((residues[moves.codes], moves.targets, moves.starts), shape=(len(space), len(space)))
        labels, firsts = in_order(coarsest(weights, prime, labels))
        totals = moves.into(labels)
        if _misfit(totals, labels, firsts) is None:
            return QuotientSpace(space, labels, firsts, totals.of(firsts))
    raise LimitError("the rates defeat the arithmetic that lumping uses; change one of them a little.")


def lumpable(space: Space, partition: Any, snap: float) -> Lumpability:
    labels, firsts = in_order(_labels(space, partition))
    totals = _moves(space, snap).into(labels)
    if (state := _misfit(totals, labels, firsts)) is None:
        return Lumpability(True)
    own = int(labels[state])
    one, other = totals.row(int(firsts[own])), totals.row(state)
    block = min(block for block in {*one, *other} - {own} if one.get(block) != other.get(block))
    states = space.state(int(firsts[own])), space.state(state)
    return Lumpability(False, states, space.state(int(firsts[block])), (one.get(block, 0), other.get(block, 0)))


def _misfit(totals: CodedMoves, labels: Any, firsts: Any) -> int | None:
    """A state that leaves its block differently from the block's first member."""
    leaving, models = totals.only(totals.targets != labels[totals.sources()]), firsts[labels]
    lengths = np.diff(leaving.starts)
    if (differs := lengths != lengths[models]).any():
        return int(differs.argmax())
    expected = leaving.of(models)
    differs = (leaving.targets != expected.targets) | (leaving.codes != expected.codes)
    return int(np.searchsorted(leaving.starts, differs.argmax(), side="right")) - 1 if differs.any() else None


def _named(space: Space) -> dict[str, Any]:
    spec = space.spec
    declared = {**spec.labels, **spec.distributions, **spec.measures} if spec else {}
    return {name: mask for name, mask in space.state_sets.items() if name != "init"} | declared


def _quantities(space: Space, item: Any) -> list[Expr]:
    """The functions of the state that must be the same throughout a block, for this to be kept."""
    if isinstance(item, str):
        known, spec = _named(space), space.spec
        if spec:
            known = {name: spec.handle(name) for name, each in spec.variables.items() if each.shape == "scalar"} | known
        if item not in known:
            raise unknown("name", item, known)
        item = known[item]
    elif not (isinstance(item, Expr) or callable(item)):
        raise InputError(f"lump(...) keeps names, expressions or functions of the state, not {item!r}.")
    expr = as_quantity(item)
    if expr.op == "seen":
        return [*_quantities(space, expr.args[0]), throughput(*expr.data)]
    if statistics := [part for part in walk(expr) if part.op in ("mean", "throughput")]:
        return list(map(integrand, statistics))
    parts = expr.args if expr.op == "add" else (expr,)
    if counts := [part.args[0] for part in parts if part.op == "total"]:
        return [apply("add", 0, *[part for part in parts if part.op != "total"]), *counts]
    return [expr]


def _labels(space: Space, partition: Any) -> Any:
    if isinstance(partition, Expr) or callable(partition):
        return coded_values(space.observe(as_quantity(partition)))[0]
    if isinstance(partition, np.ndarray) and partition.dtype.kind in "iub" and partition.ndim == 1:
        if len(partition) != len(space):
            raise InputError(f"give one label for each of the {len(space):,} states, not {len(partition):,}.")
        return partition.astype(np.int64)
    blocks: list[Any] = (
        list(partition) if isinstance(partition, Iterable) and not isinstance(partition, Mapping) else [None]
    )
    if not all(isinstance(block, Iterable) and not isinstance(block, str | Mapping) for block in blocks):
        raise InputError(
            "give a partition as lists of states, as an expression or function of the state, or as a NumPy array with "
            "a label for each state."
        )
    labels = np.full(len(space), -1)
    for label, block in enumerate(blocks):
        for state in block:
            if labels[number := space.number(state)] not in (-1, label):
                raise InputError(f"the state {space.state(number)} is in two blocks; keep it in one.")
            labels[number] = label
    if labels.min() < 0:
        raise InputError(f"the state {space.state(int(labels.argmin()))} is in no block; put every state in one.")
    return labels


def _moves(space: Space, snap: float) -> CodedMoves:
    if not 0 <= snap <= _LOOSEST_SNAP:
        raise InputError(f"snap is a relative error from 0 to {_LOOSEST_SNAP:g}, such as 1e-12, not {snap!r}.")
    moves = coded_moves(space)
    if not snap:
        return moves
    slack = exact_number(snap)
    return moves.mapped(lambda rate: rate if is_symbolic(rate) else _simplest(rate * (1 - slack), rate * (1 + slack)))


def _simplest(low: Fraction, high: Fraction) -> Exact:
    """The fraction with the least denominator in a positive range, by continued fractions."""
    whole = low // 1
    if whole == low or whole + 1 <= high:
        return max(-(-low // 1), min((low + high + 1) // 2, high // 1))
    return tidy(whole + 1 / Fraction(_simplest(1 / (high - whole), 1 / (low - whole))))


def _residues(values: list[Exact], prime: int) -> Any:
    """None if the prime divides a denominator. Symbols get arbitrary values."""
    symbols = sorted({symbol for value in values if is_symbolic(value) for symbol in value.free_symbols}, key=str)
    source = random.Random(prime)
    point, residues = {symbol: source.randrange(prime) for symbol in symbols}, []
    for value in values:
        number = tidy(value.xreplace(point)) if is_symbolic(value) else value
        if is_symbolic(number):
            raise InputError(f"the rate {value} is not a ratio of polynomials; replace it by a symbol of its own.")
        if number.denominator % prime == 0:
            return None
        residues.append(number.numerator * pow(number.denominator, -1, prime) % prime)
    return np.array(residues, dtype=np.int64)
