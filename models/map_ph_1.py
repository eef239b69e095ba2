"""MAP/PH/1, first come, first served."""

from markov import CTMC

from . import _classic

model = m = CTMC("map_ph_1", "MAP/PH/1: a Markovian arrival process, one server and an unbounded queue")
arrivals = m.time("arrivals", "mmpp(3/2,1/4;-1/2,1/2;1/4,-1/4)", "a Markovian arrival process")
service = m.time("service", "erlang(2,1)", "any time")
m.invariant(
    service.mean < arrivals.mean,
    "the queue is unstable; make the mean of service less than the mean gap between arrivals.",
)

jobs = m.level("jobs")

m.rule("accept", after=arrivals, then=jobs.add(1))
m.rule("leave", after=service, when=jobs > 0, then=jobs.add(-1))

_classic.results(m, jobs, loses=False)
_classic.waiting(m, jobs, 1, "fcfs", arrivals=["accept"])
