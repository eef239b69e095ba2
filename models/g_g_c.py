"""G/G/c. It is solved if at most one time that is not phase-type runs at once, as in M/G/1 or GI/M/c."""

from markov import CTMC, minimum

from . import _classic

model = m = CTMC("g_g_c", "G/G/c: any interarrival and service times, and an unbounded queue")
gap = m.time("interarrival", "exp(5/4)", "any time, or a Markovian arrival process")
service = m.time("service", "det(1)", "any time")
c = _classic.count(m, "servers", 1)
m.invariant(
    service.mean < c * gap.mean,
    "the queue is unstable; make the mean of service less than servers times the mean of interarrival, or use g_g_c_k.",
)

jobs = m.level("jobs")
departure = m.clock("departure", service, copies=minimum(jobs, c))  # declared first, so it wins a tie

m.rule("accept", after=m.clock("arrival", gap), then=jobs.add(1))
m.rule("leave", after=departure, then=jobs.add(-1))

_classic.results(m, jobs, loses=False)
_classic.waiting(m, jobs, c, _classic.discipline(m), arrivals=["accept"])
