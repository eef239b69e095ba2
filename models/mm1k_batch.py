"""M^X/M/1/K, under either rule for a batch that does not fit."""

from markov import CTMC, mean, minimum, probability, throughput, where

from . import _batches, _classic

model = m = CTMC("mm1k_batch", "M/M/1/K with Poisson batches, cut to fit or lost whole")
K = _classic.count(m, "capacity", 5, "jobs, the one in service included")
lam = _classic.rate(m, "arrival_rate", "1/2", "batches per unit of time")
b = _batches.counts(m, "batch_size", {1: "1/2", 2: "1/3", 3: "1/6"}, "jobs that arrive together")
mu = _classic.rate(m, "service_rate", 1)
admit = m.parameter("admit", "whole", "only whole batches, or the part that fits", choices=["whole", "part"])

jobs = m.integer("jobs", 0, K)
k = b.draw()
taken = where((admit == "part") | (jobs + k <= K), minimum(k, K - jobs), 0)

m.rule("arrive", rate=lam, then=jobs.add(taken))
m.rule("leave", rate=mu, when=jobs > 0, then=jobs.add(-1))

m.measure("p_empty", probability(jobs == 0))
m.measure("mean_jobs", mean(jobs))
m.measure("batch_loss", throughput("arrive", weight=taken < k) / lam)  # batches that lose any job
m.measure("job_loss", throughput("arrive", weight=k - taken) / (lam * b.mean))
m.distribution("jobs", jobs)
_classic.delays(m, jobs, 1)
