"""The textbook queues against published figures, and against each other where they coincide.

"Bolch" examples are those of Bolch, Greiner, de Meer and Trivedi, as quoted by the tests of Octave's queueing package.
"""

import re
from fractions import Fraction as F
from pathlib import Path

import pytest
from pytest import approx

import markov
from markov import CTMC, InputError, throughput
from markov.api.model import spec_of

ROOT = Path(__file__).parents[2]


def solve(name, **values):
    return markov.load(name).build(values).stationary()


def exact(name, **values):
    return markov.load(name).build(values).stationary(exact=True)


def test_mmck_against_octave():
    pi = solve("mmck", arrival_rate=40, service_rate=30, servers=3, capacity=7)
    assert [pi["p_empty"], pi["mean_sojourn"]] == approx([0.255037, 0.036517], abs=1e-6)
    assert pi["wait_mean"] == approx(0.036517 - 1 / 30, abs=1e-6)


@pytest.mark.parametrize(("name", "room"), [("mmc", {}), ("mmck", {"capacity": 150})])
def test_erlang_c_against_the_example_of_pyworkforce(name, room):
    pi = solve(name, arrival_rate="100/30", service_rate="1/3", servers=14, **room)
    assert pi["p_delay"] == approx(0.1741319335950498, rel=1e-9)


def test_engset_against_the_example_of_r_queueing():
    pi = solve("engset", sources=3, servers=2, think_rate=0.5, service_rate=0.7)
    assert pi["p_full"] == approx(0.3275109, abs=1e-7)


def test_closed_network_against_bolch_8_3():
    values = {"population": 6, "service_rates": "50,5,5/2,5/3", "routing": "0.3,0.4,0.2,0.1" + ";1,0,0,0" * 3}
    pi = solve("jackson_closed", **values)
    assert [pi[f"node_mean_jobs[{k}]"] for k in range(4)] == approx([0.244, 2.261, 2.261, 1.234], abs=1e-3)
    assert [pi[f"node_throughput[{k}]"] for k in range(4)] == approx([9.920, 3.968, 1.984, 0.992], abs=1e-3)


def test_several_servers_against_bolch_8_4():
    values = {"population": 3, "service_rates": "2,5/3,5/4,1", "servers": "2,1,1,3"}
    routing = "0,1/2,1/2,0;0,0,0,1;0,0,0,1;1,0,0,0"
    pi = solve("jackson_closed", routing=routing, **values)
    assert [pi[f"node_mean_jobs[{k}]"] for k in range(4)] == approx([0.624, 0.473, 0.686, 1.217], abs=1e-3)


def test_the_traffic_of_bolch_7_4_is_thinned_by_the_cap():
    values = {"arrival_rates": "0,0,0,4", "service_rates": "25,100/3,50/3,20"}
    routing = "0,0.5,0.5,0;1,0,0,0;0.6,0,0,0;1,0,0,0"
    pi = exact("jackson_open", routing=routing, **values)
    assert [pi[f"node_throughput[{k}]"] / (1 - pi["job_loss"]) for k in range(4)] == [20, 10, 10, 4]


def test_an_open_network_tends_to_independent_queues():
    pi = solve("jackson_open", capacity=40, arrival_rates="1,0", service_rates="2,3", routing="0,1;0,0")
    assert [pi["node_mean_jobs[0]"], pi["mean_jobs"]] == approx([1, 1.5])


def test_a_large_orbit_has_the_mean_of_the_unbounded_one():
    lam, theta = 2 / 3, 3 / 2
    pi = solve("retrial", capacity=120)
    assert [pi["p_busy"], pi["mean_orbit"]] == approx([lam, lam**2 / (1 - lam) * (1 + 1 / theta)])


def test_sojourns_under_sharing_are_proportional_to_work():
    first, third = (exact("ps_multiclass")[f"class_mean_sojourn[{k}]"] for k in (0, 2))
    assert third == 3 * first


def test_a_long_slotted_queue_has_the_sojourn_of_geo_geo_1():
    assert solve("geo_geo_1k", capacity=60)["mean_sojourn"] == approx((1 - 1 / 3) / (1 / 2 - 1 / 3))
    assert exact("geo_geo_1k", service_prob=1)["mean_sojourn"] == 1


def test_whole_batches_are_those_of_the_papers_queue():
    ours = exact("mm1k_batch")
    theirs = exact("fcfs_batch", capacity=5, arrival_rate="1/2", phases={1: 1}, phase_rate=1)
    assert all(ours[name] == theirs[name] for name in ("p_empty", "mean_jobs", "batch_loss", "job_loss"))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("mm1k_batch", {"capacity": 5, "arrival_rate": 2, "batch_size": {1: 1}, "service_rate": 3}),
        ("jackson_open", {"capacity": 5, "arrival_rates": [2], "service_rates": [3], "routing": "0"}),
        ("ps_multiclass", {"capacity": 5, "arrival_rates": [1, 1], "service_rates": [3, 3]}),
        ("blocking_tandem", {"capacities": [5], "arrival_rate": 2, "service_rates": [3]}),
    ],
)
def test_special_cases_are_mm1k(name, values):
    pi, plain = exact(name, **values), exact("mmck", capacity=5, servers=1, arrival_rate=2, service_rate=3)
    assert all(pi[result] == plain[result] for result in ("p_empty", "mean_jobs", "job_loss"))


@pytest.mark.parametrize("saturated", [False, True])
def test_a_line_is_the_same_when_blocked_jobs_are_moved_one_by_one(saturated):
    room, mu, m = [2, 1, 2, 1], [3, 2, 5, 1], CTMC()

    def settled(jobs, held):
        for i in (3, 2, 1, 0):
            if held[i] and (i == 3 or jobs[i + 1] < room[i + 1]):
                jobs[i], held[i] = jobs[i] - 1, False
                jobs[i + 1] += i < 3
        return (1 if saturated else jobs[0], *jobs[1:]), tuple(held)

    @m.moves(start=settled([0] * 5, [False] * 4))
    def moves(state):
        jobs, held = state
        if not saturated and jobs[0] < room[0]:
            yield "accept", 1, ((jobs[0] + 1, *jobs[1:]), held)
        for i in (i for i in range(4) if jobs[i] and not held[i]):
            yield f"serve {i}", mu[i], settled(list(jobs), [h or k == i for k, h in enumerate(held)])

    slow = m.build().stationary(exact=True)
    pi = exact("blocking_tandem", capacities=room, service_rates=mu, saturated=saturated)
    assert pi["throughput"] == slow[throughput("serve 3")]
    assert pi["mean_jobs"] == slow[markov.mean(lambda state: sum(state[0]))]
    assert pi["p_blocked"] == slow[markov.probability(lambda state: state[1][0])]


def test_two_equal_servers_with_no_buffer_work_two_thirds_of_the_time():
    assert exact("blocking_tandem", saturated=True, service_rates="1,1", capacities="1,1")["throughput"] == F(2, 3)


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("mmck", {"servers": 6}, "at least servers"),
        ("mmck", {"servers": 1.5}, "servers must be a whole number"),
        ("mmck", {"capacity": 0}, "capacity must be a whole number"),
        ("mmc", {"service_rate": 0}, "service_rate must be positive"),
        ("mmc", {"arrival_rate": 2}, "unstable"),
        ("mph1", {"arrival_rate": 1}, "unstable"),
        ("engset", {"sources": -1}, "sources must be"),
        ("mm1k_batch", {"batch_size": {0: 1}}, "batch_size must be 1 or more"),
        ("jackson_open", {"routing": "0,1;1,0"}, "a row and a column for each"),
        ("jackson_open", {"routing": "1,1,0;0,0,0;0,0,0"}, "sum to 1 or less"),
        ("jackson_open", {"routing": "-1,1,0;0,0,0;0,0,0"}, "0 or more"),
        ("jackson_open", {"arrival_rates": "0,0,0"}, "not all 0"),
        ("jackson_open", {"arrival_rates": "1"}, "one of arrival_rates for each"),
        ("jackson_closed", {"routing": "0,0.9,0;0,0,1;1,0,0"}, "must sum to 1"),
        ("jackson_closed", {"servers": "1,2"}, "one for each node"),
        ("jackson_closed", {"servers": "1,0,1"}, "each of servers"),
        ("ps_multiclass", {"service_rates": "1,0,1"}, "each of service_rates must be positive"),
        ("preemptive_priority", {"arrival_rates": "1"}, "give two"),
        ("preemptive_priority", {"arrival_rates": "1,1"}, "unstable"),
        ("retrial", {"retry_rate": 0}, "retry_rate must be positive"),
        ("geo_geo_1k", {"service_prob": 2}, "service_prob must be"),
        ("blocking_tandem", {"capacities": "1,1,1"}, "one of capacities for each"),
    ],
)
def test_bad_parameters(name, values, message):
    with pytest.raises(InputError, match=message):
        markov.load(name).build(values)


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "models").glob("[!_]*.py")))
def test_the_manual_lists_every_parameter_and_result(name):
    model, page = markov.load(name), (ROOT / "docs" / "catalogue.md").read_text()
    row = next(line for line in page.splitlines() if line.startswith(f"| `{name}` |"))
    for group, members in re.findall(r"^- (\*\w+\*): (.*)$", page, re.MULTILINE):
        row = row.replace(group, members)
    parameters, results = (set(re.findall(r"`([\w\[\]]+)`", cell)) for cell in row.split("|")[3:5])
    assert parameters == set(spec_of(model).parameters)
    assert results == {
        *spec_of(model).measures,
        *spec_of(model).distributions,
        *(f"{name}[k]" for name in spec_of(model).families),
    }
