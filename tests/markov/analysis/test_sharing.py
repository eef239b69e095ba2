"""One result, copied or read from several threads."""

import copy
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

from markov import CTMC, probability


def two_queues():
    m = CTMC("two")
    x, y = m.integer("x", 0, 60), m.integer("y", 0, 60)
    for name, jobs, speed in (("x", x, 2), ("y", y, 3)):
        m.rule(f"join_{name}", rate=1, when=jobs < 60, then=jobs.add(1))
        m.rule(f"leave_{name}", rate=speed, when=jobs > 0, then=jobs.add(-1))
    return m.build(), y


def test_threads_share_a_passage():
    chain, y = two_queues()
    passage, together = chain.first_passage(y == 20), Barrier(4)

    def mean_from(start):
        together.wait()
        return passage.mean(initial={"x": 0, "y": start})

    with ThreadPoolExecutor(4) as pool:
        for start, mean in enumerate(pool.map(mean_from, range(4))):
            assert abs(mean - sum((3 ** (k + 1) - 1) // 2 for k in range(start, 20))) <= mean.error_bound < 1e-9 * mean


def test_a_copy_of_an_iterated_law_refines_its_means():
    chain, _ = two_queues()
    rare = copy.deepcopy(chain.stationary(solver="bicgstab"))[probability(lambda state: state["y"] == 40)]
    assert abs(rare - 2 / 3**41) <= rare.error_bound + 1e-35 < 1e-28
