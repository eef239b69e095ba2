"""Kanban on 1 and 2 ranks of this machine: the throughput, time, and peak memory of a rank.

    python benchmarks/distributed.py [FOLDER [TOKENS]]

FOLDER holds prism/kanban.prism and prism/kanban.props. By default it is "shared", beside the checkout.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
MOST_MEMORY = 0.65
THIS_MACHINE = {
    "MPIEXEC_TIMEOUT": "1800",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_btl_vader_single_copy_mechanism": "none",
    "OMPI_MCA_oob_tcp_if_include": "lo",
}
# A dense chain, which with kanban separates the cost of a state from that of a transition.
DENSE = """ctmc module m x : [0..{top}];
{rules}
endmodule
"""


def one_rank(args: list[str]) -> None:
    """Run the command, then say how much memory this rank took."""
    from markov.cli.main import main

    try:
        main(args)
    finally:
        os.write(2, f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024}\n".encode())


def solve(ranks: int, *args: object) -> dict:
    command = ["mpiexec", "-n", str(ranks), sys.executable, __file__, "solve", *map(str, args)]
    began = time.perf_counter()
    done = subprocess.run(
        [*command, "--distributed", "--json"], env=THIS_MACHINE | os.environ, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stderr)
    peaks = [int(line.split()[1]) for line in done.stderr.splitlines() if line.startswith("peak ")]
    return json.loads(done.stdout) | {"wall": time.perf_counter() - began, "peak": max(peaks)}


def ring(states: int, degree: int) -> dict:
    """Each state of a ring jumps to `degree` others, near and far, at rates that differ from state to state."""
    jumps = [k**5 + k - 1 for k in range(1, degree + 1)]
    rules = [f"[] true -> 1 + mod(x + {k}, 3) : (x' = mod(x + {jump}, {states}));" for k, jump in enumerate(jumps)]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "ring.prism")).write_text(DENSE.format(top=states - 1, rules="\n".join(rules)))
        return solve(1, path)


def main(folder: Path, tokens: int) -> int:
    from peers import KANBAN_THROUGHPUTS  # not in the ranks, which run this file too

    def kanban(ranks: int, tokens: int) -> dict:
        return solve(ranks, folder / "prism/kanban.prism", f"-ct={tokens}", "-p", folder / "prism/kanban.props")

    kanban(1, 2)  # fills the cache of compiled kernels
    idle = kanban(1, 2)["peak"]
    runs = {ranks: kanban(ranks, tokens) for ranks in (1, 2)}
    one, two = runs.values()
    print(f"kanban t={tokens}: {one['states']:,} states, {one['transitions']:,} transitions\n")
    print("| Ranks | Build | Solve | In all | Peak memory of a rank | Throughput |\n|---|---|---|---|---|---|")
    for ranks, run in runs.items():
        result, seconds = run["results"]["throughput"], run["seconds"]
        print(
            f"| {ranks} | {seconds['build']:.1f} s | {seconds['solve']:.1f} s | {run['wall']:.1f} s "
            f"| {run['peak'] / 1e6:,.0f} MB | {result['value']:.13f} ± {result['error_bound']:.0e} |"
        )

    dense = ring(200_003, 40)
    (n, e, b), (m, f, c) = ((run["states"], run["transitions"], run["peak"] - idle) for run in (one, dense))
    per_state, per_transition = (b * f - c * e) / (n * f - m * e), (n * c - m * b) / (n * f - m * e)
    print(f"\nA rank takes {idle / 1e6:.0f} MB, {per_state:.0f} bytes a state and {per_transition:.0f} a transition.")
    print(f"Two ranks together take {2 * (two['peak'] - idle) / b - 1:.0%} more than one, beyond that first part.")

    ratio = two["peak"] / one["peak"]
    checks = {f"a rank of 2 takes {ratio:.0%} of the memory of 1, at most {MOST_MEMORY:.0%}": ratio <= MOST_MEMORY}
    if known := KANBAN_THROUGHPUTS.get(tokens):
        results = [run["results"]["throughput"] for run in runs.values()]
        inside = all(abs(result["value"] - known) <= result["error_bound"] + 5e-15 for result in results)
        checks[f"each bound holds the throughput {known}"] = inside
    for claim, holds in checks.items():
        print(f"{'ok' if holds else 'MISSED'}: {claim}")
    return not all(checks.values())


if __name__ == "__main__":
    if sys.argv[1:2] == ["solve"]:
        one_rank(sys.argv[1:])
    else:
        given = sys.argv[1:]
        sys.exit(main(Path(given[0]) if given else ROOT.parent / "shared", int(given[1]) if given[1:] else 5))
