"""Properties as data: expressions with P, S, R, T and filters at some of their leaves."""

from dataclasses import dataclass

from markov.analysis.vocabulary import STATISTICS
from markov.errors import InputError
from markov.language.expressions import Expr

LEAVES = frozenset({"operator", "filter", "initial", "deadlock", "states", "python", *STATISTICS})


@dataclass(frozen=True, eq=False)
class RewardBound:
    """A limit on what a path earns. Each end comes with whether it is excluded."""

    reward: tuple[Expr, ...]
    low: tuple[Expr, bool] | None
    high: tuple[Expr, bool] | None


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
    discount: Expr | None = None
    reward_bounds: tuple[RewardBound, ...] = ()

    def require_plain(self, chain: str) -> None:
        """For the chains from which no other can be derived."""
        if self.discount is not None or self.reward_bounds:
            raise InputError(f"a discount, or a bound on a reward, is not supported {chain}; leave it out.")


@dataclass(frozen=True, eq=False)
class Property:
    name: str  # or its text, if it has none
    expr: Expr
    kind: str
