import math
import random
from decimal import Decimal
from fractions import Fraction

import pytest

from markov import Bounded, Estimate
from markov.display.numbers import bound_text, result_json, value_text


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (Bounded(0.123456789, 1e-4), "0.123"),
        (Bounded(0.5, 1e-16), "0.500000000000"),
        (Bounded(9.04e-31, 2e-33), "9.0e-31"),
        (Bounded(1e-20, 1e-12), "< 1.1e-12"),
        (Estimate(1e-20, 1e-12, "inversion"), "< 1.1e-12"),
        (Estimate(0.981, 0.11), "0.98"),
        (Estimate(-12.3456, 0.09), "-12.35"),
        (Bounded(0, 0), "0"),
        (Fraction(1, 3), "1/3"),
    ],
)
def test_text(value, text):
    assert value_text(value) == text


def test_the_last_digit_printed_is_right_to_one_unit():
    draw = random.Random(0)
    for _ in range(500):
        value = draw.uniform(1, 10) * 10.0 ** draw.randint(-20, 20)
        bound = value * 10 ** draw.uniform(-14, -2)
        printed = Decimal(value_text(Bounded(value, bound)))
        assert abs(printed - Decimal(value)) + Decimal(bound) <= Decimal(10) ** printed.as_tuple().exponent
        assert float(bound_text(bound)) >= bound


def test_json():
    assert result_json(math.inf) == {"value": "inf", "error_bound": 0}
    assert result_json(Fraction(1, 2)) == {"value": 0.5, "error_bound": 0, "exact": "1/2"}
    assert result_json(Fraction(1, 3))["error_bound"] >= abs(Fraction(1 / 3) - Fraction(1, 3))
    assert result_json(Estimate(1, 0.1, "simulation")).items() >= {"estimate": True, "error_bound": None}.items()
