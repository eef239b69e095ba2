"""Simulation with general clocks, against what is known exactly."""

from fractions import Fraction

import pytest

import closedform
from markov import CTMC, load, probability, throughput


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
