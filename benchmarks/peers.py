"""markov beside Storm on four kinds of question, as whole processes. Needs the `peers` extra.

Prints Markdown tables, and exits with 1 if an answer disagrees with ours by more than its tool's accuracy explains.
"""

import argparse
import json
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import generated
from timing import Run, run_markov, run_python

SIDES = Path(__file__).with_name("peer_sides.py")
AGREEMENT = {"fast": 1e-3, "sound": 2e-6, "python": 1e-3}  # Storm aims at 1e-6, and only its sound mode promises that
PYTHON_PEERS = {
    "scipy": "SciPy `spsolve`",
    "power": "discreteMarkovChain, power",
    "linear": "discreteMarkovChain, linear",
}
KANBAN_THROUGHPUTS = {5: 0.30712475926821}  # by the number of tokens; the published interval misses this by 1e-12
LONG = 4  # seconds, from which one run of Storm is enough


class Job(NamedTuple):
    file: str
    constants: str
    question: str
    name: str = ""
    known: float | None = None  # a value that our bound must hold, to its 14 digits

    def __str__(self) -> str:
        return " ".join(filter(None, [self.file.replace(".", " "), self.constants, self.name]))

    def path(self, folder: Path) -> Path:
        return folder / f"{self.file}.prism"


def steady(kanban: int, fms: int, polling: int, cluster: int, tandem: int) -> list[Job]:
    return [
        Job("kanban", f"t={kanban}", 'R{"throughput"}=? [ S ]', known=KANBAN_THROUGHPUTS.get(kanban)),
        Job("fms", f"n={fms}", 'R{"productivity"}=? [ S ]'),
        Job(f"polling.{polling}", "", "S=? [ s1=1 & !(s=1 & a=1) ]"),
        Job("cluster", f"N={cluster}", 'S=? [ "premium" ]'),
        Job("tandem", f"c={tandem}", 'R{"customers"}=? [ S ]'),
    ]


UNFAIR = 'P=? [ F "knows_a" & !"knows_b" ]'
ROWS = {
    "steady": steady(5, 7, 15, 128, 511),
    "timed": [
        Job("cluster", "N=32", 'R{"time_not_min"}=? [ C<=2000 ]', "below_min"),
        Job("cluster", "N=64", 'P=? [ F<=2000 !"minimum" ]', "qos1"),
        Job("cluster", "N=128", 'R{"percent_op"}=? [ I=20 ]', "operational"),
        Job("tandem", "c=63", "P=? [ F<=1000 sc=c & sm=c & ph=2 ]", "network"),
        Job("polling.15", "", 'R{"waiting"}=? [ C<=16 ]', "waiting"),
        Job("reactions", "N=100", 'R{"product"}=? [ I=30 ]', "level"),
    ],
    "reach": [
        Job("crowds", "TotalRuns=5,CrowdSize=20", "P=? [ F observe0>1 ]"),
        Job("herman.15", "", 'R=? [ F "stable" ]'),
        Job("polling.15", "", "P=? [ !(s=2 & a=1) U (s=1 & a=1) ]", "s1_before_s2"),
        Job("relay", "N=60,K=18", "P=? [ F stage=K & high<N/2 ]"),
        Job("exchange", "", UNFAIR),
        Job("reactions", "N=100", 'R{"product"}=? [ F product=55 ]', "yield"),
    ],
    "small": [
        Job("kanban", "t=1", 'R{"throughput"}=? [ S ]'),
        Job("cluster", "N=2", 'P=? [ F<=2000 !"minimum" ]', "qos1"),
        Job("tandem", "c=15", 'R{"customers"}=? [ S ]'),
        Job("brp", "N=16,MAX=2", "P=? [ F s=5 ]"),
        Job("leader_sync.3-2", "", 'R{"num_rounds"}=? [ F "elected" ]'),
    ],
}
MATRICES = steady(2, 3, 8, 16, 63)
WARM_UP = [  # these fill the cache of compiled kernels
    *MATRICES,
    MATRICES[0]._replace(constants="t=3"),
    Job("reactions", "N=40", 'R{"product"}=? [ I=30 ]'),
    Job("reactions", "N=40", 'R{"product"}=? [ F product=30 ]'),
    Job("crowds", "TotalRuns=4,CrowdSize=10", "P=? [ F observe0>1 ]"),
]


class Measured(NamedTuple):
    value: float
    states: int
    seconds: float
    cpu_seconds: float
    peak: int
    bound: float = 0.0


def side(*args: object, limit: float = 1800) -> tuple[dict, Run]:
    run = run_python(SIDES, *args, limit=limit)
    return json.loads(run.output.splitlines()[-1]) if run.output else {}, run  # Storm prints warnings first


def ours(job: Job, folder: Path) -> Measured:
    constants = dict(pair.split("=") for pair in job.constants.split(",") if pair)
    question = f'filter(max, {job.question}, "init")' if job.file.startswith("herman") else job.question
    run = run_markov("solve", job.path(folder), "-p", question, "--json", **constants)
    fields = json.loads(run.output)
    (result,) = fields["results"].values()
    return Measured(
        result["value"], fields["states"], run.seconds, run.cpu_seconds, run.peak_bytes, result["error_bound"]
    )


def storm(job: Job, folder: Path, mode: str, repeats: int, memory: Path | None) -> Measured:
    """`memory` is a file that keeps the measurements for the next time."""
    kept = json.loads(memory.read_text()) if memory and memory.exists() else {}
    if (key := f"{job}, {mode}") not in kept:
        runs: list[Measured] = []
        while len(runs) < repeats and not (runs and runs[0].seconds > LONG):
            fields, run = side("storm", job.path(folder), job.constants, job.question, mode)
            if not fields:
                sys.exit(f"Storm did not finish {job} in half an hour.")
            runs.append(Measured(fields["value"], fields["states"], run.seconds, run.cpu_seconds, run.peak_bytes))
        kept[key] = median(runs)
        if memory:
            memory.write_text(json.dumps(kept, indent=1))
    return Measured(*kept[key])


def median(runs: list[Measured]) -> Measured:
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def table(headings: list[str], rows: list[list[object]]) -> None:
    lines = [headings, ["---"] * len(headings), *rows]
    print(*["| " + " | ".join(map(str, line)) + " |" for line in lines], "", sep="\n", flush=True)


def beside_storm(jobs: list[Job], folder: Path, args: argparse.Namespace) -> list[str]:
    """Returns the disagreements."""
    rows, ratios, faults = [], [], []
    for job in jobs:
        print(f"{job} ...", file=sys.stderr)
        us = median([ours(job, folder) for _ in range(args.repeats)])
        peer = storm(job, folder, args.mode, args.repeats, args.keep)
        gap, proved = abs(peer.value / us.value - 1), us.bound / abs(us.value)
        if job in ROWS["steady"] and peer.states != us.states:  # for other questions Storm stops at the target
            faults.append(f"{job}: Storm has {peer.states} states, and we have {us.states}")
        if not gap <= AGREEMENT[args.mode]:
            faults.append(f"{job}: Storm is {gap:.1e} off")
        if not proved <= 1e-9:
            faults.append(f"{job}: our relative bound is only {proved:.1e}")
        if job.known is not None and not abs(us.value - job.known) <= us.bound + 5e-15:
            faults.append(f"{job}: our bound does not hold {job.known}")
        mine, theirs = (run.cpu_seconds if args.cpu else run.seconds for run in (us, peer))
        ratios.append([theirs / mine, peer.peak / us.peak])
        times = [f"{mine:.2f} / {theirs:.2f}", f"{ratios[-1][0]:.2f}"]
        peaks = [f"{us.peak / 2**20:,.0f} / {peer.peak / 2**20:,.0f}", f"{ratios[-1][1]:.2f}"]
        rows.append([job, f"{us.states:,}", *times, *peaks, f"{proved:.0e}", f"{gap:.0e}"])
    for name, summary in (("Geometric mean", statistics.geometric_mean), ("Least", min)):
        speed, memory = (f"{summary(column):.2f}" for column in zip(*ratios, strict=True))
        rows.append([name, "", "", speed, "", memory, "", ""])
    table(["Model", "States", "Seconds", "Ratio", "Peak MB", "Ratio", "Our bound", "Storm's error"], rows)
    return faults


def beside_python(jobs: list[Job], folder: Path, limit: float) -> list[str]:
    """These peers read no PRISM, so each is handed the matrix, and only solving is timed."""
    rows, faults = [], []
    for job in jobs:
        print(f"{job}, from its matrix ...", file=sys.stderr)
        with tempfile.TemporaryDirectory() as scratch:
            us, _ = side("matrix", job.path(folder), job.constants, scratch)
            row = [job, f"{us['states']:,}", f"{us['seconds']:.3f} (at most {us['error']:.0e})"]
            for peer, name in PYTHON_PEERS.items():
                try:
                    found, _ = side("python", peer, scratch, limit=limit)
                except subprocess.CalledProcessError:
                    row.append("failed")
                    continue
                row.append(f"{found['seconds']:.3f} ({found['error']:.0e})" if found else f"over {limit:g}")
                if found and not found["error"] <= AGREEMENT["python"]:
                    faults.append(f"{job}: {name} is {found['error']:.1e} off")
        rows.append(row)
    print("Seconds to solve a given matrix, and in brackets the L1 error.\n")
    table(["Model", "States", "markov", *PYTHON_PEERS.values()], rows)
    return faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds kanban.prism, fms.prism, polling.15.prism and the others")
    parser.add_argument("--row", action="append", choices=[*ROWS, "python"], help="one table; repeatable")
    parser.add_argument("--only", default="", help='the cases with this in their name, such as "cluster N=64"')
    parser.add_argument("--keep", type=Path, help="a JSON file for Storm's timings; what it holds is not run again")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each case, of which the median counts")
    parser.add_argument("--mode", choices=["fast", "sound"], default="fast", help="Storm's mode")
    parser.add_argument("--cpu", action="store_true", help="compare CPU time, as on a busy machine")
    parser.add_argument("--python-limit", type=float, default=10, help="seconds for each Python peer")
    args, faults = parser.parse_args(), []
    tables = ROWS | {"python": MATRICES}
    chosen = {row: [job for job in tables[row] if args.only in str(job)] for row in args.row or ROWS}
    if not any(chosen.values()):
        parser.error(f"no case has {args.only!r} in its name")
    warm_up = [] if args.only else WARM_UP
    needed = {job.path(args.folder) for jobs in [warm_up, *chosen.values()] for job in jobs}
    needed = {path for path in needed if path.stem not in generated.FILES}
    if missing := sorted(path.name for path in needed if not path.is_file()):
        parser.error(f"{args.folder} lacks {', '.join(missing)}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for path in needed:
            shutil.copy(path, folder)
        for name, text in generated.FILES.items():
            Path(folder, f"{name}.prism").write_text(text)
        for job in warm_up:
            ours(job, folder)
        for row, jobs in chosen.items():
            if jobs and row == "python":
                faults += beside_python(jobs, folder, args.python_limit)
            elif jobs:
                print(f"{row}: markov / Storm, and Storm's figure over ours. Errors are relative, to our answer.\n")
                faults += beside_storm(jobs, folder, args)
    if faults:
        sys.exit("\n".join(["The answers disagree:", *faults]))
    print("The answers agree.")


if __name__ == "__main__":
    main()
