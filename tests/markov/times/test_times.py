import math
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import sympy
from scipy import integrate, stats

from markov import InputError, times

TEXTS = [
    "exp(2)",
    "erlang(3,1/2)",
    "uniform(1/2,2)",
    "gamma(5/2,3)",
    "hyperexp(1/4,3,3/4,1/2)",
    "coxian(1,1/3,2,1/2,1/5)",
    "erlangmix(1:1/4,3:3/4;5/2)",
    "ph(1/3,2/3;-3,1;2,-5/2)",
]
LAWS = [*map(times.as_time, [*TEXTS, stats.lognorm(0.5), stats.weibull_min(0.7), stats.triang(0.3, 1, 2)])]


def integral(function):
    pieces = [(0, 0.5), (0.5, 1), (1, 1.6), (1.6, 2), (2, 3), (3, 400)]
    return sum(integrate.quad(function, a, b, complex_func=True, epsabs=1e-12, limit=200)[0] for a, b in pieces)


@pytest.mark.parametrize("text", [*TEXTS, "det(3/2)", "coxian(2)"])
def test_text_round_trips(text):
    assert str(times.as_time(text)) == text
    assert times.as_time(text) == times.as_time(f" {text.replace(',', ', ')} ")


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_moments_and_transforms_are_integrals_of_the_tail(law):
    s = 0.7 + 2j
    assert float(law.moment(2)) == pytest.approx(integral(lambda x: 2 * x * law.tail(x)), rel=1e-8)
    expected = integral(lambda x: np.exp(-s * x) * law.tail(x))
    assert law.transform(s) == pytest.approx(1 - s * expected, abs=1e-10)
    assert law._tail_transform(np.array([s, 1e-14])) == pytest.approx([expected, float(law.mean)], rel=1e-9)
    assert float(law.transform("1/3")) == pytest.approx(law.transform(1 / 3), rel=1e-13)
    assert law.transform(0.0) == pytest.approx(1)
    assert law.cdf([-1, 0.9, math.inf]) == pytest.approx([0, 1 - law.tail(0.9), 1])


@pytest.mark.parametrize("law", [*LAWS, times.constant(2)], ids=str)
def test_poisson_counts_generate_the_transform(law):
    counts = law._poisson_counts(3.0, 200)
    assert counts @ 0.6 ** np.arange(200) == pytest.approx(law.transform(3 * 0.4), rel=1e-12)


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_samples_are_seeded_and_follow_the_law(law):
    sample = law.sample(1000, seed=1)
    assert (sample == law.sample(1000, seed=1)).all()
    assert stats.kstest(sample, law.cdf).pvalue > 1e-3


def test_symbols_and_exact_rates():
    a, p, s = sympy.symbols("a p s", positive=True)
    law = times.coxian([a, 2], [p])
    assert sympy.expand(law.mean - a - 2 * p) == 0
    assert sympy.cancel(law.transform(s) - (1 - p + p / (1 + 2 * s)) / (1 + a * s)) == 0
    assert law.moves == {(0, 1): p / a}
    with pytest.raises(InputError, match="needs a number"):
        law.cdf(1)
    mixture = times.erlang_mixture("1:1/4,3:3/4", "5/2")
    general = times.phase_type(mixture.initial, mixture.subgenerator)
    assert general.exit_rates == (0, 0, Fraction(5, 2))
    assert (general.moment(3), general.transform(2)) == (mixture.moment(3), mixture.transform(2))


def test_scipy_families_with_exact_counterparts():
    laws = stats.expon(scale=2), stats.gamma(3, scale=0.5), stats.gamma(a=0.5), stats.uniform(1, 2)
    assert [str(times.as_time(law)) for law in laws] == ["exp(2)", "erlang(3,3/2)", "gamma(1/2,1/2)", "uniform(1,3)"]


@pytest.mark.parametrize(
    "moments",
    [(2, 8), (1, 5), (1, "4/3"), (3, 10.3), (1, 1.9), (1, 2, 6), (1, 3, 20), (1, 1.3, 2), (1, 9, 90), (1, 2.001, 1e6)],
)
def test_fits_have_the_moments(moments):
    law = times.fit(*moments)
    assert law.mean == moments[0]
    for order, moment in enumerate(moments, 1):
        assert abs(law.moment(order) / Fraction(str(moment)) - 1) < 1e-15
    assert times.as_time(str(law)) == law


@pytest.mark.parametrize("law", ["uniform(1,3)", "gamma(1/2,1)", stats.lognorm(0.5)], ids=["uniform", "gamma", "scipy"])
def test_erlang_approximations_keep_the_mean_and_converge(law):
    law, x = times.as_time(law), np.linspace(0.2, 4, 40)
    coarse, fine = (times.erlang_approximation(law, phases) for phases in (10, 300))
    assert float(coarse.mean) == pytest.approx(float(law.mean), rel=1e-15)
    assert max(coarse.phases) <= 10
    assert abs(fine.cdf(x) - law.cdf(x)).max() < abs(coarse.cdf(x) - law.cdf(x)).max() / 4


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("erlnag(2,1)", "Did you mean 'erlang'"),
        ("erlang(2)", r"erlang\(STAGES,MEAN\)"),
        ("erlang(1.5,1)", "whole number"),
        ("exp(0)", "greater than 0"),
        ("exp(x)", "finite number"),
        ("uniform(2,1)", "greater than 0"),
        ("hyperexp(1/2,1,1/3,2)", "sums to 5/6"),
        ("coxian(1,2,1)", "0 or more"),
        ("ph(1,0;-1,1;1,-1)", "never ends"),
        ("ph(1,0;-1,2;0,-1)", "exit rate of phase 0"),
        ("ph(1;-1,1;0,-1)", "1 rows of 1"),
        ("fit(1,1)", "squared mean"),
        ("fit(1,2,3)", "must exceed 4"),
        (3, "time distribution"),
        (stats.norm(), "0 or more"),
        (stats.pareto(0.5), "finite mean"),
        (stats.lognorm, "freeze"),
        (stats.poisson(2), "continuous"),
    ],
)
def test_bad_laws(value, message):
    with pytest.raises(InputError, match=f"service.*{message}"):
        times.as_time(value, "service")


def test_exact_work_loads_no_heavy_library():
    code = (
        "import sys, markov; markov.times.as_time('fit(1,3,20)').moment(2);"
        "sys.exit(bool({'numpy', 'scipy', 'sympy', 'mpmath'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("law", "order", "truth"),
    [
        (stats.lognorm(2), 5, math.exp(50)),
        (stats.pareto(3.01), 3, 301),
        (stats.weibull_min(0.3), 6, math.factorial(20)),
        (stats.beta(0.5, 0.5), 2, 3 / 8),
        (stats.lognorm(0.001), 3, math.exp(4.5e-6)),
        (stats.expon(1000, 1), 2, 1001**2 + 1),
    ],
)
def test_high_moments_of_scipy_laws(law, order, truth):
    moment = times.as_time(law).moment(order)
    assert abs(moment - truth) <= min(moment.uncertainty, 1e-9 * truth)


@pytest.mark.parametrize(
    ("law", "order"), [(stats.invweibull(1.5), 4), (stats.invweibull(0.4), 1), (stats.pareto(2), 2)]
)
def test_an_infinite_moment_is_refused_whatever_scipy_says(law, order):
    with pytest.raises(InputError, match="finite"):
        times.as_time(law).moment(order)


def test_a_density_with_a_strong_pole_at_zero_has_a_transform():
    truth = integrate.quad(lambda u: math.exp(-u - 2 * u**5), 0, 5, epsabs=1e-13)[0]  # T is an exponential to the fifth
    assert times.as_time(stats.weibull_min(0.2)).transform(2.0) == pytest.approx(truth, abs=1e-11)
