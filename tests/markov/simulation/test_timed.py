"""Simulation with general clocks, against what is known exactly."""

from fractions import Fraction

import numpy as np
import pytest

import closedform
from markov import CTMC, load, probability, throughput
from markov.ground.program import Program
from markov.language.declaration import declared
from markov.simulation.timed import TimedWalker


def near(estimate, true):
    assert abs(estimate - true) < 2 * estimate.uncertainty < 0.15 * true


@pytest.mark.parametrize("service", ["det(1)", "lognormal(1,1)"])
def test_erlang_b_holds_for_any_service_law(service):
    run = load("g_g_c_k").simulate(interarrival="exp(1/2)", service=service, servers=3, capacity=3, events=1e5, seed=1)
    near(run["job_loss"], 4 / 19)
    near(run["mean_jobs"], 30 / 19)


def test_a_general_clock_sees_other_states_than_time_does():
    values = {"interarrival": "det(1/2)", "service": "exp(5/4)", "servers": 3, "capacity": 8}
    run, law = load("g_g_c_k").simulate(values, events=1e5, seed=2), load("g_g_c_k").build(values).stationary()
    near(run["p_delay"], law["p_delay"])
    near(run["jobs_at_arrival"][1], law["jobs_at_arrival"][1])
    near(run["jobs"][1], law["jobs"][1])


def test_the_shared_buffer_line_runs_with_constant_times():
    run = load("shared_buffer_tandem").simulate(constant=True, arrival_rate="0.6", events=2e5, seed=3)
    line = closedform.SharedBufferTandem(["0.6", 1, "0.4"], 4, "0.6")
    near(run["p_full"], line.p_full)
    near(run["mean_sojourn"], line.mean_sojourn)


@pytest.mark.parametrize(("resume", "true"), [(True, 0.5), (False, 0.5 / 1.718281828459045)])
def test_a_stopped_clock_resumes_or_starts_anew(resume, true):
    m = CTMC("breakdowns")
    up = m.boolean("up", start=True)
    m.rule("flip", rate=1, then=up.set(~up))
    m.rule("finish", after=m.clock("job", "det(1)", when=up, resume=resume))
    near(m.simulate(events=1e5, seed=4, measures={"done": throughput("finish")})["done"], true)


@pytest.mark.parametrize(("order", "share"), [(1, 1), (-1, 0)])
def test_ties_go_in_the_order_of_declaration_though_floats_round(order, share):
    m = CTMC("tie")
    ticks = m.integer("ticks", 0, 3)
    clocks = {name: m.clock(name, time) for name, time in [("tick", "det(1/10)"), ("bar", "det(3/10)")][::order]}
    m.rule("tick", after=clocks["tick"], then=ticks.set((ticks + 1) % 3))
    m.rule("bar", after=clocks["bar"])
    run = m.simulate(events=1e4, seed=5, measures={"after": probability(ticks == 0, seen_by="bar")})
    assert Fraction(run["after"]) == share


def test_a_short_time_wins_its_tie_with_one_that_is_far_longer():
    m = CTMC("tie")
    m.rule("tick", after="det(1/10)")
    m.rule("bar", after="det(1000)")
    walker, fired = TimedWalker(Program(declared(m), {}, general=True)), []
    walker.listener = lambda state, firings, picked, wait, copy: fired.append(firings[picked].rule)
    walker.restart(0.5)
    walker.advance(np.zeros(10_001))
    assert len(set(fired[:10_000])) == 1 and fired[10_000] != fired[0]


@pytest.mark.filterwarnings("ignore:.*still moves")
@pytest.mark.parametrize("events", [10_001, 12_000, 14_000])
def test_an_interval_covers_the_cut_through_a_fixed_cycle(events):
    m = CTMC("cycle")
    n = m.integer("n", 0, 2)
    m.rule("short", after="det(1)", when=n == 0, then=n.add(1))
    m.rule("long", after="det(30)", when=n == 1, then=n.add(1))
    m.rule("back", rate=10**6, when=n == 2, then=n.set(0))
    run = m.simulate(events=events, seed=1, measures={"long": probability(n == 1)})
    near(run["long"], 30 / (31 + 1e-6))
    assert run.events == events // 32 * 32
