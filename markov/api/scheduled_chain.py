"""A model whose parameters follow schedules."""

from __future__ import annotations

from typing import Any

from markov.analysis.timeline import ScheduledPassage, Timeline
from markov.api.chain import Chain
from markov.explore.scheduled_space import ScheduledSpace


class ScheduledChain(Chain):
    """It answers questions with a deadline, from time 0. Whatever needs one set of rates is refused."""

    _space: ScheduledSpace

    @property
    def transitions(self) -> int:
        """The number of edges between different states, at any time."""
        first, *others = [piece.graph for piece in self._space.pieces]
        return int(sum(others, first).nnz)

    def transient(self, time: Any, *, initial: Any = None, exact: bool = False, tol: float = 1e-9) -> Any:
        """As for any chain. A measure reads the values that are in force at the time."""
        return self._timeline(exact, tol).transients(self._start(initial), time)

    def first_passage(self, target: Any, *, avoid: Any = None, exact: bool = False, tol: float = 1e-9) -> Any:
        """As for any chain, with `cdf` and `tail` only."""
        return ScheduledPassage(self._timeline(exact, tol), target, avoid, self._start)

    def total_reward(
        self,
        *rewards: Any,
        time: Any = None,
        until: Any = None,
        initial: Any = None,
        exact: bool = False,
        tol: float = 1e-9,
    ) -> Any:
        """As for any chain, but `time` is needed."""
        return self._timeline(exact, tol).total_reward(rewards, self._start(initial), time, until)

    def _timeline(self, exact: bool, tol: float) -> Timeline:
        return Timeline(self._space, exact=exact, tol=self._paths(exact, tol).tol)
