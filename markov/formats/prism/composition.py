"""From the commands of modules to rules: synchronisation, and the choice among commands in a DTMC."""

from __future__ import annotations

import itertools
import math
import warnings
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction

from markov.errors import AccuracyWarning, unknown
from markov.formats.prism.expressions import Maker, require
from markov.formats.prism.source import Node, Source
from markov.language.expressions import Expr, walk
from markov.language.ranges import span
from markov.language.spec import ModelSpec
from markov.language.variables import Cell

DEADLOCK = "(deadlock)"
_EXPANDED = 24  # combinations that are written out as plain rules, which run faster than loops
_ROUND_OFF = Fraction(1, 10**5)  # how far from 1 PRISM lets the probabilities of a command sum
_NEGLIGIBLE = Fraction(1, 10**12)  # as for any row of a DTMC

# A key is a variable. Any other key stands for a value that lasts only for the move, and is itself its default.
Assignments = dict[Expr, Expr]


@dataclass(frozen=True)
class Command:
    name: str  # its module and line
    at: int
    guard: Expr
    branches: list[tuple[Expr, Assignments]]


Party = list[Command]  # what one module offers for one action
Joint = tuple[Party, ...]  # modules that move together
Process = dict[str, list[Joint]]  # by action; "" is none


def in_parallel(processes: list[Process], shared: list[str] | None = None) -> Process:
    """Synchronise on the `shared` actions, by default on all that processes have in common."""
    offers: dict[str, list[list[Joint]]] = {}
    for process in processes:
        for action, joints in process.items():
            offers.setdefault(action, []).append(joints)
    result: Process = {}
    for action, sides in offers.items():
        if not action or (shared is not None and action not in shared):
            result[action] = [joint for side in sides for joint in side]
        elif shared is None or len(sides) == len(processes):
            result[action] = [tuple(itertools.chain(*joints)) for joints in itertools.product(*sides)]
        else:
            result[action] = []
    return result


def system(source: Source, root: Node, modules: dict[str, Process]) -> Process:
    """The process that a system...endsystem block describes."""
    unused = dict(modules)

    def process(node: Node) -> Process:
        if node.op == "parallel":
            return in_parallel([process(side) for side in node.args], node.value)
        if node.op == "relabelled":
            result: Process = {}
            for action, joints in process(node.args[0]).items():
                result.setdefault(node.value.get(action, action), []).extend(joints)
            return result
        if node.value not in modules:
            raise source.error(node.at, unknown("module", node.value, modules))
        if node.value not in unused:
            raise source.error(node.at, f"module {node.value!r} appears twice in the system; name each module once.")
        return unused.pop(node.value)

    whole = process(root.args[0])
    if unused:
        raise source.error(root.at, f"module {next(iter(unused))!r} is missing from the system; name each module once.")
    return whole


def _conjuncts(guard: Expr) -> list[Expr]:
    return list(guard.args) if guard.op == "and" else [guard]


def _pins(test: Expr) -> bool:
    """Whether this is `variable = integer`."""
    return test.op == "eq" and test.args[0].op == "load" and type(test.args[1].data) is int


class Composer:
    def __init__(self, source: Source, make: Maker, spec: ModelSpec) -> None:
        self._source, self._make, self._spec = source, make, spec
        self._choices = make.one
        self.names: dict[str, dict[str, None]] = {}  # the rules of each action
        self.earnings: dict[str, Assignments] = {}  # what each rule assigns beside variables
        self._variants: dict[str, dict[frozenset[tuple[int, int]], str]] = {}
        self._rescaled = False

    def normalised(self, at: int, chances: list[Expr]) -> list[Expr]:
        """Probabilities such as 0.333333 pass, as they do in PRISM, and are scaled to sum to 1."""
        make, place = self._make, self._source.place
        if chances[-1] is make.join("add", [make.one, *[make("neg", chance) for chance in chances[:-1]]]):
            return chances
        if all(chance.op == "const" for chance in chances):
            exact = sum(chance.data for chance in chances)
            if abs(exact - 1) <= _NEGLIGIBLE:
                return chances
            if abs(exact - 1) <= _ROUND_OFF and not self._rescaled:
                self._rescaled = True
                note = f"the probabilities sum to {float(exact)}, so they are scaled to sum to 1."
                warnings.warn(f"{place(at)}: {note}", AccuracyWarning, stacklevel=2)
        total = make.join("add", chances)
        near, nearer = [
            make("and", make("ge", total, make.const(1 - gap)), make("le", total, make.const(1 + gap)))
            for gap in (_ROUND_OFF, _NEGLIGIBLE)
        ]
        if any(chance.op != "const" for chance in chances) and not any(part.op == "load" for part in walk(total)):
            note = f"{place(at)}: the probabilities miss 1 by up to 1e-5, so they are scaled to sum to 1."
            self._spec.cautions.append((make("and", near, make("not", nearer)), note))
        message = f"the probabilities at {place(at)} do not sum to 1; correct them"
        scale = make("attempt", make("where", nearer, make.one, require(near, total, message)), make.one)
        return [p if p is make.zero and p is not chances[0] else make("div", p, scale) for p in chances]

    def add_rules(self, process: Process) -> None:
        make, spec = self._make, self._spec
        if spec.kind == "dtmc":  # each enabled combination of commands is as likely as any other
            joints = [joint for joints in process.values() for joint in joints]
            alone = self._count(
                [_conjuncts(command.guard) for joint in joints if len(joint) == 1 for command in joint[0]]
            )
            together = [self._combinations(joint) for joint in joints if len(joint) > 1]
            self._choices = make.join("add", [alone, *together])
            spec.labels["deadlock"] = make("eq", self._choices, make.zero)
        for action, joints in process.items():
            self.names[action] = {}
            for joint in joints:
                self._check_writes(action, joint)
                self._add_joint(action, joint)
        if spec.kind == "dtmc":
            spec.add_rule(DEADLOCK, 1, spec.labels["deadlock"], None)
            self.earnings[DEADLOCK] = {}

    def _combinations(self, joint: Joint) -> Expr:
        """In how many ways modules can move together. A module with one command needs only a test."""
        make = self._make
        counts = [self._count([_conjuncts(command.guard) for command in party]) for party in joint if len(party) > 1]
        guards = [party[0].guard for party in joint if len(party) == 1]
        return make("where", make.join("and", guards), make.join("mul", counts), make.zero)

    def _count(self, guards: list[list[Expr]]) -> Expr:
        """How many guards hold. Those that fix a variable are found by a search on it, which often folds away."""
        make, parts = self._make, []
        while len(guards) > 1:
            pins = Counter([cell for guard in guards for cell in {test.args[0] for test in guard if _pins(test)}])
            cell, times = pins.most_common(1)[0] if pins else (make.zero, 0)
            if times < max(2, len(guards) // _EXPANDED):
                break
            groups: dict[int, list[list[Expr]]] = {}
            others: list[list[Expr]] = []
            for guard in guards:
                pin = next((test for test in guard if _pins(test) and test.args[0] is cell), None)
                rest = [test for test in guard if test is not pin]
                (others if pin is None else groups.setdefault(pin.args[1].data, [])).append(rest)
            counts = {value + 1: make.zero for value in groups} | {v: self._count(group) for v, group in groups.items()}
            steps = [(0, make.zero)]
            for value in sorted(counts):
                steps += [(value, counts[value])] if counts[value] is not steps[-1][1] else []
            parts.append(self._search(cell, steps))
            guards = others
        parts += [
            make("where", make.join("and", guard), make.one, make.zero) if guard else make.one for guard in guards
        ]
        return make.join("add", parts)

    def _search(self, cell: Expr, steps: list[tuple[int, Expr]]) -> Expr:
        """A step function of a variable, each step given by where it starts. The first has no lower end."""
        if len(steps) == 1:
            return steps[0][1]
        make, half = self._make, len(steps) // 2
        below = make("lt", cell, make.const(steps[half][0]))
        return make("where", below, self._search(cell, steps[:half]), self._search(cell, steps[half:]))

    def _check_writes(self, action: str, joint: Joint) -> None:
        writers: dict[Expr, Party] = {}
        for party in joint if len(joint) > 1 else ():
            for command in party:
                for cell in [cell for _, assignments in command.branches for cell in assignments]:
                    if writers.setdefault(cell, party) is not party:
                        what = cell if isinstance(cell, Cell) else "one transient variable"
                        message = f"two modules that synchronise on [{action}] both update {what}; let only one do so."
                        raise self._source.error(command.at, message)

    def _add_joint(self, action: str, joint: Joint) -> None:
        make = self._make
        options = [[(command, *branch) for command in party for branch in command.branches] for party in joint]
        if sum(any(rate.op != "const" for _, rate, _ in party) for party in options) > 1:
            options = [[(command, self._unsigned(rate), then) for command, rate, then in party] for party in options]
        sizes = [len(party) for party in options]
        if math.prod(sizes) <= max(_EXPANDED, *sizes):
            for picked in itertools.product(*options):
                updates = {cell: value for _, _, assignments in picked for cell, value in assignments.items()}
                guards, rates = [command.guard for command, _, _ in picked], [rate for _, rate, _ in picked]
                self._add(action, picked[0][0].name, guards, rates, updates)
            return
        # Once every module has an enabled command, each turn of the loops below leads to a move.
        guards, rates, updates = [make.join("or", [command.guard for command in party]) for party in joint], [], {}
        for party in options:
            index = span(0, len(party) - 1).index(party[0][0].name.partition(":")[0])
            live = [
                command.guard if rate.op == "const" else make("and", command.guard, make("nonzero", rate))
                for command, rate, _ in party
            ]
            guards.append(self._pick(index, live, always=len(party) > 1))
            rates.append(self._pick(index, [rate for _, rate, _ in party]))
            for cell in {cell: None for _, _, assignments in party for cell in assignments}:
                updates[cell] = self._pick(index, [assignments.get(cell, cell) for _, _, assignments in party])
        self._add(action, joint[0][0].name, guards, rates, updates)

    def _unsigned(self, rate: Expr) -> Expr:
        """Two negative factors must not pass as a positive rate."""
        if rate.op == "const":
            return rate
        checked = require(
            self._make("ge", rate, self._make.zero), rate, "a rate or probability is negative; correct it"
        )
        return self._make("attempt", checked, rate)

    def _pick(self, index: Expr, options: list[Expr], *, always: bool = False) -> Expr:
        alike = all(option is options[0] for option in options)
        return options[0] if alike and not always else self._make("lookup", index, *options)

    def _add(self, action: str, place: str, guards: list[Expr], rates: list[Expr], updates: Assignments) -> None:
        make, earned = self._make, {key: value for key, value in updates.items() if not isinstance(key, Cell)}
        # A reward is a throughput of named rules, so moves that earn differently get different names.
        variants = self._variants.setdefault(base := action or place, {})
        key = frozenset((id(target), id(value)) for target, value in earned.items())
        name = variants.setdefault(key, f"{base}#{len(variants) + 1}" if variants else base)
        self.earnings[name] = earned
        rate = make.join("mul", rates)
        if self._choices is not make.one:
            rate = make("div", rate, self._choices)
        changes = [cell.set(value) for cell, value in updates.items() if isinstance(cell, Cell)]
        self._spec.add_rule(name, rate, make.join("and", guards), changes)
        self.names[action][name] = None
