"""Declarations that could be misread, and entries in the rows of several sequences."""

from fractions import Fraction

import pytest

from markov import CTMC, DTMC, InputError, maximum, minimum


def slotted(then, line):
    """Geo/Geo/1, whose sojourn is geometric with the mean 4. Without the slots in which both happen it would be 6."""
    m = DTMC()
    n, none = m.level("n"), m.integer("none", 0, 0)
    comes, goes = m.pmf("comes", {0: "2/3", 1: "1/3"}).draw(), m.pmf("goes", {0: "1/2", 1: "1/2"}).draw()
    m.rule("slot", prob=1, then=then(n, comes, minimum(goes, n)))
    m.delay("sojourn", line(n, none), servers=1)
    return m


def apart(n, comes, goes):
    return [n.add(-goes), n.add(comes)]


def test_an_arrival_and_a_departure_in_one_slot_both_count():
    sojourn = slotted(apart, lambda n, none: n).build().stationary().delay("sojourn")
    assert [sojourn.mean(), sojourn.tail(2)] == pytest.approx([4, 9 / 16], rel=1e-9)


@pytest.mark.parametrize(
    ("then", "line", "message"),
    [
        (lambda n, comes, goes: n.add(comes - goes), lambda n, none: n, "one update both raises and lowers n"),
        (lambda n, comes, goes: n.set(n - goes + comes), lambda n, none: n, "one update both raises and lowers n"),
        (apart, lambda n, none: n + none, "only the net change counts"),
        (apart, lambda n, none: [n], "could pass for a leaver"),
    ],
)
def test_a_slot_that_hides_them_is_refused(then, line, message):
    m = slotted(then, line)
    with pytest.raises(InputError, match=f"rule 'slot'.*{message}"):
        m.build().stationary().delay("sojourn")
    with pytest.raises(InputError, match=message):
        m.simulate(events=1e4, seed=1).delay("sojourn")


def erlang_queue(order, law="erlang(2,1)", restart=False, **clock):
    m = CTMC()
    n = m.integer("n", 0, 3)
    service = m.clock("service", law, when=n > 0, **{name: of(n) for name, of in clock.items()})
    m.rule("come", rate="1/2", when=n < 3, then=[n.add(1), *([service.restart()] if restart else [])])
    m.rule("go", after=service, then=n.add(-1))
    m.delay("sojourn", n, servers=1, order=order)
    return m


@pytest.mark.parametrize(("order", "message"), [("ps", "a copy for each"), ("lcfs_preemptive", "with its progress")])
def test_one_clock_cannot_hold_the_progress_of_several(order, message):
    with pytest.raises(InputError, match=message):
        erlang_queue(order).build().stationary().delay("sojourn")
    with pytest.raises(InputError, match=message):
        erlang_queue(order, "det(1)").simulate(events=1e4, seed=1).delay("sojourn")
    assert erlang_queue(order, "exp(1)").build().stationary(exact=True).delay("sojourn").mean() == Fraction(11, 7)


def test_the_remedies_for_one_clock_work():
    shared = erlang_queue("ps", copies=lambda n: n, speed=lambda n: 1 / maximum(n, 1))
    assert shared.build().stationary(exact=True).delay("sojourn").mean() == Fraction(11, 7)  # by insensitivity
    assert erlang_queue("lcfs_preemptive", restart=True).build().stationary().delay("sojourn").mean() > 11 / 7


@pytest.mark.parametrize("resume", [False, True])
def test_a_resumed_service_must_go_to_the_customer_who_began_it(resume):
    m = CTMC()
    n, up = m.integer("n", 0, 3), m.boolean("up")
    m.rule("switch", rate=1, then=up.set(~up))
    m.rule("come", rate=1, when=n < 3, then=n.add(1))
    m.rule("go", after=m.clock("service", "erlang(2,1)", when=up & (n > 0), resume=resume), then=n.add(-1))
    for order in ("fcfs", "lcfs", "ros"):
        m.delay(order, n, servers=up, order=order)
    pi = m.build().stationary(exact=True)
    for order in ("lcfs", "ros"):
        if resume:
            with pytest.raises(InputError, match="with its progress"):
                pi.delay(order)
        else:
            assert pi.delay(order).variance() > pi.delay("fcfs").variance()


def test_rows_of_sequences_give_the_laws_of_their_counts():
    m = CTMC()
    q, at = m.sequences("q", 2, 2, again=bool), m.array("at", 2, (0, 2))
    i, j = q.index(), q.index("j")
    moved = [q[i].pop(0), q[j].append(q[i].first, again=True), at[i].add(-1), at[j].add(1)]
    m.rule("come", rate=1, when=at[0] < 2, then=[q[0].append(again=False), at[0].add(1)])
    m.rule("move", rate=1 + i + 2 * j, when=(at[i] > 0) & ((at[j] < 2) | (i == j)), then=moved)
    m.rule("go", rate=2, when=at[1] > 0, then=[q[-1].pop(0), at[1].add(-1)])
    counts = {"servers": 1, "ends": ["move", "go"]}
    paths = [{}, {"start": 0, "until": 0}, {"start": 1}, {"until": -1}, {"start": 1, "until": "service", "servers": 1}]
    for k, path in enumerate(paths):
        m.delay(f"entry {k}", q, **path)
        m.delay(f"count {k}", at, **counts | path)
    m.delay("fresh", q, start=lambda job: ~job.again, until=lambda job: job.again)
    m.delay("first visit", q, until=lambda job: job.again)
    m.delay("careless", q, ends="move")
    pi = m.build().stationary(exact=True)
    for k in range(len(paths)):
        assert pi.delay(f"entry {k}").moment(2) == pi.delay(f"count {k}").moment(2) > 0
    assert pi.delay("fresh").moment(2) == pi.delay("first visit").moment(2) < pi.delay("entry 0").moment(2)
    estimate = m.simulate(events=2e4, seed=1).delay("entry 2").mean()
    assert abs(estimate - pi.delay("count 2").mean()) < 2 * estimate.uncertainty < estimate / 2
    assert "from joining line 0 of q until next joining line 0" in str(m)
    with pytest.raises(InputError, match=r"'go'.*neither ends= nor abandons="):
        pi.delay("careless")


def test_one_row_is_left_by_a_move_to_another():
    """Alone in the ring, a customer stays at each node for one exponential time."""
    m = CTMC()
    q = m.sequences("q", 3, 1, kind=bool, start={0: [{"kind": True}]})
    i = q.index()
    m.rule("move", rate=1 + i, when=q[i].length > 0, then=[q[i].pop(0), q[(i + 1) % 3].append(q[i].first)])
    m.delay("visit", lambda k: q[k], per=q)
    m.delay("last", q[-1])
    pi = m.build().stationary(exact=True)
    assert [pi.delay(f"visit[{k}]").variance() for k in range(3)] == [1, Fraction(1, 4), Fraction(1, 9)]
    assert pi.delay("last").mean() == Fraction(1, 3)
    assert "the entries that it pops" in str(m)


@pytest.mark.parametrize("law", ["exp(1)", "erlang(2,1)"])
def test_servers_must_agree_with_the_copies_of_the_clock(law):
    m = CTMC()
    n = m.integer("n", 0, 4)
    m.rule("come", rate=1, when=n < 4, then=n.add(1))
    m.rule("go", after=m.clock("service", law, copies=minimum(n, 2)), then=n.add(-1))
    for servers in (None, 1, 2, 3):
        m.delay(f"wait {servers}", n, servers=servers, until="service")
    pi = m.build().stationary(exact=True)
    assert pi.delay("wait 2").moment(2) == pi.delay("wait None").moment(2)
    for servers in (1, 3):
        with pytest.raises(InputError, match=f"2 copies while servers= puts {servers} in service"):
            pi.delay(f"wait {servers}")
