"""A state that a window calls complete has the same moves, in and out, as in a far larger part of the chain."""

import random
from collections import Counter

import pytest

from markov import CTMC, maximum, minimum, where
from markov.explore.limits import Limits
from markov.explore.window import Window
from markov.extend import spec_of
from markov.ground.program import Program


def random_model(draw):
    m = CTMC()
    n, phase = m.level("n"), m.integer("phase", 0, 2)
    m.rule("up", rate=1, then=n.add(draw.choice([1, 2, 7])))
    for name in "abc":
        step, level = draw.choice([1, 3, 5]), draw.randint(0, 25)
        when, then = draw.choice(
            [
                (n >= step, n.add(-step)),
                (n > level, n.set(maximum(n - step, 0))),
                (n < level, n.set(0)),
                (n == level, n.set(n + 9)),
                (True, n.add(-minimum(n, step + phase))),
                (True, n.set(where(n > step, n - step, 1))),
                (phase == 2, n.set(step)),
                (n >= level, n.set(minimum(n, level))),
            ]
        )
        before, after = draw.randint(0, 2), draw.randint(0, 2)
        m.rule(name, rate=2, when=(phase <= before) & when, then=[then, phase.set(after)])
    return m


def moves_at(space):
    found = {}
    for number in range(len(space)):
        for move in space.moves(number):
            for end in {move.source, move.target}:
                found.setdefault(end, Counter())[move.rule, move.source, move.target] += 1
    return found


@pytest.mark.parametrize("seed", range(60))
def test_complete_states_miss_no_move(seed):
    program = Program(spec_of(random_model(random.Random(seed))), {})
    low, high = (Window(program, within, Limits()) for within in (8, 60))
    seen, true = moves_at(low), moves_at(high)
    complete = [low.state(number) for number in range(len(low)) if low.complete[number]]
    assert len(complete) + low.partial == sum(low.state(number).n <= 8 for number in range(len(low)))
    assert [seen[state] for state in complete] == [true[state] for state in complete]
