"""Join the shortest queue: equal servers, each with an unbounded queue of its own. A tie goes to the first."""

from markov import CTMC, mean, minimum, probability, span

from . import _classic

model = m = CTMC("shortest_queue", "Parallel queues, of which each arrival joins the shortest")
lam = _classic.rate(m, "arrival_rate", "3/2")
mu = _classic.rate(m, "service_rate", 1, "of one server")
c = _classic.count(m, "servers", 2)

at = m.array("at", c, (0, None))
i, each = at.index("i"), span(0, c - 1)

m.rule("accept", rate=lam, when=each.all(lambda k: at[i] + (k < i) <= at[k]), then=at[i].add(1))
m.rule("leave", rate=mu, when=at[i] > 0, then=at[i].add(-1))

_classic.results(m, at.sum(), loses=False)
m.measure("mean_busy", mean(at.sum(lambda jobs: minimum(jobs, 1))))
m.measure("p_equal", probability(at.all(lambda jobs: jobs == at[0])))
