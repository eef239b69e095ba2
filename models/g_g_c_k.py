"""G/G/c/K. It is solved if at most one time that is not phase-type runs at once, as in M/D/1/K or D/M/c/K."""

from markov import CTMC, minimum

from . import _classic

model = m = CTMC("g_g_c_k", "G/G/c/K: any interarrival and service times, and a finite room")
gap = m.time("interarrival", "exp(5/4)", "any time, or a Markovian arrival process")
service = m.time("service", "det(1)", "any time")
c = _classic.count(m, "servers", 1)
K = _classic.count(m, "capacity", 5, "jobs, those in service included")
m.invariant(c <= K, "capacity counts the jobs in service too; make it at least servers.")

jobs = m.integer("jobs", 0, K)
departure = m.clock("departure", service, copies=minimum(jobs, c))  # declared first, so it wins a tie
arrival = m.clock("arrival", gap)

m.rule("accept", after=arrival, when=jobs < K, then=jobs.add(1))
m.rule("reject", after=arrival, when=jobs == K)
m.rule("leave", after=departure, then=jobs.add(-1))

_classic.results(m, jobs)
_classic.waiting(m, jobs, c, _classic.discipline(m), arrivals=["accept", "reject"])
