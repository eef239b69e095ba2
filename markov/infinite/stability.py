"""The mean drift condition (Neuts 1981), in each closed class of the phases of the repeating part."""

from __future__ import annotations

from collections import defaultdict, deque

import numpy as np

from markov.arithmetic.floats import UNIT
from markov.errors import InputError
from markov.explore.interpreter import Interpreter
from markov.explore.rates import Row, rounded, to_float
from markov.ground.closures import deep_recursion
from markov.ground.program import Program
from markov.infinite.rays import Irregular
from markov.infinite.repetition import Blocks
from markov.solve.classes import classify
from markov.solve.stationary import solve_stationary

_SEARCHED = 3000  # states, beyond a few times the boundary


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
    for label in classes.closed:
        members = np.flatnonzero(classes.labels == label).tolist()
        if members == [count]:
            continue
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
        if not up or not _escapes(program, blocks, members):
            raise Irregular("in some phases its level drifts neither up nor down, or is held by the other variables")
        size = f"{drift:+.6g}" if drift else "exactly 0 (null recurrence)"
        unit = "step" if program.kind == "dtmc" else "unit of time"
        raise InputError(
            f"the queue is unstable: once {program.spec.levels[0].name} is large, it rises by {up:.10g} and falls by "
            f"{down:.10g} per {unit}, a drift of {size}. A long-run distribution needs a negative drift; lower "
            "the load, or bound the queue."
        )


def _escapes(program: Program, blocks: Blocks, members: list[int]) -> bool:
    """Whether these phases are really reached above the boundary, in a chain that shows no sign of being finite."""
    interpreter, wanted, cell = Interpreter(program), {blocks.states[phase] for phase in members}, blocks.cell
    seen, pending, met = set(program.starts), deque(program.starts), False
    with deep_recursion():
        while pending and len(seen) < _SEARCHED + 3 * len(blocks.states):
            state = pending.popleft()
            block, offset = divmod(state[cell] - blocks.base, blocks.width)
            met |= block > 0 and (*state[:cell], blocks.base + offset, *state[cell + 1 :]) in wanted
            fresh = {firing.target for firing in interpreter.moves(state)} - seen
            seen |= fresh
            pending.extend(fresh)
    return met and bool(pending)
