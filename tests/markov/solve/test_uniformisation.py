"""Walks that skip states or end early, against closed forms."""

import math
import subprocess
import sys
import warnings
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import markov
from markov import CTMC, AccuracyWarning, Chain
from markov.analysis import paths as paths_module
from markov.analysis.paths import Paths
from markov.analysis.values import Values
from markov.api.chain import space_of
from markov.solve import uniformisation, walks
from markov.solve.poisson import Steps
from tests.markov.solve.chains import birth_death


@pytest.fixture
def walked(monkeypatch):
    """Every plain walk, each in the kernels."""
    made = []

    def recorded(*args):
        made.append(walks.PlainWalk(*args))
        return made[-1]

    monkeypatch.setattr(walks, "_LOADING", -1)
    monkeypatch.setattr(uniformisation, "PlainWalk", recorded)
    return made


def holds(found, truth, tol=1e-9):
    return abs(mpmath.mpf(found) - truth) <= found.error_bound <= tol * abs(truth)


@pytest.fixture(scope="module")
def repair():
    """Two groups of 150 machines. Each machine fails at rate 1/100 and is mended at rate 1, whatever the others do."""
    m = CTMC("repair")
    down = m.integer("a", 0, 150), m.integer("b", 0, 150)
    for n in down:
        m.rule("fail", rate=(150 - n) / 100, when=n < 150, then=n.add(1))
        m.rule("mend", rate=n, when=n > 0, then=n.add(-1))
    return m.build(), down


@mpmath.workdps(40)
def test_states_without_mass_are_skipped_and_one_walk_serves_several_rewards(repair, walked):
    chain, (a, b) = repair
    paths, rate = Paths(space_of(chain)), mpmath.mpf(101) / 100
    p = -mpmath.expm1(-3 * rate) / 101
    assert holds(paths.instantaneous(paths.observe(a + b), 3, [0])[0], 300 * p)
    assert holds(paths.instantaneous(paths.observe(a * b), 3, [0])[0], (150 * p) ** 2)
    (walk,) = walked
    assert walk.lost > 0 and np.arange(len(chain))[walk.rows].size < len(chain) / 4
    assert holds(paths.instantaneous(paths.observe(a == 90), 3, [0])[0], math.comb(150, 90) * p**90 * (1 - p) ** 60)
    assert holds(paths.cumulative(paths.observe(a - 2 * b), 3, [0])[0], -150 * (3 / mpmath.mpf(101) - p / rate))


@mpmath.workdps(40)
def test_a_distribution_that_drops_its_rarest_states(repair, walked):
    chain, (a, _) = repair
    for law in chain.transient([2, 1]):
        p = -mpmath.expm1(-law.time * mpmath.mpf(101) / 100) / 101
        for k, found in law.marginal(a).items():
            assert abs(found - math.comb(150, k) * p**k * (1 - p) ** (150 - k)) <= found.error_bound < 1e-10
    assert walked[0].lost > 0


@pytest.mark.parametrize("kind", ["ctmc", "dtmc"])
@pytest.mark.parametrize("summing", [False, True])
def test_a_forecast_from_one_start_agrees_with_squaring(kind, summing, walked, monkeypatch):
    rates = birth_death(30, 0.125, 0.5).toarray()
    space = space_of(Chain.from_matrix(rates + np.diag(1 - rates.sum(axis=1)) * (kind == "dtmc"), kind))
    within, reward, times = np.arange(30) < 9, Values.of(np.arange(30) % 4, False), [Fraction(10**5), Fraction(9000)]
    monkeypatch.setattr(paths_module, "_FEW_TO_SKIP", 0)
    monkeypatch.setattr(uniformisation, "_MOST_SQUARED", 0)
    found = Paths(space).evolve(reward, times, within=within, summing=summing, at=[2])
    monkeypatch.undo()
    monkeypatch.setattr(uniformisation, "_MARGINS", ())
    for values, truth in zip(found, Paths(space).evolve(reward, times, within=within, summing=summing), strict=True):
        assert (np.abs(values.values - truth.values) <= values.bounds + truth.bounds).all()
        assert values.bounds[2] <= 1e-9 * values.values[2]
    assert [walk.taken < 2000 for walk in walked] == [True]


@pytest.mark.parametrize("mean", ["1/3", "100/7", "100000/3"])
def test_poisson_weights(mean):
    steps = Steps(Fraction(mean), False)
    with mpmath.workdps(40):
        lam = mpmath.mpf(steps.mean.numerator) / steps.mean.denominator
        for k in np.linspace(steps.first, steps.until(1e-250), 40).astype(int).tolist():
            truth = mpmath.exp(-lam) * lam**k / mpmath.factorial(k)
            assert abs(steps.weights[k - steps.first] - truth) <= steps.error(k) * truth + 1e-300


def test_a_probability_that_underflows_is_not_called_exact():
    chain = Chain.from_matrix([[0, "1e-200", 0], [0, 0, "1e-200"], [1, 0, 0]], "ctmc")
    with pytest.warns(AccuracyWarning):
        found = chain.first_passage(2).cdf(1, initial=0)
    assert abs(Fraction(found) - Fraction(5, 10**401)) <= found.error_bound < 1e-200


def test_a_rare_failure_by_its_mean_time():
    m = CTMC("failing_queue")
    n, down = m.integer("n", 0, 500), m.boolean("down")
    m.rule("arrive", rate=10, when=~down & (n < 500), then=n.add(1))
    m.rule("serve", rate=20, when=~down & (n > 0), then=n.add(-1))
    m.rule("fail", rate="1e-9", when=~down, then=[down.set(True), n.set(0)])
    with mpmath.workdps(40):
        assert holds(m.build().first_passage(down).cdf(1e9), -mpmath.expm1(-1))


def test_littles_law_at_a_time_draws_a_warning():
    law = markov.load("mmck").build().transient("0.01")
    with pytest.warns(UserWarning, match="'mean_sojourn' divides a mean by a throughput"):
        law["mean_sojourn"]
    with warnings.catch_warnings(action="error"):
        assert 0 < law["mean_jobs"] < 0.02


def test_long_doubles_are_not_needed():
    program = (
        "import numpy; numpy.longdouble = numpy.float64; import markov;"
        "print(markov.load('lcfs_batch').build().transient(10, tol=1e-12).error_bound)"
    )
    assert float(subprocess.check_output([sys.executable, "-c", program])) <= 1e-12


def test_a_mean_that_underflows_is_not_exactly_0():
    m = CTMC("births")
    n = m.integer("n", 0, 3000)
    m.rule("birth", rate=1, when=n < 3000, then=n.add(1))
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        tiny = m.build().transient(1)[markov.mean(markov.where(n == 60, 1, 0) / 10**295)]
    assert tiny == 0 < tiny.error_bound < 1e-300
