"""M/M/c/K+M, Erlang's delay system with customers who give up waiting."""

from markov import CTMC, maximum, minimum, probability, throughput

from . import _classic

model = m = CTMC("erlang_a", "Erlang A: M/M/c/K in which each waiting customer may abandon")
lam = _classic.rate(m, "arrival_rate", 10)
mu = _classic.rate(m, "service_rate", 1, "of one server")
c = _classic.count(m, "servers", 10)
K = _classic.count(m, "capacity", 60, "jobs, those in service included")
theta = m.parameter("abandon_rate", "1/2", "of one who waits")
m.invariant(theta >= 0, "abandon_rate must be 0 or more.")
m.invariant(c <= K, "capacity counts the jobs in service too; make it at least servers.")

jobs = m.integer("jobs", 0, K)

m.rule("accept", rate=lam, when=jobs < K, then=jobs.add(1))
m.rule("reject", rate=lam, when=jobs == K)
m.rule("leave", rate=minimum(jobs, c) * mu, then=jobs.add(-1))
m.rule("abandon", rate=maximum(jobs - c, 0) * theta, then=jobs.add(-1))

_classic.results(m, jobs)
m.measure("p_delay", probability(jobs >= c, seen_by="accept"))
m.measure("p_abandon", throughput("abandon") / throughput("accept"))
m.delay("wait", jobs, servers=c, until="service", abandons="abandon")
m.delay("sojourn", jobs, servers=c, abandons="abandon")
m.delay("queue_time", jobs, servers=c, until="service", abandons="abandon", among="all")
