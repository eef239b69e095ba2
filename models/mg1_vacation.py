"""M/G/1 with multiple vacations: a server that finds no job leaves, again and again until it returns to one."""

from markov import CTMC, mean, probability, where

from . import _classic

model = m = CTMC("mg1_vacation", "M/G/1 with vacations, which repeat until one ends with a job present")
lam = _classic.rate(m, "arrival_rate", "1/2")
service = m.time("service", "det(1)", "any time")
vacation = m.time("vacation", "uniform(1,3)", "any time")
m.invariant(lam * service.mean < 1, "the queue is unstable; make arrival_rate times the mean of service less than 1.")

jobs = m.level("jobs")
away = m.boolean("away", start=True)
serving = where(away, 0, 1)

m.rule("accept", rate=lam, then=jobs.add(1))
m.rule("leave", after=service, when=~away, then=[jobs.add(-1), away.set(jobs == 1)])
m.rule("return", after=vacation, when=away, then=away.set(jobs == 0))

_classic.results(m, jobs, loses=False)
m.measure("wait_mean", mean(jobs - serving) / lam)
m.measure("p_vacation", probability(away))
m.delay("wait", jobs, servers=serving, until="service")
m.delay("sojourn", jobs, servers=serving)
