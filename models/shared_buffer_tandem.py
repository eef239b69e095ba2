"""Yang and Seo (2017): servers in a line with constant times and one shared buffer.

With `constant=true` it is the real line, which `markov simulate` runs. Otherwise each time is `stages` exponential
stages, and the results tend to those of the real line as `stages` grows. For their limit use
`markov extrapolate shared_buffer_tandem --over stages=2,4,8`.
"""

from markov import CTMC, maximum, mean, probability, where

model = m = CTMC(
    "shared_buffer_tandem",
    "A line with one shared buffer and Erlang times; for constant times use markov formula, or simulate constant=true",
)
times = m.parameter("times", ["0.6", "1", "0.4"], "the service time at each node")
K = m.parameter("capacity", 4, "jobs inside the line, those in service included")
lam = m.parameter("arrival_rate", "0.8")
k = m.parameter("stages", 2, "exponential stages that stand in for one constant time")
blocked = m.parameter("blocked", "wait", "what a job does that finds the line full", choices=["wait", "leave"])
constant = m.parameter("constant", False, "constant times in place of stages, for markov simulate")
m.invariant(times.min() > 0, "each of times must be positive; leave out a node that takes no time.")
m.invariant((K >= 1) & (k >= 1), "capacity and stages must be 1 or more.")
m.invariant(lam > 0, "arrival_rate must be positive.")

outside = m.level("outside")
jobs = m.array("jobs", times.length, (0, K))
done = m.array("done", times.length, (0, k - 1))  # stages of the job in service
inside, last, i = jobs.sum(), times.length - 1, jobs.index()
staged = ~constant & (jobs[i] > 0)
speed, ends = k / times[i], staged & (done[i] == k - 1)
service = m.clock("service", "det(1)", when=constant & (jobs[i] > 0), speed=1 / times[i])
finish = [jobs[i].add(-1), done[i].set(0)]
admit = [outside.add(-1).when(outside > 0), jobs[0].add(1).when(outside > 0)]

m.rule("enter", rate=lam, when=inside < K, then=jobs[0].add(1))
m.rule("block", rate=lam, when=inside == K, then=outside.add(1).when(blocked == "wait"))
m.rule("stage", rate=speed, when=staged & (done[i] < k - 1), then=done[i].add(1))
m.rule("pass", rate=speed, when=ends & (i < last), then=[*finish, jobs[i + 1].add(1)])
m.rule("leave", rate=speed, when=ends & (i == last), then=[*finish, *admit])
m.rule("pass", after=service, when=i < last, then=[*finish, jobs[i + 1].add(1)])
m.rule("leave", after=service, when=i == last, then=[*finish, *admit])

p_full = probability(inside == K)
flow = lam * where(blocked == "wait", 1, 1 - p_full)
m.measure("p_full", p_full)
m.measure("mean_sojourn", mean(outside + inside) / flow)
m.measure("wait_mean", mean(outside + maximum(jobs[0] - 1, 0)) / flow)  # until the start at the first node
m.distribution("inside", inside)
