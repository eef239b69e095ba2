"""When a draft gives way to optimised code depends on the clock, so the two must agree in every bit."""

import pytest

from markov import CTMC, exp, log
from markov.codegen.compiler import Compiled
from markov.explore.limits import Limits
from markov.explore.native.explorer import Explorer


@pytest.mark.parametrize(
    "rate", [lambda n: (n + 1) ** 0.5, lambda n: 2 ** (n / 7001), lambda n: exp(-n / 7001) * log(n + 2)]
)
def test_optimising_changes_no_rate(rate, monkeypatch):
    m = CTMC("climb")
    n = m.integer("n", 0, 10_000)
    m.rule("up", rate=rate(n), when=n < 10_000, then=n.add(1))
    interpreter, expect, found = m.build()._space.interpreter, Compiled.expect, []
    for seconds in (0, 1e9):
        monkeypatch.setattr(Compiled, "expect", lambda self, _, seconds=seconds: expect(self, seconds))
        explorer = Explorer(interpreter, Limits())
        explorer._successors.compiled.expect(0)
        found.append(explorer.run()[1].rates.data.tolist())
    assert found[0] == found[1]
