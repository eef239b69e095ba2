"""What is assumed at one point of a proof, and what follows from it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

from closedform.proving import terms as t
from closedform.proving.lemmas import Facts, exact_products
from closedform.proving.smt import Frame, Solver
from closedform.proving.terms import Rational, Term, Unsupported

_DEEPEST = 120  # assumptions
_MOST_NESTED = 12  # folds


class Context:
    """One assumption on top of its parent's. Whatever was found in the parent holds here too.

    `indices` are the variables of the folds that are open, outermost first, each with the kind of its fold.
    """

    def __init__(self, solver: Solver, parent: Context | None = None, assumption: Term = t.TRUE) -> None:
        self.solver, self.parent, self.assumption = solver, parent, assumption
        self.indices: tuple[tuple[Term, str], ...] = parent.indices if parent else ()
        self.depth: int = parent.depth + 1 if parent else 0
        self.found: dict[Any, Any] = {}
        self._children: dict[Any, Context] = {}
        self._true: set[Term] = set(t.conjuncts(assumption))
        self._open: set[Term] = set()
        self._is_case = False
        self._range: tuple[str, Term, Term] | None = None
        if self.depth > _DEEPEST:
            raise Unsupported("the cases are nested too deeply")

    def given(self, assumption: Term) -> Context:
        if assumption is t.TRUE:
            return self
        if assumption not in self._children:
            self._children[assumption] = Context(self.solver, self, assumption)
        return self._children[assumption]

    def case(self, test: Term) -> Context:
        """The same as `given`, for an assumption that `general` leaves out."""
        child = self.given(test)
        child._is_case = child._is_case or child is not self
        return child

    def keeping(self, fact: Term) -> Context:
        """A context whose `general` keeps a fact that is known here."""
        if fact is not t.TRUE and ("kept", fact) not in self._children:
            self._children["kept", fact] = Context(self.solver, self, fact)
        return self._children.get(("kept", fact), self)

    def case_tests(self) -> list[Term]:
        return [context.assumption for context in self.lineage() if context._is_case][::-1]

    @cached_property
    def general(self) -> Context:
        """The context without the assumptions that only tell cases apart."""
        if self.parent is None:
            return self
        above = self.parent.general
        if self._range is not None:
            return above.inside(*self._range)[1]
        return above if self._is_case else self if above is self.parent else above.keeping(self.assumption)

    def inside(self, kind: str, low: Term, stop: Term) -> tuple[Term, Context]:
        """A new variable, and the context in which it lies in a range."""
        if len(self.indices) > _MOST_NESTED:
            raise Unsupported("sums are nested too deeply")
        index = t.var("index", len(self.indices))
        if (kind, low, stop) not in self._children:
            child = self._children[kind, low, stop] = Context(self.solver, self, t.within(low, index, stop))
            child.indices, child._range = (*self.indices, (index, kind)), (kind, low, stop)
        return index, self._children[kind, low, stop]

    def innermost(self, term: Term) -> tuple[Term, str] | None:
        """The last opened of the indices that a term mentions."""
        return next((entry for entry in reversed(self.indices) if entry[0] in term.free), None)

    def lineage(self) -> Iterator[Context]:
        context: Context | None = self
        while context is not None:
            yield context
            context = context.parent

    def since(self, ancestor: Context | None) -> list[Term]:
        """The assumptions that were added to those of an ancestor, or all, in order."""
        added = [c.assumption for c in self.lineage() if ancestor is None or c.depth > ancestor.depth]
        return [part for assumption in reversed(added) for part in t.conjuncts(assumption)]

    def recall(self, key: Any) -> Any:
        context: Context | None = self
        while context is not None:
            if (value := context.found.get(key)) is not None:
                return value
            context = context.parent
        return None

    def knows(self, claim: Term) -> bool:
        """Whether the solver proves the claim. Only its answer `unsat` counts."""
        if claim.op == "truth" or claim in self._open:
            return claim is t.TRUE
        opposite = t.negation(claim)
        for context in self.lineage():
            if claim in context._true or opposite in context._true:
                return claim in context._true
        contrary = self.given(opposite)
        proved = contrary.impossible or (_is_nonlinear(claim) and contrary._impossible_exactly(claim))
        (self._true if proved else self._open).add(claim)
        return proved

    def sign(self, term: Term) -> int:
        """1 or -1 if the term is known to be positive or negative, else 0."""
        return 1 if self.knows(t.lt(0, term)) else -1 if self.knows(t.lt(term, 0)) else 0

    def sample(self, terms: Sequence[Term], *, exactly: bool = False) -> list[Rational | None] | None:
        """The terms' values in some case that the assumptions seem to allow."""
        everything = t.both(*self.since(None)) if exactly else t.TRUE
        frame = Frame(self._frame, exact_products(self._facts, everything)) if exactly else self._frame
        values = self.solver.sample(frame, terms)
        return values if values is not None and len(values) == len(terms) else None

    def certain(self, claims: Sequence[Term]) -> list[Term]:
        """The claims that follow from the assumptions. Each counterexample rules out many at once."""
        left = list(claims)
        while left:
            contrary = self.given(t.negation(t.both(*left)))
            if (values := contrary.sample(left)) is None or all(values):
                return left if contrary.impossible else [claim for claim in left if self.knows(claim)]
            left = [claim for claim, value in zip(left, values, strict=True) if value]
        return left

    @cached_property
    def impossible(self) -> bool:
        return self.solver.check(self._frame) == "unsat"

    def _impossible_exactly(self, goal: Term) -> bool:
        return self.solver.check(Frame(self._frame, exact_products(self._facts, goal))) == "unsat"

    @cached_property
    def _facts(self) -> Facts:
        return (self.parent._facts if self.parent else Facts()).extended(self.assumption)

    @cached_property
    def _frame(self) -> Frame:
        return Frame(self.parent._frame if self.parent else None, self._facts.new)


def _is_nonlinear(claim: Term) -> bool:
    """Whether a product is added to something, so that the signs of its factors may not be enough."""
    if claim.kinds.isdisjoint(("mul", "inv")):
        return False
    sums = [
        part for part in t.parts(claim, inside=False) if part.op == "add" and len(part.args) + bool(part.data[1]) > 1
    ]
    return any(not part.kinds.isdisjoint(("mul", "inv")) for part in sums)
