"""The 99th percentile of the wait in M/M/c/K, as a whole process, at two sizes: python benchmarks/delays.py

The tagged chain has a state for each of the K - c places, and uniformisation takes about c t steps to reach the time t.
So at a fixed load per server, ten times the size may cost a hundred times as much.
"""

import json

import numpy as np
from scipy import optimize, special
from timing import run_markov, typical

LEVEL = 0.99


def erlang_mixture(servers: int, capacity: int, arrivals: float) -> float:
    """The same quantile from the birth-death law: one who finds n waits for n - c + 1 departures."""
    found = np.arange(capacity)
    logs = np.concatenate([[0], np.cumsum(np.log(arrivals / np.minimum(found[1:], servers)))])
    shares, stages = special.softmax(logs)[servers:], found[servers:] - servers + 1

    def excess(time: float) -> float:
        return float(shares @ special.gammaincc(stages, servers * time)) - (1 - LEVEL)

    return float(optimize.brentq(excess, 0, 10 * capacity / servers, xtol=1e-14))


def measure(servers: int, capacity: int, load: float) -> float:
    arguments = "delay", "mmck", "--of", "wait", "--quantile", LEVEL, "--json"
    constants = {"servers": servers, "capacity": capacity, "arrival_rate": round(load * servers)}
    run = typical(lambda: run_markov(*arguments, **constants), key=lambda run: run.seconds)
    found = json.loads(run.output)["results"][f"wait.quantile({LEVEL})"]
    gap = abs(found["value"] - erlang_mixture(servers, capacity, constants["arrival_rate"]))
    print(
        f"c={servers:<5} K={capacity:<6} load {load:.2f}: {run.seconds:5.2f} s ({run.cpu_seconds:5.2f} s of CPU), "
        f"{run.peak_bytes / 2**20:4.0f} MB; {found['value']:.9f} ± {found['error_bound']:.1e}, off by {gap:.0e}",
        flush=True,
    )
    assert gap <= found["error_bound"], "the Erlang mixture lies outside the bound"
    return float(run.seconds)


if __name__ == "__main__":
    for load in (0.99, 1.04):
        small, large = measure(500, 2000, load), measure(5000, 20_000, load)
        print(f"The first should take under 3 s. Ten times the size took {large / small:.1f} times as long.")
