"""M/M/c, Erlang's delay system. `p_delay` is Erlang C."""

from markov import CTMC, maximum, mean, minimum, probability

from . import _classic

model = m = CTMC("mmc", "M/M/c: Poisson arrivals, exponential servers and an unbounded queue")
c = _classic.count(m, "servers", 2)
lam = _classic.rate(m, "arrival_rate", "3/2")
mu = _classic.rate(m, "service_rate", 1, "of one server")
m.invariant(lam < c * mu, "the queue is unstable; make arrival_rate less than servers * service_rate, or use mmck.")

jobs = m.level("jobs")

m.rule("accept", rate=lam, then=jobs.add(1))
m.rule("leave", rate=minimum(jobs, c) * mu, then=jobs.add(-1))

_classic.results(m, jobs, loses=False)
m.measure("p_delay", probability(jobs >= c))
m.measure("wait_mean", mean(maximum(jobs - c, 0)) / lam)
_classic.delays(m, jobs, c, _classic.discipline(m))
