"""A law that rests on quadrature is not shown under the heading of a bound."""

from scipy import stats

from markov import CTMC


def test_an_estimated_law_does_not_speak_of_a_bound():
    m = CTMC("queue")
    n = m.integer("n", 0, 2)
    m.rule("arrive", rate=1, when=n < 2, then=n.add(1))
    m.rule("serve", after=m.time("service", stats.weibull_min(1.5)), when=n > 0, then=n.add(-1))
    text = repr(m.build().stationary())
    assert "estimated error" in text and "error bound" not in text
