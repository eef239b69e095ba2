"""A delay that is asked for in the wrong place, or in the wrong way."""

import pytest

import markov


@pytest.mark.parametrize("name", ["wait", "wait.mean", "wait.quantile(0.99)"])
def test_a_delay_is_no_measure(name):
    with pytest.raises(markov.InputError, match=r"pi\.delay\('wait'\)\.mean\(\)"):
        markov.load("mmck").build().stationary()[name]


def test_a_chain_points_to_its_stationary_distribution():
    with pytest.raises(AttributeError, match=r"stationary\(\)\.delay"):
        markov.load("mmck").build().delay("wait")


@pytest.mark.parametrize(("stray", "remedy"), [("0.9", "repeat --quantile"), ("servers=1", "-c servers=1")])
def test_a_second_value_needs_its_own_flag(cli, stray, remedy):
    outcome = cli("delay", "mmck", "--quantile", "0.5", stray)
    assert outcome.code == 2 and remedy in outcome.err
