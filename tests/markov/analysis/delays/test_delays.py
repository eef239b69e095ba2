import math
from fractions import Fraction

import pytest
import sympy

import markov
from markov import CTMC, DTMC, Bounded, InputError, ToleranceError, load, minimum
from markov.analysis.delays.cohort import Cohort
from markov.analysis.delays.truncation import Truncation
from markov.explore.tagging.counts import Counts


def inside(value, truth, tol=1e-9):
    """`truth` may be rounded."""
    return isinstance(value, Bounded) and abs(value - truth) <= value.error_bound + 1e-15 * truth <= 1.1 * tol * truth


def queue(room=4, arrival=1, service=2):
    m = CTMC()
    n = m.integer("n", 0, room) if room else m.level("n")
    m.rule("arrive", rate=arrival, when=n < room if room else True, then=n.add(1))
    m.rule("leave", rate=service, when=n > 0, then=n.add(-1))
    return m, n


@pytest.mark.filterwarnings("ignore::markov.AccuracyWarning")
@pytest.mark.parametrize("tol", [1e-2, 1e-9])
@pytest.mark.parametrize("load_", ["1/1000", "1/2", "0.9"])
def test_mm1_at_any_tolerance(load_, tol):
    rho = float(Fraction(load_))
    m, n = queue(None, load_, 1)
    for order in ("fcfs", "lcfs", "ros"):
        m.delay(order, n, servers=1, order=order, until="service")
    m.delay("ps", n, order="ps")
    pi, second = m.build().stationary(tol=tol), 2 * rho / (1 - rho) ** 2
    for order, factor in (("fcfs", 1), ("lcfs", 1 / (1 - rho)), ("ros", 1 / (1 - rho / 2))):
        assert inside(pi.delay(order).mean(), rho / (1 - rho), tol)
        assert inside(pi.delay(order).moment(2), second * factor, tol)
    assert inside(pi.delay("ps").variance(), (2 + rho) / (2 - rho) / (1 - rho) ** 2, tol)
    wait = pi.delay("fcfs")
    assert inside(wait.moment(5), 120 * rho / (1 - rho) ** 5, tol)
    assert inside(wait.tail(60), rho * math.exp(-60 * (1 - rho)), tol)
    assert inside(wait.quantile(1 - Fraction(1, 10**12)), math.log(rho * 1e12) / (1 - rho), tol)


@pytest.mark.parametrize("order", ["fcfs", "lcfs", "ros"])
@pytest.mark.parametrize("rest", [1e-2, 1e-5])
def test_a_coarse_cut_bounds_what_it_leaves_out(order, rest):
    m, n = queue(None, 4, 5)
    m.delay("wait", n, servers=1, order=order, until="service")
    pi = m.build().stationary()
    cohort = Cohort(pi, markov.extend.spec_of(m).delays["wait"], rest, 1e-9)
    truths = [1, 0.8, 1.6 * {"fcfs": 1, "lcfs": 5, "ros": 5 / 3}[order]]
    for power, truth in enumerate(truths):
        assert 1e-9 < abs(cohort.total(cohort.moment(power)) - 4 * truth) <= Truncation(cohort).error(power)


def test_abandonment_without_a_limit_has_proved_moments_and_a_labelled_third():
    m = CTMC()
    n = m.level("n")
    m.rule("come", rate=10, then=n.add(1))
    m.rule("end", rate=minimum(n, 10), then=n.add(-1))
    m.rule("quit", rate=markov.maximum(n - 10, 0) / 2, then=n.add(-1))
    m.delay("wait", n, servers=10, until="service", abandons="quit")
    wait = m.build().stationary().delay("wait")
    far_off = load("erlang_a").build(capacity=100).stationary(exact=True).delay("wait")  # it loses under 1e-40
    assert inside(wait.mean(), far_off.mean()) and inside(wait.variance(), far_off.variance())
    assert isinstance(wait.moment(3), markov.Estimate)
    assert wait.moment(3) == pytest.approx(far_off.moment(3), rel=1e-9)


@pytest.mark.parametrize("line", ["both", "second"])
def test_a_coarse_cut_of_two_levels_bounds_what_it_leaves_out(line):
    """By Burke's theorem the two sojourns are independent and exponential, here with the mean 1/2."""
    m = CTMC()
    a, b = m.level("a"), m.level("b")
    m.rule("arrive", rate=1, then=a.add(1))
    m.rule("pass", rate=3, when=a > 0, then=[a.add(-1), b.add(1)])
    m.rule("leave", rate=3, when=b > 0, then=b.add(-1))
    m.delay("d", [a, b] if line == "both" else b, servers=1)
    cohort = Cohort(m.build().stationary(tol=1e-2), markov.extend.spec_of(m).delays["d"], 1.0, 1e-9)
    cut = Truncation(cohort)
    for power, truth in enumerate([1, 1.5] if line == "both" else [0.5, 0.5], 1):
        total = cohort.total(cohort.moment(power))
        assert cut.is_proved(power)
        assert 1e-13 < abs(total - truth) <= cut.error(power) + total.error_bound < math.inf


def test_symbolic_moments():
    a, b = sympy.symbols("a b", positive=True)
    m, n = queue(2, a, b)
    m.delay("wait", n, servers=1, until="service")
    wait, delayed = m.build().stationary().delay("wait"), a / (a + b)
    assert sympy.simplify(wait.tail(0) - delayed) == 0
    assert sympy.simplify(wait.variance() - (2 * delayed - delayed**2) / b**2) == 0
    for question in (lambda: wait.quantile(0.5), lambda: wait.tail(1)):
        with pytest.raises(InputError, match="symbol"):
            question()


@pytest.mark.parametrize("exact", [False, True])
def test_quantiles_on_and_beside_the_atom(exact):
    m, n = queue(2)
    m.delay("wait", n, servers=1, until="service")
    wait = m.build().stationary(exact=exact).delay("wait")  # 0 with the chance 2/3, and else exponential
    for level in ("1e-30", "2/3"):
        assert (wait.quantile(level), getattr(wait.quantile(level), "error_bound", 0)) == (0, 0)
    assert inside(wait.quantile("0.7"), math.log(10 / 9) / 2)
    assert inside(wait.tail(1), math.exp(-2) / 3)


def test_the_edge_of_an_atom_and_a_low_quantile_without_a_limit():
    pi = load("mmc").build(servers=1, arrival_rate="1/2").stationary()
    assert pi.delay("wait").quantile(0.5) == 0 <= pi.delay("wait").quantile(0.5).error_bound < 1e-9
    assert inside(pi.delay("sojourn").quantile("1e-12"), -2 * math.log1p(-1e-12))


@pytest.mark.parametrize("exact", [False, True])
def test_a_dtmc_counts_steps_and_settles_ties(exact):
    m = DTMC(stay=True)
    n = m.integer("n", 0, 1)
    m.rule("arrive", prob="1/3", when=n == 0, then=n.add(1))
    m.rule("leave", prob="1/10", when=n == 1, then=n.add(-1))
    m.delay("stay", n, servers=1)
    stay = m.build().stationary(exact=exact).delay("stay")
    assert [stay.mean(), stay.variance(), stay.tail(2)] == pytest.approx([10, 90, 0.81], rel=1e-12)
    found = [stay.quantile(p) for p in ("0.01", "0.1", "0.19", "0.190000000000000001", "0.99")]
    assert found == [1, 1, 2, 3, 44]
    assert not any(getattr(steps, "error_bound", 0) for steps in found)


def test_a_sequence_and_a_count_give_one_law_under_batches_and_abandonment():
    m = CTMC()
    q, two = m.sequence("q", 5, first=bool), m.pmf("two", {0: "1/3", 1: "2/3"}).draw()
    i = q.index()
    m.rule("come", rate=1, when=q.length < 4, then=[q.append(first=True), q.append(first=False).when(two == 1)])
    m.rule("end", rate=1, when=i < 2, then=q.pop(i))
    m.rule("quit", rate="1/2", when=i >= 2, then=q.pop(i))
    for among in ("served", "abandoned", "all"):
        m.delay(f"entry {among}", q, servers=2, until="service", abandons="quit", among=among)
        m.delay(f"count {among}", q.length, servers=2, until="service", abandons="quit", among=among)
    m.delay("leaders", q, start=lambda job: job.first, until=lambda job: job.position < 2, abandons="quit")
    pi = m.build().stationary(exact=True)
    for among in ("served", "abandoned", "all"):
        assert pi.delay(f"entry {among}").moment(3) == pi.delay(f"count {among}").moment(3) > 0
    assert pi.delay("leaders").tail(0) < pi.delay("entry served").tail(0)
    estimate = m.simulate(events=3e4, seed=1).delay("leaders").mean()
    assert abs(estimate - pi.delay("leaders").mean()) < 2 * estimate.uncertainty


def test_a_tag_passes_to_the_copy_of_a_popped_entry():
    m = CTMC()
    q, work = m.sequence("q", 3, left=(1, 3)), m.pmf("work", {1: "1/2", 3: "1/2"}).draw()
    m.rule("arrive", rate="1/3", when=q.length < 3, then=q.append(left=work))
    m.rule("turn", rate=1, when=q.first.left > 1, then=[q.pop(0), q.append(q.first, left=q.first.left - 1)])
    m.rule("leave", rate=1, when=q.first.left == 1, then=q.pop(0))
    m.delay("all", q)
    m.delay("by size", lambda k: q, start=lambda job: job.left == 3, per=markov.span(0, 0))
    m.delay("short", q, start=lambda job: job.left == 1)
    pi = m.build().stationary(exact=True)
    little = pi[markov.mean(q.length) / markov.throughput("arrive")]
    assert pi.delay("all").mean() == little == (pi.delay("short").mean() + pi.delay("by size[0]").mean()) / 2


@pytest.mark.parametrize("order", ["fcfs", "lcfs", "ros"])
def test_a_customer_follows_its_own_copy_of_a_clock(order):
    """Its service is then independent of its wait."""
    m = CTMC()
    n = m.integer("n", 0, 5)
    m.rule("arrive", rate=1, when=n < 5, then=n.add(1))
    m.rule("leave", after=m.clock("service", "erlang(3,2)", copies=minimum(n, 3)), then=n.add(-1))
    m.delay("wait", n, order=order, until="service")
    m.delay("sojourn", n, order=order)
    pi = m.build().stationary(exact=True)
    assert pi.delay("sojourn").variance() - pi.delay("wait").variance() == Fraction(4, 3)
    estimate = m.simulate(events=4e4, seed=1).delay("sojourn").variance()
    assert abs(estimate - pi.delay("sojourn").variance()) < 2 * estimate.uncertainty < 0.5


def test_a_simulated_customer_leaves_when_its_own_constant_time_ends():
    run = load("g_g_c_k").simulate(servers=3, capacity=3, service="det(2)", interarrival="exp(1/2)", events=1e4, seed=1)
    assert run.delay("sojourn").tail(["1.999", 2]) == [1, 0]


def test_a_long_line_is_lumped_before_it_is_built():
    sojourn = load("erlang_a").build(capacity=400, servers=50, arrival_rate=60).stationary().delay("sojourn")
    assert repr(sojourn) == "<Delay sojourn: a tagged chain of 354 states>"


def test_a_path_through_an_unbounded_tandem_and_a_list_of_lines():
    """With room for all at the second node, the two sojourns of Burke's theorem; it is only nearly so here."""
    m = CTMC()
    a, b = m.level("a"), m.integer("b", 0, 5)
    m.rule("arrive", rate=1, then=a.set(a + 1))
    m.rule("pass", rate=2000, when=(a > 0) & (b < 5), then=[a.add(-1), b.add(1)])
    m.rule("leave", rate=3000, when=b > 0, then=b.add(-1))
    m.delay("both", [a, b], servers=1)
    m.delay("first", [a, b], servers=1, until=1)
    pi = m.build().stationary()
    assert inside(pi.delay("both").variance(), 1 / 1999**2 + 1 / 2999**2)
    assert inside(pi.delay("first").quantile(0.5), math.log(2) / 1999)


def test_a_row_of_a_grid_and_updates_of_every_cell():
    m = CTMC()
    x = m.array("x", (2, 2), (0, 1))
    i, j = x.index(), x[0].index("j")
    m.rule("fill", rate=1, when=x.sum() == 0, then=x.add(1))
    m.rule("swap", rate=1, when=x[i, j] == 1, then=[x[i, j].add(-1), x[i, j].add(1)])
    m.rule("end", rate=2, when=x[i, j] == 1, then=x[i, j].add(-1))
    m.delay("cell", x[1, 0], servers=1, ends=["swap", "end"])
    m.delay("row", x[1], servers=1, ends=["swap", "end"])
    pi = m.build().stationary(exact=True)
    assert (pi.delay("cell").mean(), pi.delay("row").mean()) == (Fraction(1, 3), Fraction(1, 2))


def test_a_truncated_chain_is_finite():
    truncated = load("mmc").build(discipline="lcfs").truncated(5).stationary(exact=True)
    finite = load("mmck").build(discipline="lcfs").stationary(exact=True)
    assert truncated.delay("wait").variance() == finite.delay("wait").variance()


def test_a_level_that_its_rules_bound_is_finite():
    m = CTMC()
    n = m.level("n")
    m.rule("arrive", rate=1, when=n < 2, then=n.add(1))
    m.rule("leave", rate=2, when=n > 0, then=n.add(-1))
    m.delay("wait", n, servers=1, until="service")
    assert m.build().stationary(exact=True).delay("wait").mean() == Fraction(1, 6)
    assert inside(m.build().stationary().delay("wait").mean(), 1 / 6)


def test_littles_law_catches_a_wrong_tagged_chain(monkeypatch):
    monkeypatch.setattr(Counts, "advance", lambda self, shift: 2 * shift.leavers)
    for name in ("mmck", "mmc"):
        with pytest.raises(ToleranceError, match="Little"):
            load(name).build().stationary().delay("wait")


def network(moves):
    m = CTMC()
    at = m.array("at", 3, (0, 4), start={0: 2})
    m.rule("odd", rate=1, when=(at[0] > 1) & (at[1] + at[2] == 0), then=moves(at))
    m.rule("back", rate=1, when=at[0] < 2, then=[at[0].set(2), at[1].set(0), at[2].set(0)])
    return m, at


@pytest.mark.parametrize(
    ("moves", "message"),
    [
        (lambda at: [at[0].add(-1), at[1].add(2)], "rule 'odd'.*doubles a customer"),
        (lambda at: [at[0].add(-2), at[1].add(1)], "rule 'odd'.*loses a customer"),
        (lambda at: [at[0].add(-2), at[1].add(1), at[2].add(1)], "rule '(odd|back)'.*several lines"),
    ],
)
def test_a_hand_over_must_keep_its_customers(moves, message):
    m, at = network(moves)
    m.delay("d", at, servers=2, start=0)
    with pytest.raises(InputError, match=message):
        m.build().stationary().delay("d")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "add servers="),
        ({"servers": 0, "ends": ["leave", "quit"]}, "rule 'leave'.*0 are in service"),
        ({"servers": 1}, "'quit'.*so does rule 'leave'"),
        ({"servers": 1, "ends": "leave"}, "'quit'.*neither ends= nor abandons="),
        ({"servers": 2, "abandons": "quit"}, "rule 'quit'.*0 wait"),
        ({"servers": 1, "abandons": "qiut"}, "Did you mean 'quit'"),
        ({"servers": "1/2"}, "whole number"),
        ({"servers": -1}, "negative"),
        ({"servers": 1, "order": "fifo"}, "unknown order"),
        ({"servers": 1, "until": "served"}, "until= takes"),
        ({"servers": 1, "start": 0}, "one count"),
        ({"servers": 1, "among": "abandoned"}, "abandons="),
        ({"servers": 1, "per": markov.span(0, 1)}, "function of the position"),
    ],
)
def test_a_wrong_declaration_is_refused(arguments, message):
    def ask():
        m, n = queue()
        m.rule("quit", rate=1, when=n > 1, then=n.add(-1))
        m.delay("d", n, **arguments)
        m.build().stationary().delay("d")

    with pytest.raises(InputError, match=message):
        ask()


def test_delays_that_never_start_or_end_and_a_doubled_entry():
    with pytest.raises(InputError, match="never starts"):
        load("blocking_tandem").build(saturated=True).stationary().delay("sojourn")
    m = CTMC()
    at, q = m.array("at", 2, (0, 1), start={0: 1}), m.sequence("q", 2, x=bool, start=[{"x": True}])
    m.rule("move", rate=1, when=at[i := at.index()] > 0, then=[at[i].add(-1), at[1 - i].add(1)])
    m.rule("split", rate=1, when=q.length == 1, then=[q.pop(0), q.append(q.first), q.append(q.first)])
    m.rule("join", rate=1, when=q.length == 2, then=q.pop(0))
    m.delay("round", at, servers=1, start=0)
    m.delay("entry", q)
    for name, message in [("round", "never ends"), ("entry", "rule 'split'.*doubles"), ("rond", "mean 'round'")]:
        with pytest.raises(InputError, match=message):
            m.build().stationary().delay(name)


def test_servers_with_clocks_of_their_own_are_not_alike():
    m = CTMC()
    busy = m.array("busy", 2, (0, 1))
    i = busy.index()
    m.rule("come", rate=1, when=busy[i] == 0, then=busy[i].add(1))
    m.rule("go", after="erlang(2,1)", when=busy[i] == 1, then=busy[i].add(-1))
    m.delay("pooled", busy.sum(), servers=2)
    m.delay("apart", busy, servers=[1, 1])
    pi = m.build().stationary(exact=True)
    assert pi.delay("apart").variance() == Fraction(1, 2)
    with pytest.raises(InputError, match="several clocks"):
        pi.delay("pooled")


def test_wrong_questions_are_refused():
    pi = load("ps_multiclass").build().stationary()
    with pytest.raises(InputError, match=r"pick one of class_sojourn\[0\]"):
        pi.delay("class_sojourn")
    for level in (0, 1, -0.5, 99, "x", math.nan):
        with pytest.raises(InputError, match="probability of a quantile"):
            pi.delay("sojourn").quantile(level)
    with pytest.raises(InputError, match="a time"):
        pi.delay("sojourn").tail(-1)
    with pytest.raises(InputError, match="matrix"):
        markov.Chain.from_matrix([[-1, 1], [1, -1]]).stationary().delay("wait")


def test_the_fewest_servers_for_a_percentile():
    def percentile(c):  # of Erlang's delay system at the load 8
        top = 8**c / math.factorial(c) * c / (c - 8)
        return math.log(100 * top / (top + sum(8**k / math.factorial(k) for k in range(c)))) / (c - 8)

    table = markov.sweep(load("mmc"), {"servers": [12, 13]}, measures=["wait.quantile(0.99)"], arrival_rate=8)
    assert all(inside(found, percentile(c)) for found, c in zip(table["wait.quantile(0.99)"], (12, 13), strict=True))
    found = markov.threshold(
        load("mmc"), "wait.quantile(0.99)", at_most=0.5, smallest="servers", between=(9, 20), arrival_rate=8
    )
    assert found.value == 13
    assert percentile(13) < 0.5 < percentile(12)
