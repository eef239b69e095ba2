"""The probabilities of a DTMC's row may miss 1 a little. The row then stands for itself divided by its sum."""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction

from markov.ground.spacing import spacing
from markov.ground.terms import Term, Terms

ROW_SLACK = 1e-12  # probabilities computed in floating point cannot sum to 1 exactly


def may_have_slack(terms: Terms, probabilities: Iterable[tuple[Term, tuple[Term, ...]]]) -> bool:
    """False if a sum of these is sure to be 1, or else far from 1. Each comes with the steps of its rule."""
    parts = {terms.one: None}
    for probability, steps in probabilities:
        for index in [step for step in reversed(steps) if step.op == "index"] if probability.free else ():
            probability = terms.fold("add", index, terms.zero, probability)
        parts[probability] = None
    return spacing(Term("add", tuple(parts), None, "real", -math.inf, math.inf)) <= 2 * ROW_SLACK


def divisor(terms: Terms, total: Term, *, stay: bool) -> Term:
    """What the probabilities of a row with this total are divided by."""
    if stay:
        return terms.apply("max", total, terms.one)
    return terms.where(terms.apply("le", terms.const(1 - Fraction(ROW_SLACK)), total), total, terms.one)
