"""Queues with a constant time, as whole processes. Exits with 1 if M/D/1/K with K = 2,000 misses its target."""

import json
import sys

from timing import run_markov, typical

TARGET = 3.0  # seconds
CASES = [
    *[
        (f"M/D/1/{capacity} at load {load}", "g_g_c_k", {"capacity": capacity, "interarrival": f"exp({gap})"})
        for capacity in (2000, 20_000)
        for load, gap in (("0.8", "5/4"), ("1", "1"))
    ],
    ("M/D/1 at load 0.99", "g_g_c", {"interarrival": "exp(100/99)"}),
    ("D/M/500 at load 0.9", "g_g_c", {"interarrival": "det(1/450)", "service": "exp(1)", "servers": 500}),
]


def main() -> int:
    missed = False
    for label, model, constants in CASES:
        run = typical(lambda m, c: run_markov("solve", m, "--json", **c), model, constants, key=lambda r: r.seconds)
        bound = json.loads(run.output)["error_bound"]
        print(
            f"{label:26} {run.seconds:6.2f} s {run.cpu_seconds:6.2f} CPU s {run.peak_bytes / 2**20:6.0f} MB, "
            f"L1 error at most {bound:.0e}"
        )
        missed |= constants.get("capacity") == 2000 and run.seconds > TARGET
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
