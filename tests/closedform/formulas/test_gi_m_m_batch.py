import json
import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

from closedform import BatchServiceQueue, formula
from closedform.formulas.simulators import average, simulate_batch_service
from markov import Estimate, InputError, ToleranceError, times
from markov.times.scipy_time import SciPyTime

VIEWS = {"batch": "batch", "batch_first": "member", "per_customer": "customer"}
DISCIPLINES = ["fcfs", "ros", "lcfs"]
SIZES = "1:1/2,4:1/2"


def assert_close(value, truth, relative=1e-9, slack=0.0):
    """The value is right, and its stated uncertainty covers its error."""
    assert isinstance(value, Estimate)
    assert abs(value - float(truth)) <= min(value.uncertainty + slack, relative * abs(float(truth)) + slack)


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("name", ["A1", "A2"])
def test_reference_values(shared, name, discipline):
    case = json.loads((shared / "reference" / "waiting-times.json").read_text())["gi_m_m_batch"]["sets"][name]
    given, exact = case["parameters"], case["exact"]
    gap = f"exp({given['mean_interarrival']})"
    queue = BatchServiceQueue(gap, given["batch_size_pmf"], given["servers"], given["service_rate"], discipline)
    for k, truth in exact.pop("P_k_batches_just_after_batch_forms").items():
        assert_close(queue.batches_after(int(k)), truth)
    assert queue.formation.kappa == pytest.approx(float(exact.pop("kappa")), rel=1e-13)
    for key, of in VIEWS.items():
        assert_close(queue.wait_moment(1, of), exact.pop(f"{key}_mean"))
    names = {
        "A": "a",
        "prob_batch_delayed": "p_delay",
        "time_average_waiting_batches": "mean_waiting",
        "time_average_batches": "mean_batches",
    }
    for key, truth in exact.items():
        assert_close(getattr(queue, names.get(key, key)), truth)
    values = case["by_discipline"][discipline]
    assert_close(queue.wait_moment(2), values.pop("batch_second_moment"))
    for key, of in VIEWS.items():
        assert_close(queue.wait_transform(given["lst_argument_s"], of), values.pop(f"{key}_lst"), slack=1e-11)
    for key, truth in values.items():
        view, at = key.split("_tail_")
        printed = 1e-12 if discipline == "fcfs" else 1e-10 if view == "batch" else 6e-9
        assert_close(queue.wait_tail(at, VIEWS[view]), truth, slack=printed)


def printed_theorem(transform, m, mu):
    """Theorem 1 as printed, in 250 digits."""
    with mpmath.workdps(250):
        mu = mpmath.mpf(mu)
        omega = mpmath.findroot(
            lambda z: transform(m * mu * (1 - z)) - z, (0, 1 - 1e-7), solver="illinois", maxsteps=999
        )
        g, c, t = [transform(j * mu) for j in range(m + 1)], [1], [0]
        for j in range(1, m + 1):
            c.append(c[-1] * g[j] / (1 - g[j]))
            t.append(math.comb(m, j) * (m * (1 - g[j]) - j) / (m * (1 - omega) - j) / (c[j] * (1 - g[j])))
        a = 1 / (1 / (1 - omega) + sum(t))
        u = [a * c[r] * sum(t[r + 1 :]) for r in range(m)]
        return [sum((-1) ** (r - k) * math.comb(r, k) * u[r] for r in range(k, m)) for k in range(m)] + [a]


@pytest.mark.parametrize(("m", "load"), [(1, 0.5), (3, 0.001), (40, 0.05), (200, 0.95), (20, 0.999)])
@pytest.mark.parametrize(
    ("gap", "f"), [("det(1)", lambda s: mpmath.exp(-s)), ("gamma(1/2,1)", lambda s: (1 + 2 * s) ** -0.5)]
)
def test_queue_lengths_match_the_printed_theorem_in_high_precision(gap, f, m, load):
    mu = 1 / (2.5 * m * load)
    queue = BatchServiceQueue(gap, SIZES, m, mu)
    truths = printed_theorem(lambda s: (f(s) + f(s) ** 4) / 2, m, mu)
    for k, truth in enumerate(truths, 1):
        assert_close(queue.batches_after(k), truth, slack=1e-200)
    law = [queue.batches_after(k) for k in range(1, m + 1)]
    mean = np.arange(1, m + 1) @ law + queue.p_delay * m + queue.mean_waiting_after
    assert queue.mean_batches_after == pytest.approx(mean, rel=1e-11)


@pytest.mark.parametrize("nudge", [0, 1e-15, -1e-12, 1e-9])
def test_the_removable_singularity_is_smooth(nudge):
    """M/M/4 at load 1/2 has m(1 - omega) = 2, and Erlang's delay probability 4/23."""
    queue = BatchServiceQueue(times.exponential(1 + nudge), "1:1", 4, "1/2")
    assert queue.p_delay == pytest.approx(4 / 23, rel=1e-14 + 4 * abs(nudge))


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("gap", ["det(1)", "uniform(0,2)", "hyperexp(1/4,3,3/4,1/3)"])
def test_against_simulated_customers(gap, discipline):
    setting = gap, SIZES, 2, "1/3", discipline
    queue, log = BatchServiceQueue(*setting), simulate_batch_service(*setting, batches=40_000, seed=3)
    pairs = []
    for of, waits in log.waits.items():
        pairs += [
            (queue.wait_moment(2, of), average(waits**2, log.weights[of])),
            (queue.wait_transform(0.5, of), average(np.exp(-0.5 * waits), log.weights[of])),
            (queue.wait_cdf(0, of), average(waits == 0, log.weights[of])),
            (queue.wait_tail(2.5, of), average(waits > 2.5, log.weights[of])),
        ]
    for value, simulated in pairs:
        assert abs(value - simulated) < 4 * simulated.uncertainty < value


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_constant_gap_tails_integrate_to_the_transform_and_moments(discipline):
    queue = BatchServiceQueue("det(1)", "1:1/2,3:1/2", 1, 3, discipline)
    nodes, weights = np.polynomial.legendre.leggauss(10)
    x = (np.arange(18)[:, None] + (nodes + 1) / 2).ravel()
    mass = np.tile(weights / 2, 18) * [queue.wait_tail(point, "customer") for point in x]
    s = 1 + 2j
    assert queue.wait_transform(s, "customer") == pytest.approx(1 - s * mass @ np.exp(-s * x), abs=1e-10)
    assert queue.wait_moment(3, "customer") == pytest.approx(mass @ (3 * x**2), rel=1e-4)


@pytest.mark.parametrize("at", [30.5, 150, 400.25, 1500])
def test_inversion_notices_the_ripples_of_regular_arrivals(at):
    """The sums once stood still before the frequency of the arrivals, and claimed 3e-10 with an error of 6e-7."""
    queue = BatchServiceQueue("det(1)", SIZES, 2, "0.21", "lcfs")
    inverted = queue._inverted_tail(float(at), *queue._weights("customer"))
    assert abs(inverted - queue.wait_tail(at, "customer")) <= inverted.uncertainty < 2e-3 * inverted + 1e-5


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_high_moments_match_an_absorbing_chain(discipline):
    """In M/M/1 the rivals of a waiting customer form a birth-death chain."""
    n = np.arange(400)
    taken = 1 / (n + 1) if discipline == "ros" else 1.0 * (n == 0)
    up = np.full(400, 0.0 if discipline == "fcfs" else 0.5)
    matrix = np.diag(1 + up) - np.diag(up[1:], 1) - np.diag((1 - taken)[1:], -1)
    start, moments = 1.0 * (n == 0) if discipline == "lcfs" else 0.5 ** (n + 1), np.ones(400)
    queue = BatchServiceQueue("exp(2)", "1:1", 1, 1, discipline)
    for order in range(1, 9):
        moments = order * np.linalg.solve(matrix, moments)
        assert_close(queue.wait_moment(order), start @ moments / 2)


@pytest.mark.parametrize("load", [0.01, 0.95, 0.9999])
def test_lcfs_tail_is_the_busy_period_of_m_m_1(load):
    from scipy.special import ive

    def density(t):
        return ive(1, 2 * t * load**0.5) * math.exp(-((1 - load**0.5) ** 2) * t) / (t * load**0.5)

    queue = BatchServiceQueue(times.exponential(1 / load), "1:1", 1, 1, "lcfs")
    assert_close(queue.wait_tail(3), load * (1 - integrate.quad(density, 0, 3)[0]), relative=1e-6)


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_quadrature_agrees_with_a_closed_transform(discipline):
    exact, general = (
        formula("gi_m_m_batch", interarrival=gap, discipline=discipline)
        for gap in ("gamma(1/2,1)", SciPyTime(stats.gamma(0.5, scale=2)))
    )
    for name, value in general.results.items():
        assert_close(value, exact[name], relative=1e-8)
    assert sum(general.distributions["batches_after"].values()) == pytest.approx(1, abs=1e-11)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"service_rate": "1/5"}, "unstable: its load is 1,"),
        ({"discipline": "lifo"}, "unknown discipline"),
        ({"at": -1}, "0 or more"),
        ({"servers": 0}, "whole number"),
        ({"interarrival": "2"}, r"exp\(MEAN\)"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(InputError, match=message):
        formula("gi_m_m_batch", **parameters)


@pytest.mark.parametrize("parameters", [{"service_rate": "0.200000000000000000001"}, {"interarrival": "fit(1,1e300)"}])
def test_an_omega_that_floats_cannot_tell_from_one_is_refused(parameters):
    with pytest.raises(ToleranceError, match="too close to 1"):
        formula("gi_m_m_batch", **parameters)
