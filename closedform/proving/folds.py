"""Sums and products over a range, written through prefix sums and prefix products so that equal parts cancel.

A range is cut where a condition on the position changes. A position that is singled out is a hole: the fold is taken as
if it were like the others, and then put right.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from flint import fmpq_poly

from closedform.proving import ratios
from closedform.proving import terms as t
from closedform.proving.context import Context
from closedform.proving.ratios import Ratio
from closedform.proving.terms import ONE, ZERO, Term, Unsupported

Evaluate: TypeAlias = Callable[[Term, Context], Ratio]
MOST_WRITTEN_OUT = 64  # items of a fold whose length is a number


class Split(Exception):
    """The assumptions leave a comparison open. `of_cell` says that it decides which cell is read."""

    def __init__(self, condition: Term, *, of_cell: bool = False) -> None:
        self.condition, self.of_cell = condition, of_cell


class Pieces(NamedTuple):
    """A fold as a term with only shorter folds in it, times products that stay whole. `order` is that of the cuts."""

    term: Term
    whole: Ratio = ratios.UNIT
    order: Term = t.TRUE


class _Fork(NamedTuple):
    condition: Term
    then: _Fork | Ratio
    otherwise: _Fork | Ratio


def threshold(condition: Term, index: Term) -> Term | None:
    """The position that an equation singles out, or the first at which an inequality has changed."""
    point = t.solved(condition.args[0], index)
    if point is None or condition.op == "eq":
        return point
    return point + 1 if t.linear(condition.args[0])[0][index] > 0 else point


def summed(low: Term, stop: Term, function: Term, context: Context, value: Evaluate) -> Pieces:
    """The context knows that low <= stop."""
    index, inner = context.inside("sum", low, stop)
    holes: list[Term] = []
    while True:
        try:
            tree = _explored(t.at(function, index), index, inner, value)
            break
        except Split as split:
            point = _position(split, index)
            if split.condition.op != "eq":
                return _cut("sum", [low, point, stop], function, context)
            holes.append(point)
            inner = inner.case(t.ne(index, point))
    usual = t.close(index, _as_term(tree))
    mended = [t.ite(here, t.at(function, p) - t.at(usual, p), ZERO) for p, here in _distinct(holes, low, stop)]
    return Pieces(t.add(*mended, *[_sums(path, leaf, index, low, stop, not holes) for path, leaf in _leaves(tree, ())]))


def multiplied(low: Term, stop: Term, function: Term, context: Context, value: Evaluate) -> Pieces:
    """The context knows that low <= stop."""
    index, whole = context.inside("prod", low, stop)
    inner, holes = whole, list[Term]()
    while True:
        try:
            (body,) = unfolded([value(t.at(function, index), inner)], inner, value)
            break
        except Split as split:
            point = _position(split, index)
            if split.condition.op != "eq":
                return _cut("prod", [low, point, stop], function, context)
            holes.append(point)
            inner = inner.case(t.ne(index, point))
    signs = {factor: whole.sign(factor) for factor in body.factors}
    if holes and not (body.number and all(signs.values())):  # a factor that may be 0 cannot be taken out again
        return _cut("prod", [low, holes[0], holes[0] + 1, stop], function, context)
    if (last := _signed_until(low, stop, index, [f for f, sign in signs.items() if not sign], context)) is not None:
        return _cut("prod", [low, last, stop], function, context)
    usual = t.close(index, body.term)
    pieces = [t.ite(here, t.at(function, p) * t.inv(t.at(usual, p)), ONE) for p, here in _distinct(holes, low, stop)]
    steady, segments = [t.const(body.number)], []
    for factor, count in body.factors.items():
        if index not in factor.free:
            steady.append(t.repeated(factor, count))
        elif factor.op == "pow" and index not in factor.args[0].free and whole.sign(factor.args[0]) > 0:
            pieces.append(t.power(factor.args[0], t.fold("sum", low, stop, t.close(index, factor.args[1] * count))))
        elif sign := signs[factor]:
            item, shift = _aligned(index, factor * sign)
            ends = [t.prefix("pprod", item, end + shift) for end in (low, stop)]
            pieces.append(t.repeated(ends[1] * t.inv(ends[0]), count))
            steady.append(t.const(sign ** abs(count)))
        else:
            item, shift = _aligned(index, factor)
            content = Fraction(t.primitive(item.args[0])[0])
            item = t.close(index, t.repeated(t.at(item, index) * (1 / content), 1 if count > 0 else -1))
            segments.append(ratios.factored(t.fold("prod", low + shift, stop + shift, item)) ** abs(count))
            steady.append(t.const(content**count))
    pieces.append(t.power(t.mul(*steady), stop - low))
    return Pieces(t.mul(*pieces), ratios.product(segments))


def _signed_until(low: Term, stop: Term, index: Term, factors: list[Term], context: Context) -> Term | None:
    """An end just short of `stop` before which the factors' signs are known, as when N - i has not yet reached 0."""
    if any(index in factor.free for factor in factors):
        for last in (stop - 1, stop - 2):
            inner = context.inside("prod", low, last)[1]
            if all(inner.sign(factor) for factor in factors) and context.knows(t.le(low, last)):
                return last
    return None


def unfolded(given: Sequence[Ratio], context: Context, value: Evaluate) -> list[Ratio]:
    """Of two folds whose ends differ by a number, write the longer through the shorter."""
    result = list(given)
    for _ in range(MOST_WRITTEN_OUT * 4):
        if (pair := _neighbours(result, context)) is None:
            break
        short, long = pair
        ends = _end(short), _end(long)
        points = [ends[0] + k for k in range((ends[1] - ends[0]).data)]
        steps = [value(_step(long, point), context) for point in points]
        equal = (ratios.total if long.op == "psum" else ratios.product)([ratios.factored(short), *steps])
        result = [ratios.replaced(ratio, long, equal) for ratio in result]
    return result


def _end(atom: Term) -> Term:
    return _end(atom.args[1]) if atom.op == "pow" else atom.args[1]


def _step(atom: Term, point: Term) -> Term:
    if atom.op == "pow":
        return t.power(atom.args[0], t.step(atom.args[1], point))
    return t.at(atom.args[2], point) if atom.op == "prod" else t.step(atom, point)


def _family(atom: Term, context: Context) -> tuple[object, ...] | None:
    """What a fold is but for its end. A positive number to the power of a sum counts as a product."""
    if atom.op == "pow" and atom.args[1].op == "psum" and context.sign(atom.args[0]) > 0:
        return atom.op, atom.args[0], atom.args[1].args[0]
    return (atom.op, *atom.args[::2]) if atom.op in ("psum", "pprod", "prod") else None


def _neighbours(given: Sequence[Ratio], context: Context) -> tuple[Term, Term] | None:
    seen: dict[object, Term] = {}
    for atom in ratios.atoms_of(factor for ratio in given for factor in ratio.factors):
        if family := _family(atom, context):
            offset = t.linear(_end(atom))[1]
            other = seen.setdefault((family, _end(atom) - offset), atom)
            gap = offset - t.linear(_end(other))[1]
            short, long = (other, atom) if gap > 0 else (atom, other)
            near = isinstance(gap, int) and 0 < abs(gap) <= MOST_WRITTEN_OUT
            if near and (atom.op != "prod" or context.knows(t.le(*short.args[:2]))):
                return short, long
    return None


def _position(split: Split, index: Term) -> Term:
    if index not in split.condition.free:
        raise split
    if (point := threshold(split.condition, index)) is None:
        raise Unsupported("a condition inside a product cannot be solved for the position")
    return point


def _cut(op: str, points: list[Term], function: Term, context: Context) -> Pieces:
    ranges = list(pairwise(points))
    for a, b in ranges:
        if not context.knows(test := t.le(a, b)):
            if context.knows(t.negation(test)):
                raise Unsupported("the solver could not place a position in its range")
            raise Split(test.args[0] if test.op == "not" else test, of_cell=True)
    folds = [t.fold(op, a, b, function) for a, b in ranges]
    return Pieces(t.add(*folds) if op == "sum" else t.mul(*folds), order=t.both(*[t.le(a, b) for a, b in ranges]))


def _distinct(holes: list[Term], low: Term, stop: Term) -> list[tuple[Term, Term]]:
    """Each hole, with the condition that it is in the range and is none of those before it."""
    return [(p, t.both(t.within(low, p, stop), *[t.ne(p, q) for q in holes[:rank]])) for rank, p in enumerate(holes)]


def _explored(body: Term, index: Term, context: Context, value: Evaluate, path: tuple[Term, ...] = ()) -> _Fork | Ratio:
    """The body in each case of what is read at the position. Cases with the same value are joined."""
    try:
        (leaf,) = unfolded([value(body, context)], context, value)
        for test in path:
            if (found := _pinned(test, index, leaf, context)) is not None:
                (leaf,) = unfolded([value(t.substitute(leaf.term, found), context)], context, value)
        return leaf
    except Split as split:
        test = split.condition
        if index not in test.free or threshold(test, index) is not None:
            raise
    sides = [_explored(body, index, context.case(c), value, (*path, c)) for c in (test, t.negation(test))]
    return sides[0] if sides[0] == sides[1] else _Fork(test, *sides)


def _pinned(test: Term, index: Term, leaf: Ratio, context: Context) -> dict[Term, Term] | None:
    """A cell that the leaf reads, and the one value that a tight inequality or an equation leaves to it."""
    difference = boundary(test)
    cells = [part for part in t.linear(difference)[0] if index in part.free and part.op == "app"] if difference else []
    for cell in sorted(cells, key=lambda cell: cell.data[0] != "state"):
        assert difference is not None
        if (point := t.solved(difference, cell)) and cell in t.parts(leaf.term) and context.knows(t.eq(difference, 0)):
            return {cell: point}
    return None


def boundary(test: Term) -> Term | None:
    """What is 0 where a comparison only just holds."""
    if test.op in ("le", "eq"):
        return test.args[0]
    inner = test.args[0] if test.op == "not" else None
    return inner.args[0] - 1 if inner and inner.op == "le" and inner.args[0].sort == "int" else None


def _as_term(tree: _Fork | Ratio) -> Term:
    return (
        tree.term if isinstance(tree, Ratio) else t.ite(tree.condition, _as_term(tree.then), _as_term(tree.otherwise))
    )


def _leaves(tree: _Fork | Ratio, path: tuple[Term, ...]) -> Iterator[tuple[tuple[Term, ...], Ratio]]:
    if isinstance(tree, _Fork):
        yield from _leaves(tree.then, (*path, tree.condition))
        yield from _leaves(tree.otherwise, (*path, t.negation(tree.condition)))
    elif tree.number:
        yield path, tree


def _sums(path: tuple[Term, ...], leaf: Ratio, index: Term, low: Term, stop: Term, cancel: bool) -> Term:
    """The sum of a leaf over the positions where its path holds, with whatever is the same at all taken out.

    Nothing may be cancelled if there are holes, since a denominator may be 0 there.
    """
    steady, moving = _parted(leaf, index)
    (above, below), found = _sides(moving), []
    for monomial, number in ratios.monomials(above).items():
        outside, item = _parted(ratios.factored(monomial), index)
        sides = _sides(item * below) if cancel else (item, below)
        found.append(t.mul(number, outside.term, _sum_of(path, *sides, index, low, stop)))
    return steady.term * t.add(*found)


def _sides(ratio: Ratio) -> tuple[Ratio, Ratio]:
    above = Ratio(1, {factor: count for factor, count in ratio.factors.items() if count > 0})
    return above, ratio * above**-1


def _parted(ratio: Ratio, index: Term) -> tuple[Ratio, Ratio]:
    moving = {factor: count for factor, count in ratio.factors.items() if index in factor.free}
    return Ratio(ratio.number, {f: count for f, count in ratio.factors.items() if f not in moving}), Ratio(1, moving)


def _sum_of(path: tuple[Term, ...], above: Ratio, below: Ratio, index: Term, low: Term, stop: Term) -> Term:
    factors = [*above.factors.items(), *below.factors.items()]
    if not path and not below.factors and set(above.factors) <= {index}:
        degree = above.factors.get(index, 0) + 1
        coefficients = [Fraction(int(c.p), int(c.q)) for c in fmpq_poly.bernoulli_poly(degree).coeffs()]
        powers = [t.mul(c, t.repeated(stop, k) - t.repeated(low, k)) for k, c in enumerate(coefficients)]
        return t.add(*powers) * Fraction(1, degree)
    if not path and all(f.op == "pow" and f.args[1] is index and index not in f.args[0].free for f, _ in factors):
        base = t.mul(*[t.repeated(factor.args[0], count) for factor, count in factors])
        series = (t.power(base, stop) - t.power(base, low)) * t.inv(base - 1)
        single = t.indicator(t.within(low, ZERO, stop))
        return t.ite(t.eq(base, 1), stop - low, t.ite(t.eq(base, 0), single, series))
    body = above.term * below.term
    for test in reversed(path):
        body = t.ite(test, body, ZERO)
    number, body = t.primitive(body)
    function, shift = _aligned(index, body)
    inner = function.args[0]
    if inner.op == "ite" and inner.args[1:] == (ZERO, ONE):  # count the opposite, so that the two add up
        function = t.close(index, t.indicator(t.negation(_condition_of(t.substitute(body, {index: index - shift})))))
        return stop - low - t.prefix("psum", function, stop + shift) + t.prefix("psum", function, low + shift)
    return (t.prefix("psum", function, stop + shift) - t.prefix("psum", function, low + shift)) * number


def _condition_of(indicator: Term) -> Term:
    return indicator.args[0] if indicator.args[1] is ONE else t.negation(indicator.args[0])


def _aligned(index: Term, body: Term) -> tuple[Term, Term]:
    """A function f and a shift with body = f(index + shift), chosen so that shifted bodies get the same f."""
    found = list(t.parts(body))
    cells = [arg for part in found if part.op == "app" and part.data[0] == "state" for arg in part.args]
    reads = [arg for part in found if part.op == "app" for arg in part.args]
    ends = [part.args[1] for part in found if part.op in ("psum", "pprod")]
    shift = ZERO
    for places in (cells, reads, ends, [body]):
        offsets = [place - index for place in places if index in place.free]
        offsets = [offset for offset in offsets if index not in offset.free]
        if offsets := [offset for offset in offsets if all(x.data[0] != "bound" for x in offset.free)]:
            least = min(offsets, key=lambda offset: t.linear(offset)[1])
            shift = least if least.sort == "int" else t.floor(t.const(t.linear(least)[1]))
            break
    return t.close(index, t.substitute(body, {index: index - shift})), shift
