"""Traffic equations. A square matrix among the parameters may route jobs, and a law may then need their solution."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import flint

from closedform.check.case import Values
from markov import Expr, Model, span
from markov.extend import spec_of


class Traffic(NamedTuple):
    """A copy of a model with one more list parameter, whose default meets the `conditions`."""

    model: Model
    name: str
    conditions: tuple[Expr, ...]


def traffic_equations(model: Model, values: Values) -> Iterator[Traffic]:
    """For each matrix P: flows = flows P if its rows sum to 1, and else flows = a + flows P for each list a."""
    kinds = {name: item.kind for name, item in spec_of(model).parameters.items()}
    for name, rows in values.items():
        if kinds[name] != "matrix" or any(len(row) != len(rows) or min(row) < 0 or sum(row) > 1 for row in rows):
            continue
        lists = [other for other, kind in kinds.items() if kind == "list" and len(values[other]) == len(rows)]
        for outside in [None] if all(sum(row) == 1 for row in rows) else lists:
            if flows := _solved(rows, None if outside is None else values[outside]):
                yield _declared(model, name, lists, outside, flows)


def _solved(rows: Any, outside: Any) -> list[Fraction] | None:
    """A positive solution. Without arrivals from outside, the first flow is 1."""
    size = len(rows)
    matrix = [[(i == j) - rows[i][j] for i in range(size)] for j in range(size)]
    if outside is None:
        matrix[0] = outside = [1] + [0] * (size - 1)
    try:
        solution = _exact(matrix).solve(_exact([[rate] for rate in outside]))
    except ZeroDivisionError:
        return None
    flows = [Fraction(int(flow.p), int(flow.q)) for flow in solution.entries()]
    return flows if min(flows) > 0 else None


def _exact(rows: Any) -> Any:
    return flint.fmpq_mat([[flint.fmpq(x.numerator, x.denominator) for x in row] for row in rows])


def _declared(model: Model, matrix: str, lists: list[str], outside: str | None, solution: list[Fraction]) -> Traffic:
    """The conditions say what the values showed: the matrix is one of routing, and the `lists` are by node."""
    twin, spec, name = copy.copy(model), spec_of(model), "flows"
    while name in (*spec.parameters, *spec.variables, *spec.measures, *spec.distributions):
        name += "_"
    spec_of(twin).parameters = dict(spec.parameters)
    twin.parameter(name, solution, "a solution of the traffic equations")
    flows, routing = twin[name], twin[matrix]
    nodes = span(0, routing.length - 1)

    def balanced(j: Expr) -> Any:
        routed = nodes.sum(lambda i: flows[i] * routing[i, j])
        return (flows[j] > 0) & (flows[j] == (routed if outside is None else twin[outside][j] + routed))

    conditions = [table.length == routing.length for table in (routing[0], *map(twin.__getitem__, lists), flows)]
    conditions.append(routing.all(lambda row: row.sum() == 1 if outside is None else row.sum() <= 1))
    return Traffic(twin, name, (*conditions, nodes.all(balanced)))
