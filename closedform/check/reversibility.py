"""Kolmogorov's criterion: a chain is reversible if every cycle is as likely to be run one way as the other."""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal

import flint

from closedform.check.assumptions import assumed
from closedform.check.case import Case
from closedform.check.deciding import Check, decide
from closedform.check.stationarity import TOLERANCE
from closedform.check.verbs import names_of, prepared
from closedform.check.verdict import Counterexample, Verdict, counted

if TYPE_CHECKING:
    from markov import Chain, Expr, Model

Rates = list[dict[int, Any]]


def reversible(
    model: Model | Chain | str | os.PathLike[str],
    parameters: Mapping[str, object] | None = None,
    /,
    *,
    level: Literal["numeric", "exact", "symbolic"] | None = None,
    fixed: Collection[str] = (),
    assuming: Expr | Sequence[Expr] | None = None,
    **values: object,
) -> Verdict:
    """Is the chain reversible in the long run, by Kolmogorov's criterion?

    Args:
        model: A model, a chain or a catalogue name.
        parameters: Values by name. They may also be given as keywords.
        level: As for `verify`.
        fixed: As for `verify`.
        assuming: As for `verify`.
    Returns:
        A verdict. If it is false, `counterexample.cycle` is a cycle that is likelier to be run one way than the other.
    Raises:
        InputError: The arguments do not fit the model, or it has an unbounded level.
        LimitError: The chain or its polynomials are too large for the level that was asked for.
    Example:
        >>> closedform.reversible("mmck").holds
        True
        >>> closedform.reversible("jackson_closed").counterexample.rules
        ('move',)
    """
    subject, given = prepared(model, parameters, values)
    return decide(assumed(subject, assuming), Kolmogorov(), given, level, fixed=names_of(fixed), smallest=False)


class Kolmogorov(Check):
    """Every cycle is made of those that one edge closes in a spanning tree, so only those are tested."""

    def run(self, case: Case) -> str | Counterexample:
        rates, cycles = _rates(case), 0
        for members in case.closed:
            root = int(members[0])
            parents = _tree(rates, root)
            for i in parents:
                for j in rates[i]:
                    if i not in rates[j]:
                        return _violation(case, rates, [i, *_path(_tree(rates, j), i)])
            weights: dict[int, Any] = {root: 1}
            for j, parent in parents.items():
                if parent is not None:
                    weights[j] = weights[parent] * rates[parent][j] / rates[j][parent]
            for i in parents:
                for j in (j for j in rates[i] if j < i and parents[i] != j and parents[j] != i):
                    cycles += 1
                    if not _agree(case, weights[i] * rates[i][j], weights[j] * rates[j][i]):
                        down, up = _path(parents, i), _path(parents, j)
                        shared = sum(a == b for a, b in zip(down, up, strict=False))
                        return _violation(case, rates, [*down[shared - 1 :], *reversed(up[shared - 1 :])])
        subject = "the chain"
        if transient := int((~case.recurrent).sum()):
            subject = f"leaving out {counted(transient, 'transient state')}, each closed class"
        if not cycles:
            return f"{subject} is reversible, since its moves go both ways along a tree"
        how = f" to a relative error of {TOLERANCE:g}" if case.level == "numeric" else ""
        return f"{subject} is reversible: {counted(cycles, 'independent cycle')} met Kolmogorov's criterion{how}"


def _rates(case: Case) -> Rates:
    if case.level != "numeric":
        case.require_rational()
        return [{j: case.field.lift(r) for j, r in row.items() if j != i} for i, row in enumerate(case.rows)]
    matrix, error = case.rates.tocoo(), flint.arb(1, 2 * case.rate_error)
    rates: Rates = [{} for _ in range(len(case.chain))]
    for i, j, rate in zip(matrix.row.tolist(), matrix.col.tolist(), matrix.data.tolist(), strict=True):
        rates[i][j] = flint.arb(rate) * error  # its exponent is unbounded
    return rates


def _agree(case: Case, left: Any, right: Any) -> bool:
    if case.level == "numeric":  # a ball compares as true only if all its values do
        return not abs(left / right - 1) > TOLERANCE
    return case.field.equal([left], [right])


def _tree(rates: Rates, root: int) -> dict[int, int | None]:
    """Each state's parent in a breadth-first search, parents first."""
    parents: dict[int, int | None] = {root: None}
    for i in (order := [root]):
        for j in rates[i]:
            if j not in parents:
                parents[j] = i
                order.append(j)
    return parents


def _path(parents: dict[int, int | None], end: int) -> list[int]:
    path = [end]
    while (parent := parents[path[-1]]) is not None:
        path.append(parent)
    return path[::-1]


def _violation(case: Case, rates: Rates, cycle: list[int]) -> Counterexample:
    steps = list(pairwise(cycle))
    value: Any = float if case.level == "numeric" else case.field.exact
    sides = {
        "product of rates forwards": value(math.prod(rates[i][j] for i, j in steps)),
        "product of rates backwards": value(math.prod(rates[j].get(i, 0) for i, j in steps)),
    }
    states = tuple(case.state(i) for i in cycle)
    edges = [edge for i, j in steps for edge in case.edges_from([i], lambda rate: rate) if edge.target == j]
    rules = tuple(dict.fromkeys(edge.rule for edge in edges if edge.rule))
    return Counterexample("a cycle breaks Kolmogorov's criterion", sides=sides, rules=rules, cycle=states)
