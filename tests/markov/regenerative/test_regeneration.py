"""The long run of models with general clocks, against exact chains, classical formulas and high precision."""

import json
import random
from fractions import Fraction
from itertools import pairwise

import mpmath
import pytest
from flint import ctx
from scipy import stats

import closedform
import markov
from markov import CTMC, Estimate, InputError, load, mean, minimum, probability, throughput, times, where
from markov.regenerative import stationary
from markov.times import phases
from markov.times.counts import counts


def inside(value, true, width=1e-8):
    slack = getattr(true, "error_bound", 0)
    assert abs(Fraction(value) - Fraction(true)) <= Fraction(value.error_bound) + Fraction(slack)
    assert value.error_bound <= width * max(abs(true), 1e-6)


@pytest.fixture
def gamma_is_general(monkeypatch):
    """gamma(2, m) then takes the way of a time without phases, while erlang(2, m) gives the same law as a chain."""
    monkeypatch.setattr(phases, "_is_erlang", lambda law: False)


def random_model(seed, *, bounded):
    """A clock for each mode, with speeds, restarts, stops, several outcomes, unused endings, and falls."""
    rng, m = random.Random(seed), CTMC("random")
    law, top = m.time("law", "exp(1)"), 4
    n, mode = m.integer("n", 0, top) if bounded else m.level("n"), m.integer("mode", 0, 2)
    seat = m.array("seat", 2, bool)
    i = seat.index()
    room = n < top if bounded else True

    def rate():
        return Fraction(rng.randint(1, 9), 6)

    clock = m.clock(
        "work", law, when=(mode == i) & (n >= rng.randint(0, 1)), speed=where(n > 1, 3 + rate(), 2 + rate())
    )
    m.rule("arrive", rate=rate() / 2, when=room, then=n.add(1))
    m.rule("switch", rate=rate(), then=mode.set((mode + 1) % 3))
    m.rule("drain", rate=rate(), when=(n > 0) & (mode == rng.randint(0, 2)), then=n.add(-1))
    m.rule("again", rate=rate(), when=(mode == i) & (n == rng.randint(1, 2)), then=clock.restart())
    m.rule("serve", after=clock, prob="3/4", when=n > 0, then=n.add(-1))
    m.rule("serve", after=clock, prob="1/8", when=room, then=[n.add(1), mode.set(1 - i)])
    if seed % 3 == 1:
        m.rule("clear", rate=rate() / 20, then=n.set(0))
    if seed % 3 == 2:
        m.rule("clear", after=clock, prob="1/16", then=n.set(0))
    m.measure("square", mean(n * n))
    m.measure("signed", mean(n - 2 * mode))
    m.measure("served", throughput("serve", weight=n + i))
    m.measure("mixed", throughput("serve", "again", "work unused"))
    m.distribution("mode", mode)
    m.distribution("found", minimum(n, 3), seen_by=["serve", "arrive"])
    return m


def compare(model, width):
    true, found = (
        model.build(law=law).stationary(tol=tol) for law, tol in (("erlang(2,1)", 1e-9), ("gamma(2,1)", width))
    )
    assert found.solver == "Markov regeneration"
    for name in ("square", "signed", "served", "mixed"):
        inside(found[name], true[name], 100 * width)
    for name in ("mode", "found"):
        for value, p in true[name].items():
            inside(found[name][value], p, 1e4 * width)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("bounded", [True, False])
def test_it_agrees_with_the_chain_of_phases(seed, bounded, gamma_is_general):
    compare(random_model(seed, bounded=bounded), 1e-10)


@pytest.mark.parametrize(("bounded", "depth"), [(True, 1e-6), (True, 1e-9), (False, 1e-11)])
def test_bounds_hold_where_much_is_lost(bounded, depth, gamma_is_general, monkeypatch):
    """Without refinement and with few paths, the error is real, and no longer rounding."""
    monkeypatch.setattr(
        stationary.RegenerativeStationary, "_refine", lambda self, excess, levels=False: excess(self._stage)
    )
    monkeypatch.setattr(stationary, "FINEST", depth)
    model = random_model(0, bounded=bounded)
    true, found = model.build(law="erlang(2,1)").stationary(), model.build(law="gamma(2,1)").stationary(tol=1e3)
    value, exact = found[probability(model["mode"] == 1)], true[probability(model["mode"] == 1)]
    assert 1e-4 * depth < abs(value - exact) <= value.error_bound < 1


@pytest.mark.parametrize("service", ["det(1)", "uniform(0,2)", "gamma(1/2,1)", "lognormal(1,1/2)"])
def test_pollaczek_khinchine(service):
    second, load_ = times.as_time(service).moment(2), Fraction(3, 4)
    law = load("g_g_c").build(interarrival="exp(4/3)", service=service).stationary()
    inside(law["wait_mean"], load_ * second / (2 * (1 - load_)))
    inside(law["jobs"][0], 1 - load_)


def test_a_vacation_adds_its_mean_residual_time_to_the_wait():
    law = load("mg1_vacation").build(service="det(1)", vacation="uniform(1,3)").stationary()
    inside(law["wait_mean"], Fraction(1, 2) + Fraction(13, 12))
    inside(law["p_vacation"], Fraction(1, 2))


def test_d_m_1_has_geometric_arrivals_and_exponential_sojourns():
    with mpmath.workdps(40):
        root = Fraction(str(mpmath.findroot(lambda z: mpmath.exp(-1.5 * (1 - z)) - z, 0.4)))
        median = Fraction(str(mpmath.log(2))) / (1 - root)
    law = load("g_g_c").build(interarrival="det(3/2)", service="exp(1)").stationary()
    for k in range(5):
        inside(law["jobs_at_arrival"][k], (1 - root) * root**k)
    sojourn = law.delay("sojourn")
    inside(sojourn.variance(), 1 / (1 - root) ** 2)
    inside(sojourn.quantile("1/2"), median)


def test_a_tiny_loss_probability_keeps_its_digits():
    capacity = 150
    with mpmath.workdps(200):  # the recursion for the law at departures subtracts
        a = [mpmath.exp(-0.5) * mpmath.mpf(0.5) ** k / mpmath.factorial(k) for k in range(capacity)]
        p = [mpmath.mpf(1)]
        for j in range(capacity - 1):
            p.append((p[j] - a[j] - sum(p[i] * a[j + 1 - i] for i in range(1, j + 1))) / a[0])
        true = Fraction(str(1 - 1 / (1 / sum(p) + 0.5)))
    loss = load("g_g_c_k").build(interarrival="exp(2)", capacity=capacity).stationary()["job_loss"]
    assert true < 1e-80 and abs(Fraction(loss) - true) <= loss.error_bound <= 1e-9 * true


def test_lognormal_counts_enclose_the_integrals():
    with ctx.workprec(128):
        chances = counts(times.lognormal(2, 3), 5, 256)[0]
    with mpmath.workdps(30):
        sigma, median = mpmath.sqrt(mpmath.log(3.25)), 10 / mpmath.sqrt(3.25)
        for k in (0, 63, 64, 255):

            def density(z, k=k):
                x = median * mpmath.exp(sigma * z)
                return mpmath.exp(-x) * x**k / mpmath.factorial(k) * mpmath.npdf(z)

            true = mpmath.quad(density, mpmath.linspace(-12, 6, 37), method="gauss-legendre")
            assert abs(mpmath.mpf(chances[k].mid().str(30, radius=False)) - true) < 1e-24 and chances[k].rad() < 1e-30


def test_closed_classes_weigh_by_the_race_between_a_constant_and_an_exponential():
    m = CTMC("race")
    side, lit = m.integer("side", 0, 2), m.boolean("lit")
    m.rule("timeout", after="det(2)", when=side == 0, then=side.set(1))
    m.rule("reply", rate=1, when=side == 0, then=side.set(2))
    m.rule("blink", after="uniform(0,1)", when=(side == 1) & ~lit, then=lit.set(True))
    m.rule("fade", after="det(3/2)", when=lit, then=lit.set(False))
    chain = m.build()
    law = chain.stationary()
    with mpmath.workdps(30):
        inside(law[probability(lit)], Fraction(str(mpmath.exp(-2))) * 3 / 4)
    assert (law[probability(side == 0)], law[probability(side == 0)].error_bound) == (0, 0)
    inside(chain.stationary(initial={"side": 1, "lit": False}).of({"side": 1, "lit": True}), Fraction(3, 4))


@pytest.mark.filterwarnings("error::markov.AccuracyWarning")
def test_a_scipy_law_and_a_python_function_give_estimates():
    law = load("g_g_c").build(interarrival="exp(2)", service=stats.weibull_min(2)).stationary()
    load_ = stats.weibull_min(2).mean() / 2
    assert isinstance(law["wait_mean"], Estimate) and law["wait_mean"] == pytest.approx(0.25 / (1 - load_), rel=1e-9)
    assert isinstance(law.error_bound, Estimate) and isinstance(law["jobs"][0], Estimate)
    value = load("g_g_c").build().stationary()[mean(lambda state: state.jobs)]
    assert isinstance(value, Estimate) and value == pytest.approx(2.4, rel=1e-9)


def test_a_rare_event_in_the_far_tail_of_a_scipy_law_is_within_its_uncertainty():
    exponential = stats.weibull_min(1)  # by a family that has no exact counterpart
    queue = load("g_g_c_k").build(interarrival="exp(100)", service=exponential, servers=1, capacity=30)
    loss = queue.stationary()["job_loss"]
    assert abs(loss - 0.99e-60) <= loss.uncertainty < 1e-69


@pytest.mark.parametrize("tol", [0.1, 1e-9])
def test_an_event_that_needs_one_very_unlikely_cycle_is_not_given_up_as_zero(tol):
    m = CTMC("deadline")
    late = m.boolean("late")
    timer = m.clock("timer", "det(300)", when=~late)
    m.rule("answer", rate=1, then=[late.set(False), timer.restart()])
    m.rule("expire", after=timer, then=late.set(True))
    value = m.build().stationary(tol=tol)[probability(late)]
    assert abs(value - mpmath.exp(-300)) <= value.error_bound + 1e-15 * value < 2 * tol * value


@pytest.mark.parametrize("law", [times.constant, lambda x: times.uniform(2 - x, 2 + x)])
def test_a_symbol_or_a_root_in_a_general_time_gets_a_clear_error(law):
    import sympy

    with pytest.raises(InputError, match="fractions or decimals"):
        load("g_g_c_k").build(service=law(sympy.sqrt(2)))
    with pytest.raises(InputError, match="give the symbols values"):
        load("g_g_c_k").simulate(service=law(sympy.Symbol("x", positive=True)))


def test_a_truncation_is_the_finite_queue():
    cut, finite = load("g_g_c").build().truncated(5).stationary(), load("g_g_c_k").build(capacity=5).stationary()
    inside(cut["mean_jobs"], finite["mean_jobs"])


@pytest.mark.parametrize("rate", [1, "101/100"])
def test_an_unstable_queue_is_refused(rate):
    m = CTMC("queue")
    n = m.level("n")
    m.rule("arrive", rate=rate, then=n.add(1))
    m.rule("serve", after="det(1)", when=n > 0, then=n.add(-1))
    with pytest.raises(InputError, match="unstable"):
        m.build().stationary()


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["solve", "g_g_c_k", "-c", "servers=2"], "in state jobs=2, arrival_phase=0, several copies of the clock"),
        (["solve", "g_g_c", "-c", "interarrival=det(2)"], "'departure' (det(1)) and 'arrival' (det(2)) run at once"),
        (["solve", "shared_buffer_tandem", "-c", "constant=true"], "'service[0]' (det(1)) and 'service[1]'"),
        (["solve", "g_g_c_k", "--exact"], "not phase-type"),
        (["solve", "g_g_c_k", "-p", "P>0 [ F<=0.5 jobs=2 ]"], "not phase-type"),
        (["solve", "g_g_c", "-p", "P=? [ F<=3 jobs=2 ]"], "not phase-type"),
        (["delay", "g_g_c"], "depends on the clock 'departure'"),
    ],
)
def test_commands_say_why_not_and_offer_simulation(cli, args, message):
    outcome = cli(*args)
    assert outcome.code == 2 and message in outcome.err and "markov simulate" in outcome.err


def test_a_clock_that_keeps_its_progress_is_refused():
    m = CTMC("breakdowns")
    up = m.boolean("up", start=True)
    m.rule("flip", rate=1, then=up.set(~up))
    m.rule("finish", after=m.clock("job", "det(1)", when=up, resume=True))
    with pytest.raises(InputError, match=r"up=false, the clock 'job' stands still.*markov simulate"):
        m.build()


@pytest.mark.parametrize("name", ["g_g_c_k", "g_g_c"])
def test_nothing_takes_it_for_a_markov_chain(name, tmp_path, cli):
    model = load(name)
    chain, jobs = model.build(), model["jobs"]
    questions = [
        chain.generator,
        chain.to_networkx,
        chain.classes,
        chain.lump,
        chain.absorption_probabilities,
        lambda: chain.lumpable(jobs),
        lambda: chain.moves({"jobs": 0, "arrival_phase": 0}),
        lambda: chain.transient(1),
        lambda: chain.first_passage(jobs == 2).mean(),
        lambda: chain.first_passage(jobs == 2).cdf(1),
        lambda: chain.total_reward(jobs, time=1),
        lambda: chain.check("E [ F jobs=2 ]"),
        lambda: chain.sensitivities("mean_jobs"),
        lambda: chain.export(tmp_path / "chain.mtx"),
    ]
    for question in questions:
        with pytest.raises(InputError, match="not phase-type"):
            question()
    for ending in ("prism", "csv", "tra"):
        outcome = cli("export", name, tmp_path / f"chain.{ending}")
        assert outcome.code == 2 and ("not phase-type" in outcome.err or "no upper bound" in outcome.err)
    assert not list(tmp_path.iterdir())


def test_properties_and_sweeps_of_the_long_run(cli):
    empty = cli("solve", "g_g_c", "-p", '"empty": S=? [ jobs=0 ]', "--json").json["results"]["empty"]
    assert abs(empty["value"] - 0.2) <= empty["error_bound"] + 1e-17
    chain = load("g_g_c").build()
    inside(chain.check('R{"mean_jobs"}=? [ S ]'), Fraction(12, 5))
    assert chain.check("S<0.21 [ jobs=0 ]") is True
    losses = markov.sweep(load("g_g_c_k"), {"capacity": [1, 2, 5]}, measures="job_loss")["job_loss"]
    assert losses[0] == pytest.approx(4 / 9) and all(a > b for a, b in pairwise(losses))


def test_reference_values(shared, cli):
    cases = json.loads((shared / "reference" / "delays.json").read_text())["cases"]
    for case in [case for case in cases if case["arguments"][0] == "solve"]:
        found = cli(*case["arguments"], "--json").json["results"]
        for name, text in case["results"].items():
            assert abs(found[name]["value"] - float(text)) <= found[name]["error_bound"] + 1e-14 * float(text)
            assert found[name]["error_bound"] < 1e-8


@pytest.mark.parametrize("gap", ["det(1)", "uniform(0,2)"])
def test_batch_service_from_its_rules_agrees_with_the_closed_forms(gap):
    queue = closedform.BatchServiceQueue(gap, "1:1/2,3:1/2", 2, "1/2", "fcfs")
    law = load("gi_m_m_batch").build(interarrival=gap, batch_size="1:1/2,3:1/2", service_rate="1/2").stationary()
    wait = law.delay("batch_wait")
    pairs = [
        (law.marginal("batches", seen_by="form")[2], queue.waiting_after(1)),
        (law["member_wait_mean"], queue.wait_moment(1, "member")),
        (law["customer_wait_mean"], queue.wait_moment(1, "customer")),
        (wait.tail("5/2"), queue.wait_tail(2.5, "batch")),
        (wait.moment(2), queue.wait_moment(2, "batch")),
    ]
    for value, formula in pairs:
        assert abs(value - formula) <= value.error_bound + 1e-11 and value.error_bound < 1e-8


def test_what_lies_far_above_the_listed_levels_is_bounded_or_refused():
    model = load("g_g_c")
    law, jobs = model.build().stationary(), model["jobs"]
    with pytest.warns(markov.AccuracyWarning):
        far = law[mean(where(jobs > 300, 10**56, 0))]
    assert far + far.error_bound > 0.1  # the tail falls by 0.65 a level, to about 1e-56 there
    with pytest.raises(markov.MarkovError, match=r"may be infinite|too large"):
        law[mean(markov.exp(jobs / 2))]


def test_a_fair_game_that_ends_at_0_is_not_declared_unstable():
    m = CTMC("game")
    n = m.level("n", start=1)
    m.rule("win", rate=1, when=n > 0, then=n.add(1))
    m.rule("lose", after="det(1)", when=n > 0, then=n.add(-1))
    with pytest.raises(InputError, match="may be unstable"):
        m.build().stationary()
