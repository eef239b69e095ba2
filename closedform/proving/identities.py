"""Shows that a term is 0 in one case: by FLINT, once the terms that the case makes equal are merged."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

from closedform.proving import folds, ratios
from closedform.proving import terms as t
from closedform.proving.context import Context
from closedform.proving.normal import value, values
from closedform.proving.ratios import NOTHING, Ratio
from closedform.proving.stores import is_cell
from closedform.proving.terms import Term

_ROUNDS = 4
_ELIMINATED_FIRST = ("local", "parameter", "smallest", "largest", "table", "tail")


def leftover(
    term: Term,
    context: Context,
    laws: Sequence[Term] = (),
    zeros: Sequence[Term] = (),
    merged: list[tuple[Term, Term]] | None = None,
) -> Ratio:
    """What remains of the term. `laws` are assumed conditions that hold equations, and `zeros` are known to be 0.

    Each replacement that is made is added to `merged`.
    """
    goal = _merged(term, context, laws, zeros, merged)
    spelt = _without_tests(_with_signs(goal, context), context)
    return NOTHING if spelt is not goal.term and not _merged(spelt, context, laws, (), None).number else goal


def _merged(
    term: Term, context: Context, laws: Sequence[Term], zeros: Sequence[Term], merged: list[tuple[Term, Term]] | None
) -> Ratio:
    goal, *known = _normal([term, *zeros], context)
    if goal.number and laws:
        points = _points(goal)
        found = [zero for law in laws for zero in _instances(law, points, context)]
        goal, *known = _normal([term, *zeros, *found], context)
    for _ in range(_ROUNDS):
        if not goal.number or not _reduced(goal, known, context).number:
            return NOTHING
        terms = before = [ratio.term for ratio in (goal, *known)]
        for old, new in _equalities(terms, context):
            terms, previous = [t.substitute(part, {old: new}) for part in terms], terms
            if merged is not None and terms[0] is not previous[0]:
                merged.append((old, new))
        if terms == before:
            break
        goal, *known = _normal(terms, context)
    factors = [factor for factor, count in goal.factors.items() if count > 0]
    if context.knows(t.either(*[t.eq(factor, 0) for factor in factors])):
        if merged is not None:
            merged.append((next((f for f in factors if context.knows(t.eq(f, 0))), t.mul(*factors)), t.ZERO))
        return NOTHING
    return goal


def _with_signs(goal: Ratio, context: Context) -> Term:
    """Products whose factors have a known sign in this case only, written as those of other cases are."""
    changes = {}
    for atom in (atom for atom in goal.atoms if atom.op == "prod" and "pprod" in goal.term.kinds):
        low, stop, function = atom.args
        index, inner = context.inside("prod", low, stop)
        if atom.free and context.knows(t.le(low, stop)) and inner.sign(t.at(function, index)):
            pieces = folds.multiplied(low, stop, function, context, value)
            changes[atom] = pieces.term * pieces.whole.term
    return t.substitute(goal.term, changes) if changes else goal.term


def _without_tests(term: Term, context: Context) -> Term:
    """In sums over cells that are 0 or 1, write each test as a polynomial. Counts of patterns then telescope.

    A sum whose test fails everywhere in this case is dropped.
    """

    def spelt(part: Term, inner: Context) -> Term:
        cells = [cell for cell in t.parts(part.args[0]) if is_cell(cell)] if part.op == "ite" else []
        if not cells or not inner.knows(t.within(0, cells[0], t.const(2))):
            return part
        off, on = (spelt(t.substitute(part, {cells[0]: bit}), inner) for bit in (t.ZERO, t.ONE))
        return off + cells[0] * (on - off)

    def rule(part: Term) -> Term | None:
        if part.op != "psum" or part.args[0].args[0].op != "ite" or not context.knows(t.le(0, part.args[1])):
            return part if part.op == "lam" else None
        index, inner = context.inside("all", t.ZERO, part.args[1])
        if inner.knows(t.eq(t.at(part.args[0], index), 0)):
            return t.ZERO
        new = t.close(index, spelt(t.at(part.args[0], index), inner))
        return part if new is part.args[0] else t.fold("sum", t.ZERO, part.args[1], new)

    return t.rewrite(term, rule) if "psum" in term.kinds else term


def _normal(terms: Sequence[Term], context: Context) -> list[Ratio]:
    return [_roots_reduced(ratio, context) for ratio in folds.unfolded(values(terms, context), context, value)]


def _roots_reduced(ratio: Ratio, context: Context) -> Ratio:
    """The q-th power of a q-th root is its base. Only a ratio that this makes 0 is changed."""
    for factor in [factor for factor, count in ratio.factors.items() if count > 0]:
        for root in ratios.atoms_of([factor]):
            if root.op == "pow" and root.args[1].op == "const" and _is_root(root, context):
                order, powers = root.args[1].data.denominator, ratios.by_powers(factor, root).items()
                parts = [t.mul(c, t.repeated(root.args[0], k // order), t.repeated(root, k % order)) for k, c in powers]
                rest = ratios.monomials(ratios.total(map(ratios.factored, parts)))
                factor = t.add(*[monomial * number for monomial, number in rest.items()])
        if factor is t.ZERO:
            return NOTHING
    return ratio


def _is_root(power: Term, context: Context) -> bool:
    base, exponent = power.args
    return bool(exponent.data.numerator == 1 and context.sign(base) > 0)


def _reduced(goal: Ratio, known: Sequence[Ratio], context: Context) -> Ratio:
    """Solve each equation for an atom whose coefficient is not 0, and put that in the goal and in the others."""
    waiting = list(known)
    while waiting and goal.number:
        equation = waiting.pop(0)
        open_ = [f for f, count in equation.factors.items() if count > 0 and not context.knows(t.ne(f, 0))]
        if len(open_) == 1 and (found := _pivot(open_[0], goal, context)):
            goal, *waiting = (ratios.replaced(ratio, *found) for ratio in (goal, *waiting))
    return goal


def _pivot(polynomial: Term, goal: Ratio, context: Context) -> tuple[Term, Ratio] | None:
    options = [(atom, ratios.by_powers(polynomial, atom)) for atom in ratios.atoms_of([polynomial])]
    options = [(atom, powers) for atom, powers in options if max(powers) == 1]
    present = goal.atoms
    options.sort(key=lambda o: (o[0].op != "psum", -o[0].height, o[0] not in present, len(list(t.parts(o[1][1])))))
    for atom, powers in options:
        slope = ratios.factored(powers[1])
        if all(context.knows(t.ne(factor, 0)) for factor in slope.factors):
            return atom, Ratio(-1) * ratios.factored(powers[0]) * slope**-1
    return None


def _points(goal: Ratio) -> list[Term]:
    """Where an equation that ranges over a list may be needed."""
    found: list[Term] = []
    for part in t.parts(*goal.factors):
        found += part.args if part.op == "app" else [part.args[1], part.args[1] - 1] if part.op == "psum" else []
    return [point for point in dict.fromkeys(found) if all(x.data[0] != "bound" for x in point.free)]


def _instances(law: Term, points: Sequence[Term], context: Context) -> Iterator[Term]:
    if law.op == "eq":
        yield law.args[0]
    elif law.op == "and":
        for part in law.args:
            yield from _instances(part, points, context)
    elif law.op == "or":
        possible = [part for part in law.args if part.height or not context.knows(t.negation(part))]
        if len(possible) == 1:
            yield from _instances(possible[0], points, context)
    elif law.op == "all":
        low, stop, function = law.args
        if low.op == stop.op == "const" and stop.data - low.data <= folds.MOST_WRITTEN_OUT:
            points = [*map(t.const, range(low.data, stop.data))]
        for point in points:
            if context.knows(t.within(low, point, stop)):
                yield from _instances(t.at(function, point), points, context)


def _equalities(terms: Sequence[Term], context: Context) -> Iterator[tuple[Term, Term]]:
    """Atoms and what they equal, each in terms of those that are left. One solution suggests them; z3 proves them."""
    edges = [edge for edge in map(folds.boundary, reversed(context.since(None))) if edge]
    atoms = [p for p in t.parts(*terms, inside=False) if p.op in ("var", "app", "psum", "mod", "floor")]
    atoms = [atom for atom in atoms if atom.sort == "int" or atom.op == "app"]
    if (sample := context.sample([*edges, *atoms])) is None:
        return
    numbers = {term: number for term, number in zip([*edges, *atoms], sample, strict=True) if number is not None}
    guesses = [atom - numbers[atom] for atom in atoms if atom in numbers and (atom.sort == "int" or _is_tail(atom))]
    guesses += [edge for edge in edges if numbers.get(edge) == 0]
    for a, b in itertools.combinations([atom for atom in atoms if atom.op == "app"], 2):
        if a.data == b.data and numbers.get(a) == numbers.get(b):
            guesses.append(a - b)
    zeros = [claim.args[0] for claim in context.certain(list({t.eq(g, 0): None for g in guesses})) if claim.op == "eq"]
    zeros.sort(key=lambda zero: (zero.sort == "int", len(t.linear(zero)[0]), -len(list(t.parts(zero)))))
    while zeros:
        zero = zeros.pop(0)
        for atom in sorted((atom for atom in t.linear(zero)[0] if atom.op != "mul" and atom.free), key=_preference):
            if (equal := t.solved(zero, atom)) is not None:
                yield atom, equal
                zeros = [t.substitute(other, {atom: equal}) for other in zeros]
                break


def _is_tail(atom: Term) -> bool:
    return atom.op == "app" and atom.data[0] == "tail"


def _preference(atom: Term) -> tuple[int, int]:
    role = atom.data[0] if atom.op in ("var", "app") else ""
    rank = _ELIMINATED_FIRST.index(role) if role in _ELIMINATED_FIRST else len(_ELIMINATED_FIRST) + (atom.op == "var")
    return rank, -len(list(t.parts(atom)))
