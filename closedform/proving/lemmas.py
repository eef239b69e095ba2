"""What z3 cannot know: true facts about products, powers, tails and sums, at the positions that a query uses.

Every query is then free of quantifiers. A `witness` is a number that exists whatever the other values are.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from functools import lru_cache
from typing import NamedTuple

from closedform.proving import terms as t
from closedform.proving.terms import ONE, TRUE, ZERO, Term, both, either, eq, implies, le, lt, ne

_DEEPEST = 3  # how often a fact about the terms of a fact is added


class Universal(NamedTuple):
    """If `premise` holds, so does the `all` fold."""

    premise: Term
    fold: Term


class Facts:
    """The terms that some assumptions mention, each with its distance from them, and the facts given about those."""

    def __init__(self) -> None:
        self.depths: dict[Term, int] = {}
        self.universals: tuple[Universal, ...] = ()
        self._given: dict[Term, int] = {}
        self._kin: dict[object, tuple[Term, ...]] = {}  # the atoms of one function
        self._points: dict[Term, tuple[Term, ...]] = {}  # where each prefix sum is compared
        self.new: list[Term] = []

    def extended(self, assumption: Term) -> Facts:
        """`new` of the result holds the assumption, and the facts that come with it."""
        more = copy(self)
        more.depths, more._given = dict(self.depths), dict(self._given)
        more._kin, more._points = dict(self._kin), dict(self._points)
        more.new = []
        more._assume(TRUE, assumption, 0)
        return more

    def _assume(self, premise: Term, fact: Term, depth: int) -> None:
        quantified = [arg for arg in fact.args if "all" in arg.kinds and arg.op != "not"] if fact.op == "or" else []
        if fact.op == "and" and "all" in fact.kinds:
            for part in fact.args:
                self._assume(premise, part, depth)
        elif len(quantified) == 1:
            others = [t.negation(arg) for arg in fact.args if arg is not quantified[0]]
            self._assume(both(premise, *others), quantified[0], depth)
        elif fact.op != "all":
            self._add(implies(premise, fact), depth)
        elif (universal := Universal(premise, fact)) not in self.universals:
            self.universals += (universal,)
            for head in dict.fromkeys(["position", *(head for head, _, _ in _triggers(fact.args[2]))]):
                for atom in self._kin.get(head, ()):
                    self._instantiate(universal, atom)

    def _add(self, fact: Term, depth: int) -> None:
        if fact is TRUE or self._given.get(fact, depth + 1) <= depth:
            return
        if fact not in self._given:
            self.new.append(fact)
        self._given[fact] = depth
        for atom in _atoms(fact):
            if self.depths.get(atom, depth + 1) > depth:
                self._meet(atom, depth)

    def _meet(self, atom: Term, depth: int) -> None:
        head = _head(atom)
        if atom not in self.depths:
            self._kin[head] = (*self._kin.get(head, ()), atom)
        self.depths[atom] = depth
        if depth < _DEEPEST or atom.op not in t.FOLDS:
            for fact in _about(atom):
                self._add(fact, depth + 1)
        if atom.op == "pow" or (atom.op == "app" and atom.data[0] in ("tail", "function")):
            for other in self._kin[head]:
                if other is not atom:
                    self._add(both(_monotone(atom, other), _monotone(other, atom)), _DEEPEST)
        if atom.op in ("app", "var", "witness"):
            for universal in self.universals:
                self._instantiate(universal, atom)
            if depth == 0:
                for function in list(self._points):
                    self._step_at_reads(function, atom)
        if atom.op == "psum" and depth <= 1:
            self._sum(atom, depth)

    def _instantiate(self, universal: Universal, atom: Term) -> None:
        low, stop, function = universal.fold.args
        depth = self.depths[atom]
        if atom.op in ("var", "witness"):
            points = [atom] if depth == 0 and atom.sort == "int" and not _is_pointwise(function) else []
        else:
            points = list(_matches(function, atom)) if depth == 0 or _is_pointwise(function) else []
            if depth == 0 and atom.data[0] == "state" and not _triggers(function):  # it is about values of a field
                points.append(atom)
        for point in points:
            self._assume(both(universal.premise, t.within(low, point, stop)), t.at(function, point), depth + 1)

    def _sum(self, atom: Term, depth: int) -> None:
        function, point = atom.args
        if function not in self._points:
            self._points[function] = ()
            self._step(function, ZERO)
            for end in [end for _, _, end in _bounds(function) if end and function.args[0].op == "psum"]:
                self._meet(end, 0)  # what is assumed of all counts must be said of this one
            for head in dict.fromkeys(["position", *(head for head, _, _ in _triggers(function))]):
                for read in self._kin.get(head, ()):
                    if self.depths[read] == 0:
                        self._step_at_reads(function, read)
        self._step(function, point)

    def _step_at_reads(self, function: Term, read: Term) -> None:
        for point in _matches(function, read):
            self._step(function, point)

    def _step(self, function: Term, point: Term) -> None:
        self._add(_recurrence(function, point), 2)
        for new in (point, point + 1):
            if new not in (known := self._points[function]):
                self._points[function] = (*known, new)
                self._add(_first_breaks(function, new), 2)
                for old in known:
                    self._add(both(_growth(function, old, new), _growth(function, new, old)), 2)


def exact_products(facts: Facts, goal: Term) -> list[Term]:
    """What makes a query nonlinear: the products and inverses that share a variable with the goal are what they say."""
    found = []
    for atom in facts.depths:
        if atom.op in ("mul", "inv") and not atom.free.isdisjoint(goal.free):
            args = atom.args if atom.op == "mul" else (atom, *atom.args)
            true = t.node("times", args, None, atom.sort)
            found.append(eq(atom, true) if atom.op == "mul" else either(eq(args[1], 0), eq(true, 1)))
    return found


def rising(function: str) -> Term:
    """That a function never falls as an argument grows."""
    return t.var("rising", function, "bool")


def support(pmf: str) -> tuple[Term, Term]:
    """The least and the greatest value of a pmf."""
    return t.var("smallest", pmf), t.var("largest", pmf)


@lru_cache(maxsize=100_000)
def _atoms(fact: Term) -> tuple[Term, ...]:
    kinds = ("app", "mul", "inv", "pow", "mod", "psum", "pprod", "sum", "prod")
    atoms = [part for part in t.parts(fact, inside=False) if part.op in kinds or part is t.EULER]
    return (*atoms, *sorted((x for x in fact.free if x.data[0] in ("index", "local")), key=lambda x: x.key))


def _head(atom: Term) -> object:
    if atom.op in ("var", "witness"):
        return "position"
    return atom.data if atom.op == "app" else (atom.op, atom.args[0]) if atom.op == "pow" else atom


@lru_cache(maxsize=20_000)
def _triggers(function: Term) -> tuple[tuple[object, int, Term], ...]:
    """Where the body reads a function at its own variable plus a constant."""
    index = t.bound(function.data)
    reads = [part for part in t.parts(function) if part.op == "app" and index in part.free]
    found = [(read.data, rank, arg - index) for read in reads for rank, arg in enumerate(read.args)]
    return tuple(dict.fromkeys(trigger for trigger in found if trigger[2].op == "const"))


def _matches(function: Term, atom: Term) -> Iterator[Term]:
    if atom.op == "var":
        return iter([atom] if atom.sort == "int" and not _triggers(function) else [])
    return (atom.args[rank] - shift for head, rank, shift in _triggers(function) if head == atom.data)


@lru_cache(maxsize=20_000)
def _is_pointwise(function: Term) -> bool:
    """Whether an instance reads no new position, so that making instances comes to an end."""
    reads = [part for part in t.parts(function) if part.op == "app"]
    plain = all(arg.op in ("var", "const") for read in reads for arg in read.args)
    return plain and function.kinds.isdisjoint(("psum", "sum", "prod"))


@lru_cache(maxsize=50_000)
def _about(atom: Term) -> tuple[Term, ...]:
    op, args = atom.op, atom.args
    if op == "mul":
        return _about_product(atom, args[0], t.mul(*args[1:]))
    if op == "inv":
        x = args[0]
        signs = [_same(lt(0, x), lt(0, atom)), _same(eq(x, 0), eq(atom, 0))]
        return (*signs, _same(lt(1, x), both(lt(0, atom), lt(atom, 1))), _same(eq(x, 1), eq(atom, 1)))
    if op == "pow":
        base, exponent = args
        return (
            implies(lt(0, base), lt(0, atom)),
            _same(eq(atom, 0), both(eq(base, 0), ne(exponent, 0))),
            implies(either(eq(base, 1), eq(exponent, 0)), eq(atom, 1)),
            implies(eq(exponent, 1), eq(atom, base)),
            implies(both(lt(1, base), lt(0, exponent)), lt(1, atom)),
            implies(both(le(0, base), lt(base, 1), lt(0, exponent)), lt(atom, 1)),
        )
    if op == "mod" and args[1].op != "const":
        a, n = args
        near = [implies(t.within(n * k, a, n * (k + 1)), eq(atom, a - n * k)) for k in (-1, 0, 1)]
        return (implies(lt(0, n), t.within(0, atom, n)), *near)
    if op == "app" and atom.data[0] == "tail":
        least, most = support(atom.data[1])
        return le(0, atom), le(atom, 1), _same(le(args[0], least), eq(atom, 1)), _same(le(args[0], most), lt(0, atom))
    if op == "pprod" or (op == "app" and atom.data[0] == "function"):
        return (lt(0, atom),)
    if op in ("sum", "prod"):
        return _about_fold(atom)
    return (lt(2, atom), lt(atom, 3)) if atom is t.EULER else ()


def _about_product(atom: Term, a: Term, b: Term) -> tuple[Term, ...]:
    facts = [
        _same(eq(atom, 0), either(eq(a, 0), eq(b, 0))),
        _same(lt(0, atom), either(both(lt(0, a), lt(0, b)), both(lt(a, 0), lt(b, 0)))),
    ]
    for x, y in ((a, b), (b, a)):
        facts += [implies(both(le(1, x), le(0, y)), le(y, atom)), implies(both(le(x, 1), le(0, y)), le(atom, y))]
    return tuple(facts)


def _about_fold(atom: Term) -> tuple[Term, ...]:
    """The witness is the position of the least item, or in the last fact that of an item that is 0."""
    low, stop, function = atom.args
    empty, least, zero = le(stop, low), _witness(atom, "least"), _witness(atom, "zero")
    item = t.at(function, least)
    facts = [
        implies(empty, eq(atom, ZERO if atom.op == "sum" else ONE)),
        either(empty, t.within(low, least, stop)),
        implies(le(0, item), le(0, atom)),
        either(empty, implies(lt(0, item), lt(0, atom))),
    ]
    if atom.op == "prod":
        facts.append(either(ne(atom, 0), both(t.within(low, zero, stop), eq(t.at(function, zero), 0))))
    return tuple(facts)


@lru_cache(maxsize=50_000)
def _monotone(a: Term, b: Term) -> Term:
    x, y = a.args[-1], b.args[-1]
    if a.op == "app" and a.data[0] == "function":
        return (
            implies(both(rising(a.data[1]), *map(le, a.args, b.args)), le(a, b)) if len(a.args) == len(b.args) else TRUE
        )
    if a.op == "app":
        return implies(le(x, y), le(b, a))
    base = a.args[0]
    return implies(le(x, y), both(implies(le(1, base), le(a, b)), implies(both(lt(0, base), le(base, 1)), le(b, a))))


@lru_cache(maxsize=50_000)
def _recurrence(function: Term, point: Term) -> Term:
    return eq(t.prefix("psum", function, point + 1), t.prefix("psum", function, point) + t.at(function, point))


@lru_cache(maxsize=20_000)
def _bounds(function: Term) -> tuple[tuple[int, int, Term | None], ...]:
    """Each (sign, m, end) says that sign * body >= m at the positions from 0 up to `end`, or everywhere.

    The end is the first position that breaks the bound, or else one beyond all those of the query.
    """
    body = function.args[0]
    if _is_indicator(body):
        return (1, 0, None), (-1, -1, None), (1, 1, _witness(function, "0")), (-1, 0, _witness(function, "1"))
    bounds = [(1, 0)] + [(1, 1)] * (body.sort == "int") + [(-1, -1)] * (body.op == "psum")
    return tuple((sign, m, _witness(function, f"{sign} {m}")) for sign, m in bounds)


def _is_indicator(term: Term) -> bool:
    return term in (ZERO, ONE) or (term.op == "ite" and all(map(_is_indicator, term.args[1:])))


@lru_cache(maxsize=50_000)
def _first_breaks(function: Term, point: Term) -> Term:
    if any(part.op == "witness" and part.data not in ("least", "zero") for part in t.parts(point)):
        return TRUE  # an end cannot lie beyond a position that depends on it
    ends = [(sign, m, end) for sign, m, end in _bounds(function) if end]
    return both(*[both(le(0, end), implies(lt(end, point), lt(t.at(function, end) * s, m))) for s, m, end in ends])


@lru_cache(maxsize=200_000)
def _growth(function: Term, a: Term, b: Term) -> Term:
    if (order := le(a, b)) is t.FALSE:
        return TRUE
    gain = t.prefix("psum", function, b) - t.prefix("psum", function, a)
    facts = [
        implies(both(le(0, a), le(b, end)) if end else TRUE, le((b - a) * m, gain * sign))
        for sign, m, end in _bounds(function)
    ]
    return implies(order, both(*facts))


def _witness(about: Term, name: str) -> Term:
    return t.node("witness", (t.node("lam", (about,), about.height + 1, about.sort),), name, "int")


def _same(a: Term, b: Term) -> Term:
    return both(implies(a, b), implies(b, a))
