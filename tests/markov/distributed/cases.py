"""Models that are solved both by the ranks and by one process."""

from pathlib import Path

import markov
from markov import CTMC, DTMC, mean, probability, throughput
from markov.bench.gallery import gallery

LINE = Path(__file__).with_name("line.prism")


def queue(top, up="1/10"):
    m = CTMC("queue")
    n = m.integer("n", 0, top)
    m.rule("up", rate=up, when=n < top, then=n.add(1))
    m.rule("down", rate=1, when=n > 0, then=n.add(-1))
    m.measure("full", probability(n == top))
    m.measure("centred", mean(n - 1))
    return m


def slotted():
    """Two of its rules make the same edge, and the rest of a row stays put."""
    m = DTMC("slotted", stay=True)
    a, b, mode = m.integer("a", 0, 12), m.integer("b", 0, 9), m.named("mode", ["on", "off"])
    m.rule("arrive", prob="1/7", when=a < 12, then=a.add(1))
    m.rule("retry", prob="1/11", when=(a < 12) & (mode == "on"), then=a.add(1))
    m.rule("pass", prob="1/4", when=(a > 0) & (b < 9), then=[a.add(-1), b.add(1)])
    m.rule("leave", prob="1/3", when=(b > 0) & (mode == "on"), then=b.add(-1))
    m.rule("fail", prob="1/50", when=mode == "on", then=mode.set("off"))
    m.rule("mend", prob="1/9", when=mode == "off", then=mode.set("on"))
    m.measure("delay", mean(a + b) / throughput("leave"))
    m.measure("by_function", mean(lambda state: state.a * state.b))
    m.distribution("mode", mode)
    m.distribution("share", a / (b + 1))
    return m


def warming(top, loop):
    """Transient states, and then a cycle of `loop` states."""
    m = CTMC("warming")
    n = m.integer("n", 0, top)
    m.rule("on", rate=n + 1, when=n < top, then=n.add(1))
    m.rule("back", rate=1, when=n == top, then=n.set(top + 1 - loop))
    m.measure("early", probability(n < top + 1 - loop))
    m.measure("level", mean(n))
    m.distribution("late", n >= top + 1 - loop)
    return m


def weakly_linked():
    """The uniform vector has a tiny residual, and is wrong."""
    m = CTMC("weakly_linked")
    side, cell = m.integer("side", 0, 1), m.integer("cell", 0, 1)
    m.rule("swap", rate=1, then=cell.set(1 - cell))
    m.rule("over", rate="1e-9", when=(side == 0) & (cell == 1), then=[side.set(1), cell.set(0)])
    m.rule("back", rate="3e-9", when=(side == 1) & (cell == 0), then=[side.set(0), cell.set(1)])
    m.measure("left", probability(side == 0))
    return m


def wide():
    """A state of several words."""
    m = CTMC("wide")
    cells = [m.integer(f"x{i}", 0, 2**40) for i in range(3)]
    for i, x in enumerate(cells):
        m.rule("up", rate=i + 1, when=x < 7 * 2**37, then=x.add(2**37))
        m.rule("down", rate=2, when=x > 0, then=x.add(-(2**37)))
    m.measure("last", mean(cells[2]))
    return m


def forked():
    m = CTMC("forked")
    n = m.integer("n", -5, 5, start=0)
    m.rule("up", rate=1, when=(n < 5) & (n != -4), then=n.add(1))
    m.rule("down", rate=1, when=(n > -5) & (n < 5), then=n.add(-1))
    return m


def overflowing():
    """One state, and so one rank, meets the error."""
    m = CTMC("overflowing")
    n = m.integer("n", 0, 700)
    m.rule("up", rate=1, then=n.add(1))
    return m


SOLVABLE = {
    "sequence": lambda: (markov.load("lcfs_batch"), {"capacity": 8}),
    "slotted_lcfs": lambda: (markov.load("slotted_lcfs"), {}),
    "dtmc": lambda: (slotted(), {}),
    "prism": lambda: (markov.load(LINE), {"c": 11}),
    "rare": lambda: (queue(60), {}),
    "mirrored": lambda: (queue(399, up=10), {}),
    "deep": lambda: (queue(30_000, up=1), {}),
    "transient": lambda: (warming(40, 3), {}),
    "absorbed": lambda: (warming(9, 1), {}),
    "two states": lambda: (queue(1), {}),
    "one state": lambda: (warming(0, 1), {}),
    "weakly linked": lambda: (weakly_linked(), {}),
    "nearly decomposable": lambda: ((problem := gallery()["nearly_decomposable"]).model, problem.size(1000)),
    "wide": lambda: (wide(), {}),
}
