"""Exponential servers in a line, with blocking after service: a job that finds the next node full holds its server.

`due[i]` counts the jobs whose next service is at node i, wherever they stand. So a departure that frees a whole run of
blocked servers is still one small update.
"""

from typing import Any

from markov import CTMC, mean, probability, span, throughput

from . import _classic

model = m = CTMC("blocking_tandem", "Exponential servers in a line, each held up while the next node is full")
lam = _classic.rate(m, "arrival_rate", 1, "jobs that find the first node full are lost")
mu = _classic.rates(m, "service_rates", [2, "3/2"], "at each node")
room = _classic.counts(m, "capacities", [3, 2], "jobs at each node, the one on its server included")
saturated = m.parameter("saturated", False, "in place of arrivals, the first server always has work")
m.invariant(room.length == mu.length, "give one of capacities for each of service_rates.")

due = m.array("due", mu.length, (0, room.max() + 1))
i, last = due.index("i"), mu.length - 1


def blocked(node: Any) -> Any:
    """Some run of the nodes that follow is due more jobs than it can hold."""
    return span(node + 1, last).any(lambda end: span(node + 1, end).sum(lambda k: due[k] - room[k]) > 0)


full, endless = due[0] + blocked(0) == room[0], saturated & (i == 0)
handed_on = [due[i].add(-1).when(~endless), due[i + 1].add(1).when(i < last)]

m.rule("accept", rate=lam, when=~saturated & ~full, then=due[0].add(1))
m.rule("reject", rate=lam, when=~saturated & full)
m.rule("serve", rate=mu[i], when=(endless | (due[i] > 0)) & ~blocked(i), then=handed_on)

jobs, flow = due.sum() + (saturated & ~blocked(0)), throughput("serve", weight=i == last)
m.measure("p_empty", probability(jobs == 0))
m.measure("mean_jobs", mean(jobs))
m.measure("mean_sojourn", mean(jobs) / flow)
m.measure("job_loss", throughput("reject") / lam)
m.measure("throughput", flow)
m.measure("p_blocked", probability(blocked(0)))  # the first server
m.distribution("jobs", jobs)
m.delay("sojourn", due, servers=1, start=0)
