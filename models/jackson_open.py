"""An open Jackson network that turns arrivals away while it holds `capacity` jobs.

Under that cap the product form is exact at any load. A stable network without a cap is the limit as `capacity` grows.
"""

from markov import CTMC, mean, throughput

from . import _classic

model = m = CTMC("jackson_open", "An open Jackson network with a cap on its population")
K = _classic.count(m, "capacity", 4, "jobs in the whole network")
lam = m.parameter("arrival_rates", ["1/2", "1/4", 0], "from outside, at each node")
mu, routing, speed = _classic.network(m, [[0, "1/2", "1/4"], [0, 0, "2/3"], ["1/5", 0, 0]])
m.invariant(lam.length == mu.length, "give one of arrival_rates for each of service_rates.")
m.invariant(lam.all(lambda v: v >= 0) & (lam.sum() > 0), "arrival_rates must be 0 or more, and not all 0.")
m.invariant(routing.all(lambda row: row.sum() <= 1), "each row of routing must sum to 1 or less; the rest leaves.")

at = m.array("at", mu.length, (0, K))
jobs, i, j = at.sum(), at.index("i"), at.index("j")

m.rule("accept", rate=lam[i], when=jobs < K, then=at[i].add(1))
m.rule("reject", rate=lam[i], when=jobs == K)
m.rule("move", rate=speed(i, at[i]) * routing[i, j], then=[at[i].add(-1), at[j].add(1)])
m.rule("leave", rate=speed(i, at[i]) * (1 - routing[i].sum()), then=at[i].add(-1))

_classic.results(m, jobs)
m.measure("node_mean_jobs", lambda k: mean(at[k]), per=at)
m.measure("node_throughput", lambda k: throughput("move", "leave", weight=i == k), per=at)
m.distribution("node_jobs", lambda k: at[k], per=at)
m.delay("sojourn", at, servers=_classic.servers_at(m), ends=["move", "leave"])
