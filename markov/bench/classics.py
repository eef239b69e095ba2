"""Chains that are hard for different reasons, each with a product form."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from markov.api.chain import Chain
from markov.api.model import CTMC
from markov.arithmetic.floats import Floats
from markov.bench.problems import Problem, in_each_state, nearest
from markov.language.expressions import Expr, factorial, lookup, where
from markov.language.ranges import span

_BLOCKS = 8
_STAGE_RATES = (2, 3, 4, 5)


def _powers(chain: Chain, factors: Sequence[tuple[Any, Expr]]) -> Floats:
    """A multiple of the product of base ** exponent. Logarithms keep it in range at any size."""
    logs = np.zeros(len(chain))
    for base, exponent in factors:
        counts = in_each_state(chain, exponent)
        log = math.log1p(base - 1) if base > 0.5 else math.log(base)
        logs += log * (counts - (counts.max() if log > 0 else 0))
    weights: Floats = np.exp(logs - logs.max())
    return weights


def _birth_death() -> Problem:
    m = CTMC("birth_death", "One long queue: narrow, and very slow to mix")
    capacity, load = m.parameter("capacity", 100), m.parameter("load", "0.9999")
    m.invariant(load > 0, "load must be positive.")
    n = m.integer("n", 0, capacity)
    m.rule("arrive", rate=load, when=n < capacity, then=n.add(1))
    m.rule("serve", rate=1, when=n > 0, then=n.add(-1))
    return Problem(
        m, lambda chain: _powers(chain, [(chain.parameters["load"], n)]), lambda states: {"capacity": states - 1}
    )


def _walk() -> Problem:
    m = CTMC("walk_2d", "Two queues in series near saturation, with a shared limit: a walk on a triangle")
    capacity = m.parameter("capacity", 20)
    first, second = m.parameter("first_load", "0.99"), m.parameter("second_load", "0.98")
    m.invariant((first > 0) & (second > 0), "the loads must be positive.")
    x, y = m.integer("x", 0, capacity), m.integer("y", 0, capacity)
    m.rule("arrive", rate=1, when=x + y < capacity, then=x.add(1))
    m.rule("move", rate=1 / first, when=x > 0, then=[x.add(-1), y.add(1)])
    m.rule("leave", rate=1 / second, when=y > 0, then=y.add(-1))
    return Problem(
        m,
        lambda chain: _powers(chain, [(chain.parameters["first_load"], x), (chain.parameters["second_load"], y)]),
        lambda states: {"capacity": nearest(lambda n: math.comb(n + 2, 2), states)},
    )


def _nearly_decomposable() -> Problem:
    """A mode scales all rates of the line alike, so the line has the same law in each."""
    m = CTMC("nearly_decomposable", "Four queues in series, whose speed changes very rarely")
    capacity, coupling = m.parameter("capacity", 4), m.parameter("coupling", "1e-6", "the rate of leaving mode 1")
    m.invariant(coupling > 0, "coupling must be positive.")
    mode, queues = m.integer("mode", 1, _BLOCKS), m.array("queues", len(_STAGE_RATES), (0, capacity))
    arrivals = Fraction(3, 2)
    m.rule("arrive", rate=mode * arrivals, when=queues.sum() < capacity, then=queues[0].add(1))
    for i, rate in enumerate(_STAGE_RATES):
        onward = [queues[i + 1].add(1)] if i + 1 < len(_STAGE_RATES) else []
        m.rule("serve", rate=mode * rate, when=queues[i] > 0, then=[queues[i].add(-1), *onward])
    m.rule("switch", rate=coupling * mode, then=mode.set(mode % _BLOCKS + 1))
    factors = [(arrivals / rate, queues[i]) for i, rate in enumerate(_STAGE_RATES)]
    return Problem(
        m,
        lambda chain: _powers(chain, factors) / in_each_state(chain, mode),
        lambda states: {"capacity": nearest(lambda n: _BLOCKS * math.comb(n + len(_STAGE_RATES), n), states)},
    )


def _reliability() -> Problem:
    m = CTMC("reliability", "Components that fail rarely and share one repairer: rates over nine decades")
    count, failure = m.parameter("components", 4), m.parameter("failure_rate", "1e-3", "of the weakest components")
    m.invariant(failure > 0, "failure_rate must be positive.")
    down = m.array("down", count, (0, 1))

    def fails(i: Any) -> Any:
        return failure / lookup([1, 10, 100, 1000], i % 4)

    def mends(i: Any) -> Any:
        return lookup([1000, 10, Fraction(1, 10)], i % 3)

    i = down.index()
    m.rule("fail", rate=fails(i), when=down[i] == 0, then=down[i].set(1))
    m.rule("repair", rate=mends(i) / down.sum(), when=down[i] == 1, then=down[i].set(0))
    odds = span(0, count - 1).product(lambda j: where(down[j] == 1, fails(j) / mends(j), 1))
    return Problem(m, factorial(down.sum()) * odds, lambda states: {"components": nearest(lambda n: 2**n, states)})


PROBLEMS = [_birth_death(), _walk(), _nearly_decomposable(), _reliability()]
