"""The tagged chain: a state of the model together with where one customer is, until its delay ends."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from markov import progress
from markov.arithmetic.values import Exact, is_symbolic
from markov.errors import InputError, unknown
from markov.explore.interpreter import Interpreter
from markov.explore.limits import Limits
from markov.explore.rates import Row
from markov.explore.search import search
from markov.explore.space import Move, Space
from markov.explore.tagging.counts import Counts
from markov.explore.tagging.entries import Entries
from markov.explore.tagging.follower import ABANDONED, SERVED, UNKNOWN, Follower, Outcome, Step
from markov.explore.tagging.lumps import Lumps, Node
from markov.ground.closures import deep_recursion, no_collection
from markov.ground.layout import Flat
from markov.ground.program import Program, context
from markov.language.delays import DelaySpec, holds_entries
from markov.language.spec import ModelSpec

ENDS = 3  # the first states of a tagged chain


def declared_delays(program: Program, names: Iterable[str] = ()) -> dict[str, DelaySpec]:
    """Those of these names, or all. The name of a family picks each of its members."""
    if program.spec.function:
        raise InputError("a delay needs variables and rules, which a @moves function does not have; declare those.")
    groups: dict[str, list[DelaySpec]] = {}
    for name, delay in program.spec.delays.items():
        groups[name] = [delay]
        if delay.per is not None:
            first, stop = (program.whole(end, f"per= of {name!r}") for end in delay.per.index().args)
            groups[name] = [delay.at(position) for position in range(first, stop)]
    if not groups:
        raise no_delays(program.spec)
    known = groups | {member.name: [member] for members in groups.values() for member in members}
    for name in (names := list(names)):
        if not isinstance(name, str) or name not in known:
            raise unknown("delay", name, known)
    return {member.name: member for name in names or groups for member in known[name]}


def declared_delay(program: Program, name: str) -> DelaySpec:
    found = declared_delays(program, [name])
    if name not in found:
        raise InputError(f"{name!r} is a family of delays; pick one of {', '.join(found)}.")
    return found[name]


def no_delays(spec: ModelSpec) -> InputError:
    return InputError(
        f'model {spec.name!r} declares no delay; add one, as in model.delay("wait", jobs, servers=1, until="service").'
    )


def follower_of(interpreter: Interpreter, delay: DelaySpec) -> Follower:
    with deep_recursion(), context(f"delay {delay.name!r}"):
        return Entries(interpreter, delay) if holds_entries(delay.line) else Counts(interpreter, delay)


class TaggedSpace(Space):
    """It is built on the states `seeds`, and on all of `listed` to which they lead. A move beyond ends as UNKNOWN.

    `arrivals` has a (state, step, tagged state, mean number) for the delays that each move starts. Every tag of the
    states `whole` is included too, under `probes`. `apart` is as for `Lumps`.
    """

    def __init__(
        self,
        follower: Follower,
        listed: Collection[Flat],
        seeds: Iterable[Flat],
        limits: Limits,
        whole: Iterable[Flat] = (),
        apart: Collection[int] = (),
    ) -> None:
        self.follower, program = follower, follower.program
        with deep_recursion(), no_collection():
            self.steps = _closure(follower, listed, seeds)
            follower.settle(step for out in self.steps.values() for step in out)
            self._lumps = _lumps(follower, self.steps, apart)
            starts = [
                (state, step, self._node(step.target, outcome), number)
                for state, out in self.steps.items()
                for step in out
                for number, outcome in follower.starts(step)
            ]
            probes = [self._node(state, tag) for state in whole if state in self.steps for tag in follower.tags(state)]
            first = dict.fromkeys([SERVED, ABANDONED, UNKNOWN, *[start[2] for start in starts], *probes])
            self._numbers, self._rows = search(first, self._edges, limits)
        super().__init__(program.kind, len(self._rows))
        self.symbolic, self.irrational = program.symbolic, program.irrational
        self._nodes: list[Node] = list(self._numbers)
        self.arrivals = [(state, step, self._numbers[node], number) for state, step, node, number in starts]
        self.probes = sorted({self._numbers[node] for node in probes})
        if self.kind == "dtmc":
            for number, row in enumerate(self._rows):
                rest = 1 - sum(row.values())
                if (is_symbolic(rest) or rest > 0) and rest != 0:
                    row[number] = rest

    @property
    def is_lumped(self) -> bool:
        return self._lumps is not None

    def felt(self) -> Iterator[tuple[Flat, Step]]:
        """The moves that can change anything for the followed customer."""
        with deep_recursion():
            return iter([(n[0], step) for n in self._nodes if isinstance(n, tuple) for step, *_ in self._changes(n)])

    def state(self, number: int) -> Any:
        node = self._nodes[number]
        return "the end" if isinstance(node, int) else self.follower.program.layout.decode(node[0])

    def number(self, state: Any) -> int:
        return self._numbers[state]

    def moves(self, number: int) -> list[Move]:
        return [Move("", self.state(number), self.state(j), rate) for j, rate in self._rows[number].items()]

    def exact_rows(self) -> list[Row]:
        return self._rows

    def _node(self, state: Flat, outcome: Outcome) -> Node:
        if isinstance(outcome, int):
            return outcome
        if self._lumps is not None:
            return self._lumps.node(state, outcome)
        return (state, outcome) if state in self.steps else UNKNOWN

    def _changes(self, node: tuple[Flat, Any]) -> Iterator[tuple[Step, Node, Exact]]:
        for step in self.steps[node[0]]:
            for chance, outcome in self.follower.follow(step, node[1]):
                if (target := self._node(step.target, outcome)) != node:
                    yield step, target, chance

    def _edges(self, node: Node) -> list[tuple[Node, Exact]]:
        changes = () if isinstance(node, int) else self._changes(node)
        return [(target, step.rate if chance == 1 else step.rate * chance) for step, target, chance in changes]


def _closure(follower: Follower, listed: Collection[Flat], seeds: Iterable[Flat]) -> dict[Flat, list[Step]]:
    steps: dict[Flat, list[Step]] = {}
    pending = list(seeds)[::-1]
    while pending:
        if (state := pending.pop()) not in steps:
            steps[state] = follower.steps(state)
            pending += [step.target for step in steps[state] if step.target not in steps and step.target in listed]
            if len(steps) % 4096 == 0:
                progress.report(f"following a customer: {len(steps):,} of {len(listed):,} states")
    return steps


def _lumps(follower: Follower, steps: Mapping[Flat, list[Step]], apart: Collection[int]) -> Lumps | None:
    if not isinstance(follower, Counts) or follower.is_path or follower.order == "ros":
        return None
    lumps = Lumps(follower, steps, apart)
    return lumps if lumps.found else None
