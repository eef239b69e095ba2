"""The mean drift condition (Neuts 1981), in each closed class of the phases of the repeating part."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from markov.arithmetic.floats import UNIT
from markov.errors import InputError
from markov.explore.rates import Row, rounded, to_float
from markov.ground.program import Program
from markov.infinite.rays import Irregular
from markov.infinite.repetition import Blocks
from markov.solve.classes import classify
from markov.solve.stationary import solve_stationary

_SEARCHED = 3000  # states above the boundary
_TRIED = 20  # phases

Node = tuple[int, int]  # a position in `Blocks.states`, and a block


def check_stable(program: Program, blocks: Blocks) -> None:
    """Raises InputError for an unstable queue, and Irregular where the drift does not settle the matter."""
    count = blocks.phases
    rows: list[Row] = [defaultdict(int) for _ in range(count + 1)]  # the last stands for all that a fall leads to
    for phase, row in enumerate(rows[:count]):
        for part in (blocks.up, blocks.local, blocks.down):
            for target, rate in part[phase].items():
                if target != phase:
                    row[target] += rate
        if blocks.fall[phase]:
            row[count] = 1
    classes = classify(rounded(rows, str).rates)
    closed = [label for label in classes.closed if label != classes.labels[count]]
    for label in closed:
        members = np.flatnonzero(classes.labels == label).tolist()
        number = {phase: position for position, phase in enumerate(members)}
        inside = [{number[target]: rate for target, rate in rows[phase].items()} for phase in members]
        jumps = [blocks.jumps[phase] for phase in members]
        rises = [sum(size * rate for size, rate in each.items() if size > 0) for each in jumps]
        drops = [sum(-size * rate for size, rate in each.items() if size < 0) for each in jumps]
        rates = rounded(inside, str)
        law = solve_stationary(rates.rates, rate_error=rates.error)
        up, down = (law.expectation(np.array([to_float(x) for x in part]), 2 * UNIT) for part in (rises, drops))
        drift = up - down
        if abs(drift) <= 2 * (up.error_bound + down.error_bound):
            from markov.solve.exact import solve_exact

            drift = float(sum(p * (a - b) for p, a, b in zip(solve_exact(inside), rises, drops, strict=True)))
        if drift < 0:
            continue
        if not (_escapes(blocks, members) if drift else len(closed) == 1 and _never_rests(blocks, members)):
            raise Irregular("in some phases its level drifts neither up nor down, or is held by the other variables")
        size = f"{drift:+.6g}" if drift else "exactly 0 (null recurrence)"
        unit = "step" if program.kind == "dtmc" else "unit of time"
        raise InputError(
            f"the queue is unstable: once {program.spec.levels[0].name} is large, it rises by {up:.10g} and falls by "
            f"{down:.10g} per {unit}, a drift of {size}. A long-run distribution needs a negative drift; lower "
            "the load, or bound the queue."
        )


def _escapes(blocks: Blocks, members: list[int]) -> bool:
    """Whether the start leads to a state in these phases from which the level can climb without end."""
    reached, wanted = _closure(_lowest_moves(blocks), [(blocks.start, 0)]), set(members)
    return _climbs(blocks, [node for node in reached if node[0] in wanted])


def _never_rests(blocks: Blocks, members: list[int]) -> bool:
    """Whether every state leads to such a state. Without a drift the level always comes down again, and it might then
    be caught in a class that is stable. These must be the only closed class of phases."""
    top, sources = _top(blocks), defaultdict[Node, list[Node]](list)
    phase = next((phase for phase in members[:_TRIED] if _climbs(blocks, [(phase, top // 2)])), None)
    if phase is None:
        return False
    for node, targets in _lowest_moves(blocks).items():
        for target in targets:
            sources[target].append(node)
    leading = _closure(sources, [(phase, block) for block in range(top // 2, top + 1)])
    return all((position, 0) in leading for position in range(len(blocks.states)))


def _climbs(blocks: Blocks, nodes: list[Node]) -> bool:
    """A path that gains more blocks than there are phases has a cycle of phases that rises, which it can repeat."""
    heap, best = sorted((-block, phase) for phase, block in nodes), dict[int, int]()
    goal = max([block for _, block in nodes], default=0) + blocks.phases
    while heap:
        depth, phase = heapq.heappop(heap)
        if -depth > goal:
            return True
        if -depth > best.get(phase, -1):
            best[phase] = -depth
            for step, part in ((1, blocks.up), (0, blocks.local), (-1, blocks.down)):
                for target in part[phase]:
                    heapq.heappush(heap, (depth - step, target))
    return False


def _top(blocks: Blocks) -> int:
    return max(_SEARCHED // blocks.phases, 4)


def _lowest_moves(blocks: Blocks) -> dict[Node, list[Node]]:
    """Of the boundary and the first blocks."""
    moves = {(position, 0): [(target, 0) for target in row] for position, row in enumerate(blocks.rows)}
    for phase in range(blocks.phases):
        moves[phase, 0] += [(target, 1) for target in blocks.up[phase]]
        for block in range(1, _top(blocks) + 1):
            parts = (blocks.up, block + 1), (blocks.local, block), (blocks.down, block - 1), (blocks.fall, 0)
            moves[phase, block] = [(target, landing) for part, landing in parts for target in part[phase]]
    return moves


def _closure(moves: Mapping[Node, list[Node]], first: list[Node]) -> set[Node]:
    seen, pending = set(first), list(first)
    while pending:
        fresh = set(moves.get(pending.pop(), ())) - seen
        seen |= fresh
        pending += fresh
    return seen
