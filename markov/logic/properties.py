"""Properties as data: expressions with P, S, R, T and filters at some of their leaves."""

from dataclasses import dataclass

from markov.analysis.vocabulary import STATISTICS
from markov.language.expressions import Expr

LEAVES = frozenset({"operator", "filter", "initial", "deadlock", "states", "python", *STATISTICS})


@dataclass(frozen=True, eq=False)
class Operator:
    """P, S, R, T, or the quantifier A or E. Its sets of states are the arguments of the expression that holds it."""

    letter: str
    path: str  # X, U, or for rewards F, C, I and S
    negated: bool = False
    low: Expr | None = None
    high: Expr | None = None
    strict: bool = False  # the one bound is < or >
    reward: tuple[Expr, ...] = ()


@dataclass(frozen=True, eq=False)
class Property:
    name: str  # or its text, if it has none
    expr: Expr
    kind: str
