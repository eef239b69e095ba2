"""Several classes of job share one server equally, and one finite room."""

from markov import CTMC, mean, throughput

from . import _classic

model = m = CTMC("ps_multiclass", "Processor sharing among classes of job, with a finite room")
K = _classic.count(m, "capacity", 4, "jobs of all classes together")
lam = _classic.rates(m, "arrival_rates", ["1/2", "1/3", "1/4"], "of each class")
mu = _classic.rates(m, "service_rates", [3, 2, 1], "of a job of each class that has the server to itself")
m.invariant(lam.length == mu.length, "give one of arrival_rates for each of service_rates.")

present = m.array("present", mu.length, (0, K))
jobs, i = present.sum(), present.index("i")

m.rule("accept", rate=lam[i], when=jobs < K, then=present[i].add(1))
m.rule("reject", rate=lam[i], when=jobs == K)
m.rule("leave", rate=mu[i] * present[i] / jobs, when=present[i] > 0, then=present[i].add(-1))

_classic.results(m, jobs)
m.measure("class_mean_jobs", lambda k: mean(present[k]), per=present)
m.measure("class_mean_sojourn", lambda k: mean(present[k]) / throughput("accept", weight=i == k), per=present)
m.delay("sojourn", present, order="ps")
m.delay("class_sojourn", lambda k: present[k], order="ps", per=present)
