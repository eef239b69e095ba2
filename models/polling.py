"""Cyclic polling with exhaustive service. The server keeps walking while every queue is empty."""

from markov import CTMC, mean, probability, span

from . import _classic

model = m = CTMC("polling", "One server that visits unbounded queues in turn, and empties each")
lam = _classic.rates(m, "arrival_rates", ["1/5", "1/10", "1/10"], "at each queue")
mu = _classic.rates(m, "service_rates", [2, 1, 1], "at each queue")
walk = _classic.rate(m, "walk_rate", 4, "from one queue to the next")
m.invariant(lam.length == mu.length, "give one of service_rates for each of arrival_rates.")

at = m.array("at", lam.length, (0, None))
server, serving = m.integer("server", 0, lam.length - 1), m.boolean("serving")
i, here = at.index("i"), at[server]
onward = [server.set((server + 1) % lam.length), serving.set(False)]

m.rule("accept", rate=lam[i], then=at[i].add(1))
m.rule("begin", rate=walk, when=~serving & (here > 0), then=serving.set(True))
m.rule("skip", rate=walk, when=~serving & (here == 0), then=onward)
m.rule("leave", rate=mu[server], when=serving & (here > 1), then=here.add(-1))
m.rule("leave", rate=mu[server], when=serving & (here == 1), then=[here.add(-1), *onward])

_classic.results(m, at.sum(), loses=False)
m.measure("p_serving", probability(serving))
m.measure("mean_work", mean(span(0, lam.length - 1).sum(lambda k: at[k] / mu[k])))
m.measure("queue_mean_jobs", lambda k: mean(at[k]), per=at)
