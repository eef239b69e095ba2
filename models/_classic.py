"""What the textbook queues have in common: parameters that check themselves, and the usual results."""

from typing import Any

from markov import Expr, Model, maximum, mean, minimum, probability, throughput


def count(m: Model, name: str, default: int, about: str = "") -> Any:
    value = m.parameter(name, default, about)
    m.invariant((value >= 1) & (value % 1 == 0), f"{name} must be a whole number, 1 or more.")
    return value


def counts(m: Model, name: str, default: list[int], about: str) -> Any:
    values = m.parameter(name, default, about)
    m.invariant(values.all(lambda v: (v >= 1) & (v % 1 == 0)), f"each of {name} must be a whole number, 1 or more.")
    return values


def rate(m: Model, name: str, default: int | str, about: str = "") -> Any:
    value = m.parameter(name, default, about)
    m.invariant(value > 0, f"{name} must be positive.")
    return value


def rates(m: Model, name: str, default: list[object], about: str) -> Any:
    values = m.parameter(name, default, about)
    m.invariant(values.all(lambda v: v > 0), f"each of {name} must be positive.")
    return values


def network(m: Model, default: list[list[object]]) -> tuple[Any, Any, Any]:
    """The service rates, the routing matrix, and a function from a node and its jobs to its rate of completions."""
    mu = rates(m, "service_rates", [2, 3, "5/2"], "of one server at each node")
    servers = counts(m, "servers", [1], "at each node, or one number for all")
    routing = m.parameter("routing", default, "the probability of going from the row's node to the column's")
    m.invariant((servers.length == 1) | (servers.length == mu.length), "give one of servers, or one for each node.")
    square = (routing.length == mu.length) & (routing[0].length == mu.length)
    m.invariant(square, "routing must have a row and a column for each of service_rates, as in 0,1;1,0 for two.")
    m.invariant(routing.all(lambda row: row.all(lambda p: p >= 0)), "routing holds probabilities; make each 0 or more.")
    return mu, routing, lambda i, jobs: mu[i] * minimum(jobs, servers_at(m)(i))


def open_network(m: Model, lam: Any, mu: Any, routing: Any) -> None:
    """What a `network` with arrivals from outside must meet."""
    m.invariant(lam.length == mu.length, "give one of arrival_rates for each of service_rates.")
    m.invariant(lam.all(lambda v: v >= 0) & (lam.sum() > 0), "arrival_rates must be 0 or more, and not all 0.")
    m.invariant(routing.all(lambda row: row.sum() <= 1), "each row of routing must sum to 1 or less; the rest leaves.")


def servers_at(m: Model) -> Any:
    """A function from a node of a `network` to its number of servers."""
    return lambda node: m["servers"][node % m["servers"].length]


def results(m: Model, jobs: Expr, *, loses: bool = True) -> None:
    """For a model whose jobs come by the rules "accept" and, if it loses any, "reject"."""
    m.measure("p_empty", probability(jobs == 0))
    m.measure("mean_jobs", mean(jobs))
    m.measure("mean_sojourn", mean(jobs) / throughput("accept"))
    if loses:
        m.measure("job_loss", throughput("reject") / throughput("accept", "reject"))
    m.distribution("jobs", jobs)


def discipline(m: Model) -> Any:
    return m.parameter(
        "discipline", "fcfs", "who starts next; it changes the delays only", choices=["fcfs", "lcfs", "ros"]
    )


def waiting(m: Model, jobs: Any, servers: Any, order: Any, *, arrivals: list[str]) -> None:
    """What jobs find as they come by the rules `arrivals`, and how long those wait that "accept" lets in."""
    m.measure("p_delay", probability(jobs >= servers, seen_by="accept"))
    m.measure("wait_mean", mean(maximum(jobs - servers, 0)) / throughput("accept"))
    m.distribution("jobs_at_arrival", jobs, seen_by=arrivals)
    delays(m, jobs, servers, order)


def delays(m: Model, jobs: Any, servers: Any, order: Any = "fcfs") -> None:
    m.delay("wait", jobs, servers=servers, order=order, until="service")
    m.delay("sojourn", jobs, servers=servers, order=order)
