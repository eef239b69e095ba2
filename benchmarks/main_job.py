"""The LCFS batch queue at a million states, beside what a user would write by hand; then memory and start-up."""

import json
import sys
import time

from timing import run_markov, run_python, typical

PHASES = {1: 1 / 2, 2: 1 / 5, 3: 3 / 10}


def by_hand(capacity: int, arrival_rate: float = 2 / 3, phase_rate: float = 5 / 2) -> float:
    """A dictionary search, then spsolve with the first state's probability fixed. Returns the mean number of jobs."""
    import numpy as np
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    states, numbers = [()], {(): 0}
    sources, targets, rates, jobs = [], [], [], []
    for source, stack in enumerate(states):
        jobs.append(sum(k for k, _ in stack))
        moves = [
            ((*stack, (k, r)), arrival_rate * p / capacity)
            for k in range(1, capacity - jobs[-1] + 1)
            for r, p in PHASES.items()
        ]
        if stack:
            below, (k, r) = stack[:-1], stack[-1]
            if r > 1:
                moves.append(((*below, (k, r - 1)), phase_rate))
            elif k > 1:
                moves += [((*below, (k - 1, fresh)), phase_rate * p) for fresh, p in PHASES.items()]
            else:
                moves.append((below, phase_rate))
        for target, rate in moves:
            if target not in numbers:
                numbers[target] = len(states)
                states.append(target)
            sources.append(source)
            targets.append(numbers[target])
            rates.append(rate)
    moving = sparse.csr_array((rates, (sources, targets)), shape=(len(states), len(states)))
    balance = (moving - sparse.diags_array(moving.sum(axis=1))).T.tocsc()
    weights = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray().ravel()))
    return float(weights @ jobs / weights.sum())


def ours(capacity: int, *more: str) -> tuple[dict, float, int]:
    sizes = ",".join(f"{k}:1/{capacity}" for k in range(1, capacity + 1))
    run = run_markov(
        "solve", "lcfs_batch", "--json", *more, capacity=capacity, batch_size=sizes, phases="1:1/2,2:1/5,3:3/10"
    )
    return json.loads(run.output), run.seconds, run.peak_bytes


def in_process(capacity: int) -> float:
    """Build plus certified solve, once the libraries are loaded."""
    import markov

    model, seconds = markov.load("lcfs_batch"), 0.0
    for size in (7, capacity):
        began = time.perf_counter()
        sizes = dict.fromkeys(range(1, size + 1), f"1/{size}")
        model.build(capacity=size, batch_size=sizes, phases=PHASES).stationary()["mean_jobs"]
        seconds = time.perf_counter() - began
    return seconds


def large(capacity: int) -> None:
    answer, seconds, peak = ours(capacity, "--max-memory=20GB")
    print(f"capacity {capacity}: {answer['states']:,} states in {seconds:.1f} s and {peak / 2**30:.2f} GB")


def main() -> None:
    ours(7)  # warms the caches
    answer, seconds, peak = typical(ours, 10, key=lambda run: run[1])
    hand = typical(run_python, __file__, "by-hand", key=lambda run: run.seconds)
    if abs(float(hand.output) / answer["results"]["mean_jobs"]["value"] - 1) > 1e-8:
        sys.exit(f"the answers differ: {hand.output} and {answer['results']['mean_jobs']}")
    loaded = typical(lambda: float(run_python(__file__, "in-process").output))
    print(f"capacity 10: {answer['states']:,} states, L1 error at most {answer['error_bound']:.1e}")
    print(f"  by hand, whole process  {hand.seconds:.2f} s, {hand.peak_bytes / 2**30:.2f} GB")
    print(
        f"  markov solve            {seconds:.2f} s, {peak / 2**30:.2f} GB: {hand.seconds / seconds:.1f} times faster"
    )
    print(f"  build and solve alone   {loaded:.2f} s: {hand.seconds / loaded:.1f} times faster")
    counted = sum(answer["seconds"].values())
    print(f"  as the command counts them, with measures and loading: {counted:.2f} s")
    large(12)
    for command in (["--help"], ["solve", "lcfs_batch"]):
        print(f"markov {' '.join(command)}: {min(run_markov(*command).seconds for _ in range(5)):.2f} s, best of 5")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["by-hand"]:
            print(by_hand(10))
        case ["in-process"]:
            print(in_process(10))
        case [capacity]:
            ours(8)  # warms the caches
            large(int(capacity))
        case _:
            main()
