"""A start may have probabilities that no float holds, as the exact law of a long queue does."""

from fractions import Fraction

import pytest

from markov import Chain, mean

RARE = Fraction(1, 10**400)
START = {0: RARE, 1: 1 - RARE}


@pytest.mark.filterwarnings("ignore::markov.AccuracyWarning")
def test_every_bound_covers_a_probability_that_was_raised_to_the_smallest_float():
    stuck, slow = (Chain.from_matrix([[0, rate], [0, 0]], "ctmc") for rate in (0, Fraction(1, 10**300)))
    large = mean(lambda state: 10**300 * (state == 0))
    found = [
        (stuck.absorption_probabilities(initial=START)[0], RARE),
        (slow.first_passage(1).mean(initial=START), RARE * 10**300),
        (stuck.total_reward([10**300, 0], time=1, initial=START), RARE * 10**300),
    ]
    for law in (stuck.stationary(initial=START), stuck.transient(1, initial=START)):
        found += [(law.of(0), RARE), (law.marginal(lambda state: state)[0], RARE), (law[large], RARE * 10**300)]
    for got, true in found:
        assert abs(Fraction(got) - true) <= got.error_bound < 1e-7
