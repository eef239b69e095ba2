"""M/M/1 with two classes. Both queues are unbounded."""

from markov import CTMC, mean

from . import _classic

model = m = CTMC("preemptive_priority", "M/M/1 with two classes, the first of which interrupts the second")
lam = _classic.rates(m, "arrival_rates", ["1/4", "1/5"], "of the high class and the low")
mu = _classic.rates(m, "service_rates", [2, 1], "of the high class and the low")
m.invariant((lam.length == 2) & (mu.length == 2), "give two arrival_rates and two service_rates, the high class first.")
m.invariant(
    lam[0] / mu[0] + lam[1] / mu[1] < 1,
    "the queue is unstable; make the two loads, arrival_rates / service_rates, sum to less than 1.",
)

high, low = m.level("high"), m.level("low")

m.rule("accept", rate=lam[0], then=high.add(1))
m.rule("accept", rate=lam[1], then=low.add(1))
m.rule("leave", rate=mu[0], when=high > 0, then=high.add(-1))
m.rule("leave", rate=mu[1], when=(high == 0) & (low > 0), then=low.add(-1))

_classic.results(m, high + low, loses=False)
m.measure("high_mean_sojourn", mean(high) / lam[0])
m.measure("low_mean_sojourn", mean(low) / lam[1])
m.delay("high_sojourn", high, servers=1)
m.delay("low_sojourn", low, servers=high == 0)
