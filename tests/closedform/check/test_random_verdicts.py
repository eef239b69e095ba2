"""Random models with true formulas and mutants, against balance equations that are written out here in fractions."""

import math
import random
from fractions import Fraction
from types import SimpleNamespace

import pytest

from closedform import verify
from markov import CTMC, binomial, span, where

DEFAULTS = [0, 1, 2, 2, Fraction(1, 2), Fraction(9, 10)]
NAMES = ["a", "b", "r_0", "r_1"]  # beside a list that is called r


class InPython:
    """The words of a formula, for plain numbers."""

    binomial = staticmethod(math.comb)

    @staticmethod
    def where(condition, then, otherwise):
        return then if condition else otherwise

    @staticmethod
    def total(last, term):
        return sum(map(term, range(last + 1)))


InRules = SimpleNamespace(binomial=binomial, where=where, total=lambda last, term: span(0, last).sum(term))


class Walk:
    """A reversible walk with the law (x / y) ** n, where x and y are sums of parameters. It also jumps `far`."""

    def __init__(self, seed):
        draw = random.Random(seed)
        self.size, self.far = draw.choice([(3, 2), (5, 4), (11, 7)])
        self.defaults = {name: draw.choice(DEFAULTS) for name in NAMES} | {"r": draw.choices(DEFAULTS[1:], k=2)}
        places = [*NAMES, 0, 1]
        self.x, self.y, self.other, self.tested = draw.choices(places, k=4)
        self.x_more, self.y_more = draw.choice([0, 1]), draw.choice([0, 1])
        self.kind = draw.choice(
            ["true", "true", "cancelling", "cancelling", "swap", "swap", "nudge", "branch", "branch"]
        )
        self.special, self.at = draw.choice([0, 1, 2, 3]), draw.randint(1, self.size)
        self.branch_in_rules = draw.random() < 0.3
        self.as_function, self.as_moves = draw.random() < 0.5, draw.random() < 0.25

    @staticmethod
    def read(p, place):
        return p.r[place] if isinstance(place, int) else getattr(p, place)

    def rates(self, p, words):
        up, down = self.read(p, self.x) + p.r[self.x_more], self.read(p, self.y) + p.r[self.y_more]
        fast = words.where(self.read(p, self.tested) == self.special, 2, 1) if self.branch_in_rules else 1
        return {1: up * fast, -1: down, self.far: up**self.far, -self.far: down**self.far}

    def formula(self, n, p, words):
        x, more = self.read(p, self.other if self.kind == "swap" else self.x), p.r[self.x_more]
        top = (x + more) ** n
        if self.kind == "cancelling":
            top = words.total(n, lambda j: words.binomial(n, j) * (x + more + 30) ** j * (-30) ** (n - j))
        value = top / (self.read(p, self.y) + p.r[self.y_more]) ** n
        if self.kind == "nudge":
            return value * words.where(n == self.at, 1 + Fraction(1, 10**6), 1)
        if self.kind == "branch":
            return value * words.where(n == self.at, words.where(self.read(p, self.tested) == self.special, 2, 1), 1)
        return value

    def declared(self):
        m = CTMC()
        p = SimpleNamespace(**{name: m.parameter(name, value) for name, value in self.defaults.items()})
        if self.as_moves:
            m.moves(start=0)(lambda n, p: [("step", rate, k) for k, rate in self.moves(n, p)])
            return m, lambda n, p: self.formula(n, p, InPython)
        n = m.integer("n", 0, self.size)
        for step, rate in self.rates(p, InRules).items():
            m.rule("step", rate=rate, when=(n + step >= 0) & (n + step <= self.size), then=n.add(step))
        return m, (lambda s, p: self.formula(s.n, p, InPython)) if self.as_function else self.formula(n, p, InRules)

    def moves(self, n, p):
        return [(n + step, rate) for step, rate in self.rates(p, InPython).items() if 0 <= n + step <= self.size]

    def is_true(self, values):
        exact = {k: list(map(Fraction, v)) if k == "r" else Fraction(v) for k, v in values.items()}
        p, net = SimpleNamespace(**exact), [0] * (self.size + 1)
        for n in range(self.size + 1):
            for target, rate in self.moves(n, p):
                flow = self.formula(n, p, InPython) * rate
                net[n], net[target] = net[n] - flow, net[target] + flow
        return not any(net)


@pytest.mark.parametrize("seed", range(40))
def test_the_levels_agree_with_each_other_and_with_fractions(seed):
    walk, draw = Walk(seed), random.Random(-seed)
    model, formula = walk.declared()
    true = walk.is_true(walk.defaults)
    numeric, exact, symbolic = (verify(model, formula, level=level) for level in ("numeric", "exact", "symbolic"))
    assert exact.holds == true
    assert numeric.holds == true
    for verdict in (numeric, exact, symbolic):
        assert verdict or not walk.is_true(verdict.counterexample.parameters)
    if symbolic:
        assert true
        for _ in range(25):  # small whole numbers, so that the special values come up
            fresh = {
                name: value
                if not _has_symbols(value)
                else [draw.randint(1, 3), draw.randint(1, 3)]
                if name == "r"
                else draw.randint(1, 3)
                for name, value in symbolic.parameters.items()
            }
            assert walk.is_true(fresh), (symbolic.shown, fresh)
    elif walk.kind in ("true", "cancelling"):
        assert walk.branch_in_rules


def _has_symbols(value):
    return any(map(_has_symbols, value)) if isinstance(value, tuple) else hasattr(value, "free_symbols")
