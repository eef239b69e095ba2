"""The long-run law of a chain that does not repeat: proved where that can be done, and otherwise estimated."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from markov.errors import InputError
from markov.explore.interpreter import Interpreter
from markov.explore.limits import Limits
from markov.ground.program import Program, context
from markov.infinite.cover import Cover
from markov.infinite.estimated import EstimatedStationary
from markov.infinite.kept import MOST_STATES, Kept
from markov.infinite.kept_law import KeptStationary
from markov.infinite.lyapunov import Given, Lyapunov
from markov.infinite.proved import ProvedStationary, declared_degree
from markov.infinite.rays import Irregular
from markov.infinite.search import Search
from markov.language.expressions import Expr


def long_run(program: Program, limits: Limits, hint: Expr | Sequence[Expr], tol: float, solver: Any) -> KeptStationary:
    """`hint` is the user's Lyapunov function, or a list of expressions that may be parts of one."""
    kept = Kept(Interpreter(program), limits)
    try:
        return ProvedStationary(kept, *find_lyapunov(program, limits, hint), tol, solver)
    except Irregular as reason:
        why = str(reason)
    return EstimatedStationary(kept, why, tol, solver)


def find_lyapunov(program: Program, limits: Limits, hint: Expr | Sequence[Expr]) -> tuple[Search, Lyapunov]:
    with context("the Lyapunov function"):
        given = [Given(program.quantity(expr), str(expr)) for expr in ([hint] if isinstance(hint, Expr) else hint)]
        if any(part.term.irrational or part.term.symbolic for part in given):
            raise InputError("it must have rational values; write it with polynomials, where(...) and maximum.")
    try:
        search = Search(Cover(program), limits.most_states(MOST_STATES), given)
    except Irregular as reason:
        if given:
            raise InputError(f"no Lyapunov function can be checked, since {reason}; leave it out.") from None
        raise
    degree = declared_degree(program)
    if isinstance(hint, Expr):
        return search, search.confirm(given[0], degree)
    for lower in range(degree, 0, -1):
        try:
            return search, search.find(lower)
        except Irregular:
            continue
    return search, search.find(0)
