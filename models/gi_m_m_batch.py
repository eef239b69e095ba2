"""Zhang and Chen (1986), Queueing system GI/M/m with batch service, for any law of the gaps between customers.

The state is the number of complete batches, and the size and progress of the one that is forming. The order of service
changes no count and no mean, so only the delay reads `discipline`.
"""

from markov import CTMC, maximum, mean, minimum, throughput, where

model = m = CTMC("gi_m_m_batch", "Customers arrive singly and are served in full batches by exponential servers")
gap = m.time("interarrival", "exp(1)", "between single customers")
b = m.pmf("batch_size", {1: "1/2", 4: "1/2"}, "a batch joins the queue once it is complete")
c = m.parameter("servers", 2)
mu = m.parameter("service_rate", "1/4", "batches per unit of time, for one server")
order = m.parameter("discipline", "fcfs", "the means are the same for all", choices=["fcfs", "ros", "lcfs"])
m.invariant(b.smallest >= 1, "batch_size must be 1 or more; drop the lower values.")
m.invariant((c >= 1) & (c % 1 == 0), "servers must be a whole number, 1 or more.")
m.invariant(mu > 0, "service_rate must be positive.")

batches = m.level("batches")
gathered = m.integer("gathered", 0, b.largest - 1)
arrivals = m.clock("arrival", gap)
completes = b[gathered + 1] / b.tail(gathered + 1)  # so the size of a batch need not be drawn in advance

m.rule("gather", after=arrivals, prob=1 - completes, then=gathered.add(1))
m.rule("form", after=arrivals, prob=completes, then=[gathered.set(0), batches.add(1)])
m.rule("serve", rate=minimum(batches, c) * mu, then=batches.add(-1))

formed, size = throughput("form"), gathered + 1
delay = where(batches >= c, (batches - c + 1) / (c * mu), 0)  # of a batch that forms now, served in order
share = b.expect(lambda k: where(k > gathered, 1 / k, 0)) / b.tail(size)  # of one member in the forming batch
batch_wait = mean(maximum(batches - c, 0)) / formed
m.measure("p_delay", throughput("form", weight=where(batches >= c, 1, 0)) / formed)
m.measure("batch_wait_mean", batch_wait)
m.measure("member_wait_mean", batch_wait + mean(gathered * share) / formed)
m.measure("customer_wait_mean", (mean(gathered) + throughput("form", weight=size * delay)) * gap.mean)
m.measure("mean_batches_after", throughput("form", weight=batches + 1) / formed)
m.distribution("batches", batches)
m.delay("batch_wait", batches, servers=c, order=order, until="service")
