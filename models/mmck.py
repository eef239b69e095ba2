"""M/M/c/K. With `capacity` equal to `servers` it is Erlang's loss system, and `job_loss` is Erlang B."""

from markov import CTMC, maximum, mean, minimum, probability, throughput

from . import _classic

model = m = CTMC("mmck", "M/M/c/K: Poisson arrivals, exponential servers and a finite room")
K = _classic.count(m, "capacity", 5, "jobs, those in service included")
c = _classic.count(m, "servers", 2)
lam = _classic.rate(m, "arrival_rate", "3/2")
mu = _classic.rate(m, "service_rate", 1, "of one server")
m.invariant(c <= K, "capacity counts the jobs in service too; make it at least servers.")

jobs = m.integer("jobs", 0, K)

m.rule("accept", rate=lam, when=jobs < K, then=jobs.add(1))
m.rule("reject", rate=lam, when=jobs == K)
m.rule("leave", rate=minimum(jobs, c) * mu, then=jobs.add(-1))

_classic.results(m, jobs)
m.measure("p_delay", probability(jobs >= c, given=jobs < K))
m.measure("wait_mean", mean(maximum(jobs - c, 0)) / throughput("accept"))
_classic.delays(m, jobs, c, _classic.discipline(m))
