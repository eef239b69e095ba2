"""A closed Jackson network, also named after Gordon and Newell."""

from markov import CTMC, mean, throughput

from . import _classic

model = m = CTMC("jackson_closed", "A closed Jackson network: a fixed population circulates")
N = _classic.count(m, "population", 4)
mu, routing, speed = _classic.network(m, [["1/6", "1/2", "1/3"], ["3/4", 0, "1/4"], [1, 0, 0]])
m.invariant(routing.all(lambda row: row.sum() == 1), "each row of routing must sum to 1; write thirds as 1/3.")

at = m.array("at", mu.length, (0, N), start={0: N})
i, j = at.index("i"), at.index("j")

m.rule("move", rate=speed(i, at[i]) * routing[i, j], then=[at[i].add(-1), at[j].add(1)])

m.measure("node_mean_jobs", lambda k: mean(at[k]), per=at)
m.measure("node_throughput", lambda k: throughput("move", weight=i == k), per=at)
m.distribution("node_jobs", lambda k: at[k], per=at)
m.delay("node_sojourn", lambda k: at[k], servers=_classic.servers_at(m), per=at)
m.delay("cycle", at, servers=_classic.servers_at(m), start=0, until=0)
