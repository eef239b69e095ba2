"""An open Jackson network with no limit on its queues."""

from markov import CTMC, mean, throughput

from . import _classic

model = m = CTMC("jackson_network", "An open Jackson network with unbounded queues")
lam = m.parameter("arrival_rates", ["1/2", "1/4", 0], "from outside, at each node")
mu, routing, speed = _classic.network(m, [[0, "1/2", "1/4"], [0, 0, "2/3"], ["1/5", 0, 0]])
_classic.open_network(m, lam, mu, routing)

at = m.array("at", mu.length, (0, None))
i, j = at.index("i"), at.index("j")

m.rule("accept", rate=lam[i], then=at[i].add(1))
m.rule("move", rate=speed(i, at[i]) * routing[i, j], then=[at[i].add(-1), at[j].add(1)])
m.rule("leave", rate=speed(i, at[i]) * (1 - routing[i].sum()), then=at[i].add(-1))

_classic.results(m, at.sum(), loses=False)
m.measure("node_mean_jobs", lambda k: mean(at[k]), per=at)
m.measure("node_throughput", lambda k: throughput("move", "leave", weight=i == k), per=at)
m.distribution("node_jobs", lambda k: at[k], per=at)
m.delay("sojourn", at, servers=_classic.servers_at(m), ends=["move", "leave"])
