from fractions import Fraction

import pytest

import markov
from markov import AccuracyWarning, Bounded, Estimate, InputError, mean


@pytest.fixture
def walk():
    model = markov.DTMC(stay=True)
    n = model.integer("n", 0, 3)
    model.rule("up", prob=model.parameter("p", "1/2"), when=n < 3, then=n.add(1))
    return model


@pytest.mark.parametrize("keys", [(0, 2), ((0,), (2,)), ("n=0", "n = 2")])
def test_a_state_may_be_a_key_as_values_or_as_text(walk, keys):
    law = walk.build().transient(1, initial=dict(zip(keys, ("1/4", "3/4"), strict=True)), exact=True)
    assert law[mean(walk["n"])] == Fraction(3, 4) * 2 + Fraction(1, 2)


def test_a_state_named_twice_is_refused(walk):
    with pytest.raises(InputError, match="twice"):
        walk.build().transient(1, initial={0: "1/2", "n=0": "1/2"})


@pytest.mark.parametrize("half", [Estimate(0.5, 0.1), Bounded(0.5, 0.1)])
def test_a_start_with_an_error_of_its_own_is_refused(walk, half):
    with pytest.raises(InputError, match="error of its own"):
        walk.build().transient(1, initial={0: half, 3: half})


def test_an_inexact_input_never_passes_in_silence(walk):
    with pytest.raises(InputError, match="is an estimate"):
        walk.build(p=Estimate(0.5, 0.1))
    with pytest.raises(InputError, match="is an estimate"):
        markov.Chain.from_matrix([[0.5, Estimate(0.5, 0.1)], [1, 0]])
    with pytest.warns(AccuracyWarning, match="error of its own"):
        walk.build(p=Bounded(0.5, 0.1))


def test_the_moments_of_a_scipy_law_are_inputs_with_a_warning(walk):
    from scipy import stats

    law = markov.times.as_time(stats.beta(2, 2))
    assert isinstance(law.variance, Estimate) and abs(law.variance - 1 / 20) <= law.variance.uncertainty
    with pytest.warns(AccuracyWarning, match="error of its own"):
        assert walk.build(p=law.mean).parameters["p"] == Fraction(1, 2)
    with pytest.warns(AccuracyWarning, match="error of its own"):
        assert markov.times.erlang(3, law.mean).mean == Fraction(1, 2)
