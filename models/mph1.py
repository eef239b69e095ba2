"""M/PH/1, first come, first served."""

from markov import CTMC, maximum, mean

from . import _classic

model = m = CTMC("mph1", "M/PH/1: Poisson arrivals, a phase-type service time and an unbounded queue")
lam = _classic.rate(m, "arrival_rate", "2/3")
service = m.time("service", "erlang(2,1)", "any phase-type time")
m.invariant(lam * service.mean < 1, "the queue is unstable; make arrival_rate times the mean of service less than 1.")

jobs = m.level("jobs")

m.rule("accept", rate=lam, then=jobs.add(1))
m.rule("leave", after=service, when=jobs > 0, then=jobs.add(-1))

_classic.results(m, jobs, loses=False)
m.measure("wait_mean", mean(maximum(jobs - 1, 0)) / lam)
_classic.delays(m, jobs, 1)
