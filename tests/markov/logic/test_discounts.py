"""Discounted rewards, against geometric series."""

from fractions import Fraction as F

import pytest

import markov
from markov import InputError


def failing(kind=markov.DTMC, top=1):
    """It earns 3 in each step, until it fails with probability 1/4."""
    m = kind("machine")
    down = m.integer("down", 0, top) if top else m.level("down")
    m.rule("fail", F(1, 4), when=down == 0, then=down.add(1))
    m.rule("work", F(3, 4), when=down == 0)
    m.rule("rest", 1, when=down > 0, then=None if top else down.add(1))
    m.measure("gain", markov.mean(3 - 4 * down))
    return m.build()


UP = 1 / (1 - F(2, 3) * F(3, 4))  # discounted steps before the failure


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("F{discount=2/3} down=1", 3 * UP),
        ("C{discount=2/3}", 3 * UP - (3 - UP)),
        ("F{discount=2/3} false", 3 * UP - (3 - UP)),
        ("C{discount=1-1/3}<=2", 3 + F(2, 3) * 2),
        ("C{discount=2/3} {down=1}", -3),
        ("C{discount=0}", 3),
        ("F{discount=1} down=1", 12),
    ],
)
def test_a_discount(path, value):
    chain, text = failing(), f"R=? [ {path} ]"
    assert chain.check(text, exact=True) == value
    assert abs(F(found := chain.check(text)) - value) <= found.error_bound < 1e-9


@pytest.mark.parametrize(
    ("options", "path", "words"),
    [
        ({}, "C{discount=1.1}", "between 0 and 1"),
        ({}, "C{discount=down}", "must be constant"),
        ({}, "I{discount=0.5}=2", "only in R"),
        ({}, "F{discount=0.5} X down=1", "LTL"),
        ({"kind": markov.CTMC}, "C{discount=0.5}", "CTMC"),
        ({"top": None}, "C{discount=0.5}<=3", "unbounded"),
    ],
)
def test_a_discount_is_never_passed_over(options, path, words):
    with pytest.raises(InputError, match=words):
        failing(**options).check(f"R=? [ {path} ]")
