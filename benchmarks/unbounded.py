"""Whole-process times of unbounded networks, against their targets: python benchmarks/unbounded.py FOLDER [NAME]...

FOLDER holds the models in unbounded/ and their true values in reference/unbounded.json. It fails if a value lies
outside its bound, a bound misses the default tolerance, or a target is missed.
"""

import json
import sys
from fractions import Fraction
from pathlib import Path

from timing import run_markov

TOLERANCE = 1e-9
SECONDS = {("shortest_queue", "0.99"): 10, ("jackson", "0.5"): 30, ("jackson", "0.8"): 30, ("polling", "0.5"): 30}
FEW_LEVELS_SECONDS = 3
MOST_BYTES = 2 * 10**9


def main(folder: str, *names: str) -> int:
    missed = 0
    print("| Model | Load | Widest relative bound | Seconds | Target | Peak MB | |\n|---|---|---|---|---|---|---|")
    for case in json.loads(Path(folder, "reference", "unbounded.json").read_text())["cases"]:
        name, load = case["file"].removesuffix(".py"), case["parameters"].get("load", "")
        if names and name not in names:
            continue
        run = run_markov("solve", Path(folder, "unbounded", case["file"]), "--json", **case["parameters"])
        results, target = json.loads(run.output)["results"], SECONDS.get((name, load), FEW_LEVELS_SECONDS)
        found = [(results[key], Fraction(true)) for key, true in case["results"].items()]
        widest = max(result["error_bound"] / result["value"] for result, _ in found)
        faults = {
            "outside its bound": any(abs(Fraction(r["value"]) - true) > r["error_bound"] for r, true in found),
            "too wide": widest > TOLERANCE,
            "too slow": run.seconds > target,
            "too large": run.peak_bytes > MOST_BYTES,
        }
        missed += any(faults.values())
        verdict = ", ".join(fault for fault, happened in faults.items() if happened) or "met"
        figures = f"{widest:.0e} | {run.seconds:.1f} | {target} | {run.peak_bytes / 1e6:,.0f}"
        print(f"| `{name}` | {load} | {figures} | {verdict} |", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if sys.argv[1:] else __doc__)
