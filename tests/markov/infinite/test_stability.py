"""A drift of 0 or more in some phases makes a queue unstable only if the level really runs away there."""

import pytest

from markov import CTMC, InputError, mean, probability


def walk(start):
    m = CTMC()
    n = m.level("n", start=start)
    m.rule("down", rate=1, when=n > 0, then=n.add(-1))
    return m, n


def test_a_fair_game_ends_in_ruin():
    m, n = walk(1)
    m.rule("up", rate=1, when=n > 0, then=n.add(1))
    assert m.build(max_states=300).stationary()[probability(n == 0)] == pytest.approx(1)


def test_a_critical_queue_with_phases_is_refused():
    m, n = walk(0)
    stage = m.integer("stage", 0, 4)
    m.rule("wait", rate=5, when=stage < 4, then=stage.add(1))
    m.rule("arrive", rate=5, when=stage == 4, then=[stage.set(0), n.add(1)])
    with pytest.raises(InputError, match="drift of exactly 0"):
        m.build().stationary()


def test_a_level_that_only_swings_is_not_unstable():
    m = CTMC()
    n, phase = m.level("n"), m.integer("phase", 0, 2)
    m.rule("arrive", rate=1, when=phase == 0, then=n.add(1))
    m.rule("serve", rate=2, when=(phase == 0) & (n > 0), then=n.add(-1))
    m.rule("freeze", rate=1, when=phase == 0, then=phase.set(1))
    m.rule("rise", rate=1, when=phase == 1, then=[phase.set(2), n.add(1)])
    m.rule("fall", rate=1, when=(phase == 2) & (n > 0), then=[phase.set(1), n.add(-1)])
    assert m.build(max_states=600).stationary()[mean(n)] == pytest.approx(2**0.5 - 1 / 2)


def test_a_rising_cycle_that_always_meets_the_floor_first_is_not_unstable():
    m = CTMC()
    n, step, era = m.level("n"), m.integer("step", 0, 11), m.integer("era", 0, 5)
    m.rule("fill", rate=1, when=era < 4, then=[n.add(1), era.add(1)])
    m.rule("fall", rate=1, when=(era == 4) & (n > 0) & (step < 5), then=[n.add(-1), step.add(1)])
    m.rule("rise", rate=1, when=(era == 4) & (n > 0) & (step >= 5), then=[n.add(1), step.set((step + 1) % 12)])
    m.rule("open", rate=1, when=(era == 4) & (n == 0), then=[era.set(5), step.set(0)])
    m.rule("arrive", rate=1, when=era == 5, then=n.add(1))
    m.rule("serve", rate=2, when=(era == 5) & (n > 0), then=n.add(-1))
    assert m.build(max_states=600).stationary()[mean(n)] == pytest.approx(1)
