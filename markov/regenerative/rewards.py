"""What a long-run statistic earns in the listed states of a model with general clocks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from markov.analysis.measures import integrand
from markov.explore.space import Observable
from markov.language.expressions import Expr
from markov.regenerative.cycles import Table
from markov.regenerative.moves import marked
from markov.solve.rounding import SLACK, Vector


class Reward(NamedTuple):
    """What is earned per unit of time in each state, and at a general clock's ending there, times its speed."""

    dwelling: Vector
    ending: Vector
    error: float = 0.0


class Rewards:
    """`running` numbers the states in which a general clock runs, and `marked` has them with its mark."""

    def __init__(self, table: Table) -> None:
        self.table, self._known = table, dict[Expr, Reward]()
        cells = {number: row.cell for number, row in enumerate(table.rows) if row.cell is not None}
        self.running, self.marked = list(cells), [marked(table.states[number], cell) for number, cell in cells.items()]

    def __getitem__(self, statistic: Expr) -> Reward:
        if statistic not in self._known:
            dwelling, ending = self.observe(statistic)
            (values, error), at_ends = dwelling.floats(), np.zeros(self.table.size)
            if ending is not None:
                at_ends[self.running] = ending.floats()[0]
            self._known[statistic] = Reward(values * self.table.recurrent, at_ends * self.table.recurrent, error)
        return self._known[statistic]

    def observe(self, statistic: Expr) -> tuple[Observable, Observable | None]:
        moves, quantity = self.table.process.moves, integrand(statistic)
        ending = moves.ending(self.marked).observe(quantity) if statistic.op == "throughput" else None
        return moves.dwelling(self.table.states).observe(quantity), ending

    def largest(self, reward: Reward) -> float:
        """Per unit of time or per ending: in the states of a finite model, and else up to the first block."""
        blocks = self.table.process.blocks
        sizes = np.maximum(abs(reward.dwelling), abs(reward.ending) / self.table.speeds)
        return float(sizes[: len(blocks.states) if blocks else None].max()) * SLACK
