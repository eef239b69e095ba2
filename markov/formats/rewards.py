"""Rewards that a file lists state by state, as measures of its chain."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from markov.arithmetic.values import Exact
from markov.explore.matrix_space import MatrixSpace
from markov.language.expressions import Expr
from markov.language.measures import mean, throughput
from markov.language.spec import ModelSpec


@dataclass
class Reward:
    """One reward structure, by the numbers of the states."""

    states: dict[int, Exact] = field(default_factory=dict)  # per unit of time, or per step
    actions: dict[int, Exact] = field(default_factory=dict)  # for every move out of a state
    transitions: dict[tuple[int, int], Exact] = field(default_factory=dict)


def add_rewards(space: MatrixSpace, rewards: Mapping[str, Reward], name: str) -> None:
    if rewards:
        space.spec = ModelSpec(space.kind, name, measures={key: _measure(space, r) for key, r in rewards.items()})


def _measure(space: MatrixSpace, reward: Reward) -> Expr:
    def state_reward(state: Any) -> Exact:
        return reward.states.get(space.number(state), 0)

    def move_reward(state: Any) -> Exact:
        """The mean over the moves out of a state."""
        row = space.rows[source := space.number(state)]
        earned = sum(rate * reward.transitions.get((source, target), 0) for target, rate in row.items())
        return reward.actions.get(source, 0) + Fraction(earned) / sum(row.values())

    if not (reward.actions or reward.transitions):
        return mean(state_reward)
    return mean(state_reward) + throughput("", weight=move_reward)
