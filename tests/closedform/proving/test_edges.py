"""Theorems whose factors or rates reach 0 at an edge, and what a verdict may say about them."""

from fractions import Fraction

import pytest

from closedform import prove, verify
from markov import CTMC, binomial, exp, factorial, minimum, span, where


def spares():
    m = CTMC("spares")
    working, spare, load = m.parameter("working", 3), m.parameter("spare", 2), m.parameter("load", "1/2")
    down = m.integer("down", 0, working + spare)
    m.rule("fail", rate=load * minimum(working, working + spare - down), then=down.add(1))
    m.rule("mend", rate=1, when=down > 0, then=down.add(-1))
    return m, span(1, down).product(lambda k: load * minimum(working, working + spare - k + 1)), down


def falling_factorial():
    m = CTMC("engset")
    sources, lines = m.parameter("sources", 5), m.parameter("lines", 3)
    busy = m.integer("busy", 0, lines)
    m.rule("call", rate=sources - busy, when=busy < lines, then=busy.add(1))
    m.rule("end", rate=busy, then=busy.add(-1))
    return m, span(1, busy).product(lambda k: sources + 1 - k) / factorial(busy), busy


def balking():
    m = CTMC("balking")
    n = m.integer("n", 0, room := m.parameter("room", 4))
    m.rule("arrive", rate=1 - n / room, then=n.add(1))
    m.rule("serve", rate=1, when=n > 0, then=n.add(-1))
    return m, span(0, n - 1).product(lambda k: 1 - k / room), n


def feedback():
    m = CTMC("feedback")
    n, back = m.integer("n", 0, room := m.parameter("room", 4)), m.parameter("back", "1/4")
    m.rule("arrive", rate=1, when=n < room, then=n.add(1))
    m.rule("leave", rate=n * (1 - back), then=n.add(-1))
    return m, (1 - back) ** (room - n) / factorial(n), n


def switches():
    m = CTMC("switches")
    x, p = m.array("x", count := m.parameter("count", 3), bool), m.parameter("p", "1/4")
    i = x.index()
    m.rule("on", rate=p, when=~x[i], then=x[i].set(True))
    m.rule("off", rate=1 - p, when=x[i], then=x[i].set(False))
    return m, p ** x.count() * (1 - p) ** (count - x.count()), x.count()


def pairs():
    m = CTMC("pairs")
    total = m.parameter("total", 5)
    single, paired = m.integer("single", 0, total, start=total), m.integer("paired", 0, total)
    m.rule("bind", rate=single * (single - 1), then=[single.add(-2), paired.add(1)])
    m.rule("part", rate=paired, then=[single.add(2), paired.add(-1)])
    return m, 1 / (factorial(single) * factorial(paired)), paired


def urns():
    m = CTMC("urns")
    red = m.integer("red", 0, balls := m.parameter("balls", 4))
    m.rule("gain", rate=(balls - red) ** 2, then=red.add(1))
    m.rule("lose", rate=red**2, then=red.add(-1))
    return m, binomial(balls, red) ** 2, red


@pytest.mark.parametrize("case", [spares, falling_factorial, balking, feedback, switches, pairs, urns])
def test_a_factor_may_reach_0_at_an_edge(case):
    model, formula, jobs = case()
    assert prove(model, formula) and verify(model, formula, level="exact")
    assert prove(model, formula * where(jobs > 5, 2, 1)).verdict == "refuted"


def test_only_a_rate_that_vanishes_is_assumed_away_at_the_start():
    model, formula, _ = switches()
    assert "p != 1" in prove(model, formula).assuming
    assert prove(model, formula * (2 * model["p"] - 1) ** 2).verdict == "refuted"


def test_a_sum_of_whole_rates_does_not_make_them_counts():
    m = CTMC("in_order")
    rates, room = m.parameter("rates", [2, 3]), m.parameter("room", 2)
    q, kind = m.sequence("q", room, kind=(0, rates.length - 1)), rates.index()
    i = q.index()
    m.rule("arrive", rate=1, when=q.length < room, then=q.append(kind=kind))
    m.rule("leave", rate=rates[q[i].kind], then=q.pop(i))
    proof = prove(m, q.product(lambda job: 1 / (rates[job.kind] + job.before.sum(lambda e: rates[e.kind]))))
    assert proof and "each of rates is whole" not in proof.assuming


def test_a_rate_that_is_0_by_default_is_varied():
    m = CTMC("idle")
    n = m.integer("n", 0, 1)
    m.rule("start", rate=m.parameter("rate", 0), when=n == 0, then=n.set(1))
    m.rule("stop", rate=1, when=n == 1, then=n.set(0))
    assert prove(m, Fraction(1) + n).verdict == "refuted"


def test_a_measure_that_unreachable_states_feed_is_not_said_to_be_that_of_the_chain():
    """Only even levels are reached. Among them, level 100 has the outflow 3 and the inflow 2."""
    m = CTMC("stream")
    n = m.level("n")
    even = n % 2 == 0
    m.rule("up", rate=where(even, where(n >= 100, 2, 1), 0), then=n.add(2))
    m.rule("down", rate=where(even, n > 0, n > 101), then=n.add(-2))
    m.rule("join", rate=where(even, 0, n == 101), then=n.add(-1))
    proof = prove(m, where(even, 1, n > 100), seconds=4)
    assert proof.verdict != "proved"


def test_a_long_product_of_whole_numbers_is_multiplied_out():
    model, formula, red = urns()
    assert prove(model, formula * where(red > 20, 2, 1)).verdict == "refuted"


def test_a_level_may_fall_by_a_batch():
    m = CTMC("bulk_service")
    n, size = m.level("n"), m.parameter("size", 2)
    lam, root = m.parameter("lam", "3/4"), m.parameter("root", "1/2")
    m.rule("arrive", rate=lam, then=n.add(1))
    m.rule("serve", rate=1, when=n > 0, then=n.add(-minimum(n, size)))
    is_root = [root ** (size + 1) - (lam + 1) * root + lam == 0, root < 1]
    assert "converges" in prove(m, root**n, assuming=is_root).shown
    assert prove(m, root**n * where(n == 0, 2, 1), assuming=is_root).verdict == "refuted"
    assert not prove(m, root**n * where((n == 0) & (size > 30), 2, 1), assuming=is_root, seconds=2)


def single_queue(servers):
    m = CTMC("queue")
    n, load = m.level("n"), m.parameter("load", "1/2")
    m.rule("arrive", rate=load, then=n.add(1))
    m.rule("serve", rate=servers(n), when=n > 0, then=n.add(-1))
    return m, n, load


def test_a_sum_over_a_level_is_taken():
    m, n, load = single_queue(lambda n: 1)
    proof = prove(m, (1 - load) * load**n, normalised=True)
    assert proof and "load < 1" in proof.assuming
    assert prove(m, load**n, normalised=True, seconds=2).verdict == "unknown"
    assert prove(m, (load - 1) * load**n, normalised=True, load=2, seconds=2).verdict == "unknown"
    assert prove(m, (1 - load) * load ** (2 * n), normalised=True).verdict == "refuted"
    assert prove(m.build().truncated(5), (1 - load) * load**n, normalised=True).verdict == "refuted"
    m, n, load = single_queue(lambda n: n)
    assert prove(m, exp(-load) * load**n / factorial(n), normalised=True)
    assert not prove(m, exp(load) * load**n / factorial(n), normalised=True, seconds=2)


def test_an_unstable_tandem_has_an_invariant_measure():
    m = CTMC("tandem")
    a, b = m.level("a"), m.level("b")
    m.rule("arrive", rate=1, then=a.add(1))
    m.rule("pass", rate=1, when=a > 0, then=[a.add(-1), b.add(1)])
    m.rule("leave", rate=1, when=b > 0, then=b.add(-1))
    proof = prove(m, 1)
    assert proof and "invariant measure" in proof.shown and "all of them are reachable" in proof.markdown()


def test_a_pmf_that_decides_which_states_exist_matters_beyond_its_mean():
    """The server is busy half the time if a value of 30 can be drawn, and never otherwise."""
    m = CTMC("rare")
    a, busy = m.pmf("a", {2: "1/2", 3: "1/2"}), m.boolean("busy")
    phase = m.integer("phase", 0, where(a.largest >= 30, 1, 0))
    m.rule("start", rate=1, when=~busy & (a.largest >= 30), then=[busy.set(True), phase.set(1)])
    m.rule("stop", rate=1, when=busy, then=[busy.set(False), phase.set(0)])
    assert not prove(m, 1, insensitive_to="a", invariants=[(phase == 0) | busy, (phase != 0) | ~busy], seconds=2)


def test_an_assumption_cannot_hide_a_pmf_behind_another_name():
    """It wakes at the rate a[1], which the mean does not tell."""
    m = CTMC("renamed")
    a, first = m.pmf("a", {1: "1/2", 2: "1/2"}), m.parameter("first", "1/2")
    phase, up = m.integer("phase", 0, a.largest), m.boolean("up")
    m.rule("start", rate=1, when=phase == 0, then=phase.set(a.draw()))
    m.rule("work", rate=1, when=phase > 0, then=phase.add(-1))
    m.rule("wake", rate=a[1], when=~up, then=up.set(True))
    m.rule("sleep", rate=1, when=up, then=up.set(False))
    law = where(phase == 0, 1, a.tail(phase)) * where(up, first, 1)
    assert prove(m, law, assuming=first == a[1])
    assert not prove(m, law, assuming=first == a[1], insensitive_to="a", seconds=2)
