"""The steps of a proof, in order. Each raises `Open` or `Unsupported` if it cannot be made.

Let w be the formula and I the invariant. If I is finite, holds the start, is left by no move, has no negative rate, and
w balances on it, then w is a combination of the stationary laws of its closed classes. If w(start) > 0, the start
is recurrent, so the reachable states are its class, and w is proportional to their law.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from closedform.proving import obligations
from closedform.proving import terms as t
from closedform.proving.balancing import Balancer, Equation, Group
from closedform.proving.context import Context
from closedform.proving.flows import inflow, outflow
from closedform.proving.invariants import double_counts, inductive
from closedform.proving.normal import suppose
from closedform.proving.obligations import Needs, Open, require
from closedform.proving.printing import text
from closedform.proving.smt import Solver
from closedform.proving.stores import moved
from closedform.proving.system import Assumption, System
from closedform.proving.terms import Term, Unsupported
from markov import Expr

_MOST_NEEDS = 40


class Argument:
    """`parameters` assumes what the theorem does, and `states` also that the present state lies in the invariant."""

    def __init__(self, system: System, formula: Expr, assuming: Sequence[Expr], solver: Solver) -> None:
        self.system, self.solver, self.formula = system, solver, formula
        self.weight = system.reader.number(formula)
        self.assumptions, self.parameters = system.assumptions(assuming, Context(solver))
        self.invariant, self.states = t.TRUE, self.parameters
        self.equations: list[Equation] = []
        self.steps: list[tuple[str, Term | None]] = []  # what was shown after balance
        self.on_failure: Callable[[Open], None] = lambda failure: None

    @property
    def laws(self) -> list[Term]:
        """The assumptions that may replace an atom in an identity."""
        found = [part for assumption in self.assumptions for part in t.conjuncts(assumption.term)]
        laws = [part for part in found if any(p.op == "eq" and p.args[0].sort == "real" for p in t.parts(part))]
        return [*laws, *filter(None, map(_totalled, laws))]

    def find_invariant(self, hints: Sequence[Expr]) -> None:
        system = self.system
        found = inductive(system, [system.reader.outcome(hint) for hint in hints], self.parameters)
        self.invariant = t.both(system.in_range, system.declared, *found)
        self.states = suppose(self.parameters, self.invariant, double_counts(system))
        obligations.closure(system, self.invariant, self.parameters, self.states)

    def rule_out_errors(self) -> None:
        system, needs = self.system, partial(obligations.needed, self.system)
        not_vanishing = partial(obligations.not_vanishing, system)
        for _ in range(_MOST_NEEDS):
            try:
                obligations.no_errors(system, self.states, self.laws)
                require(system.reader.defined(self.formula), self.states, "the formula has a value", needs)
                first, what = moved(self.weight, system.start), "the formula is positive at the start"
                require(t.lt(0, first), self.parameters, what, needs if system.unbounded else not_vanishing)
            except Needs as need:
                self.assumptions.append(Assumption(need.condition, text(need.condition)))
                self.parameters = suppose(self.parameters, need.condition)
                self.states = suppose(self.parameters, self.invariant, double_counts(system))
            else:
                return
        raise Unsupported("the rates need too many conditions")

    def flows(self, title: str, *, loops: bool) -> Group:
        moves = [move for move in self.system.moves if loops or move.changes]
        flows = [outflow(move, self.weight) for move in moves] + [inflow(m, self.weight, self.invariant) for m in moves]
        return Group(title, tuple(flows))

    def balancer(self) -> Balancer:
        return Balancer(self.system, self.invariant, self.states, self.laws, self.on_failure)

    def balance(self) -> None:
        self.equations += self.balancer().overall(self.flows("global balance", loops=False))


def _totalled(law: Term) -> Term | None:
    """The sum of an equation over its list, with the order of double sums changed: what enters a network leaves it."""
    if law.op != "all" or (body := t.at(law.args[2], j := t.scratch())).op not in ("eq", "and"):
        return None
    equations = [part for part in t.conjuncts(body) if part.op == "eq"]
    if len(equations) != 1:
        return None
    (parts, constant), total = t.linear(equations[0].args[0]), []
    for part, number in [*parts.items(), (t.ONE, constant)]:
        if part.op == "sum" and j not in part.args[0].free | part.args[1].free:
            i = t.scratch()
            inner = t.fold("sum", law.args[0], law.args[1], t.close(j, t.at(part.args[2], i)))
            total.append(t.fold("sum", part.args[0], part.args[1], t.close(i, inner)) * number)
        else:
            total.append(t.fold("sum", law.args[0], law.args[1], t.close(j, part * number)))
    return t.eq(t.add(*total), 0)
