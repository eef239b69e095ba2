"""Counts as lines of like customers: how many leave and join each line in a move, and how many it serves."""

from __future__ import annotations

import math
from typing import NamedTuple

from markov.arithmetic.operators import Fault
from markov.errors import InputError, unknown
from markov.explore.interpreter import Firing, Interpreter
from markov.explore.tagging.follower import Follower
from markov.ground.closures import Closure, Indices
from markov.ground.layout import Flat
from markov.ground.program import GroundRule
from markov.ground.terms import Column, Term
from markov.language.clocks import Timer
from markov.language.delays import ORDERS, DelaySpec
from markov.language.expressions import Expr, where
from markov.language.variables import Array, Update


class Shift(NamedTuple):
    """One line in one move. Leavers come from those in service, and quitters from those who wait."""

    busy: int
    waiting: int
    leavers: int
    quitters: int
    joiners: int
    servers: int  # after the move
    copy: Copy | None  # where each customer in service has a copy of a clock with phases

    @property
    def kept(self) -> int:
        return self.busy - self.leavers


class Copy(NamedTuple):
    """One of the copies, `alike` in number, in `phase` goes to the phase `then`. With `stops`, all start anew."""

    phase: int | None
    alike: int
    then: int
    stops: bool


class Flow(NamedTuple):
    shifts: tuple[Shift, ...]
    onward: int | None  # the line to which the leavers are handed


class Lines(Follower):
    """It reads the moves. What they do to a tag is left to a subclass."""

    def __init__(self, interpreter: Interpreter, delay: DelaySpec) -> None:
        super().__init__(interpreter, delay)
        program, line = self.program, delay.line
        self.is_path = isinstance(line, Array | list | tuple)
        if isinstance(line, Array):
            line = [line[position] for position in range(program.whole(line.length, "the number of lines"))]
        self.lines: list[Expr] = list(line) if self.is_path else [line]
        self.order = self._order()
        self.start = self._position(delay.start, "start=", len(self.lines))
        self.until_service = isinstance(delay.until, str)
        self.until = None if self.until_service else self._position(delay.until, "until=", len(self.lines))
        self._counts = [self._whole(count) for count in self.lines]
        self._terms = [program.grounder.integer(count) for count in self.lines]
        self._cells = {_cell(term): k for k, term in enumerate(self._terms) if term.is_cell}
        if len(set(self._terms)) < len(self._terms):
            raise InputError("it lists one count twice; give each line once.")
        self.clocks = [self._clock(k) for k in range(len(self.lines))]
        self.servers = [self._servers(k) for k in range(len(self.lines))]
        self._most_served = [self._whole(servers) for servers in self.servers]
        self._adds = [self._added(rule) for rule in program.rules]
        self._copies = {
            clock: (
                self._condition(clock.running),
                self._whole(clock.copies),
                program.layout.fields[clock.variable][""],
            )
            for clock in program.spec.clocks
            if clock.copies is not None and program.layout.fields[clock.variable][""].size > 1
        }
        self._lowering: dict[int, str] = {}
        self._timing: dict[int, tuple[Timer, int | None]] = {}
        self._known: dict[Flat, list[tuple[int, int]]] = {}

    def sizes(self, state: Flat) -> list[tuple[int, int]]:
        """For each line, its customers and its servers."""
        if (sizes := self._known.get(state)) is None:
            pairs = zip(self._counts, self._most_served, strict=True)
            sizes = self._known[state] = [(int(count(state, {})), int(most(state, {}))) for count, most in pairs]
            for k, (count, servers) in enumerate(sizes):
                if min(count, servers) < 0:
                    what = f"{self.lines[k]} is {count}" if count < 0 else f"servers= is {servers}"
                    raise Fault(f"{what} before or after it, and cannot be negative; correct the declaration")
        return sizes

    def forget(self) -> None:
        """Free what is remembered of the states met so far."""
        self._known.clear()

    def copies_by_phase(self, state: Flat, k: int) -> list[int] | None:
        """How many copies of the line's clock are in each phase, if a customer has to know its own."""
        if (clock := self.clocks[k]) not in self._copies or self.until_service:
            return None
        _, copies, column = self._copies[clock]
        later = list(state[column.base + 1 : column.base + column.size])
        return [copies(state, {}) - sum(later), *later]

    def cells_read(self) -> set[int]:
        """The cells of the state on which the counts may depend."""
        return {cell for term in self._terms for load in _loads(term) for cell in _cells(load)}

    def _effect(self, state: Flat, firing: Firing, indices: Indices) -> Flow:
        before, after = self.sizes(state), self.sizes(firing.target)
        out, into = [0] * len(before), [0] * len(before)
        for base, condition, position, amount in self._adds[firing.rule]:
            if condition(state, indices) and (k := self._cells.get(base + position(state, indices))) is not None:
                change = amount(state, indices)
                (into if change > 0 else out)[k] += abs(change)
        shifts = []
        for k, ((count, servers), (later, servers_later)) in enumerate(zip(before, after, strict=True)):
            change = later - count - into[k] + out[k]  # by a set, or of an expression
            (into if change > 0 else out)[k] += abs(change)
            busy = min(count, servers)
            quits = bool(out[k]) and self._quits(firing, k, out[k], busy, count - busy)
            shift = Shift(busy, count - busy, out[k] * (not quits), out[k] * quits, into[k], servers_later, None)
            shifts.append(shift._replace(copy=self._copy(state, firing, k, shift)) if self._copies else shift)
        return Flow(tuple(shifts), self._onward(out, into) if self.is_path else None)

    def _quits(self, firing: Firing, k: int, count: int, busy: int, waiting: int) -> bool:
        """Whether the rule takes those who wait, after checking that there is someone for it to take."""
        name, delay, line = self.program.rules[firing.rule].name, self.delay, self.lines[k]
        if name in delay.abandons:
            if count > waiting:
                raise Fault(f"it takes {count} from {line} while {waiting} wait; correct servers= or abandons=")
            return True
        if delay.ends and name not in delay.ends:
            raise Fault(f"it lowers {line}, but is in neither ends= nor abandons=; add it to one of them")
        if not delay.ends and (other := self._lowering.setdefault(k, name)) != name:
            raise Fault(
                f"it lowers {line}, and so does rule {other!r}. List the rules that end a service in ends=, or those "
                "that take a waiting customer in abandons="
            )
        if count > busy:
            raise Fault(
                f"it takes {count} from {line} while {busy} are in service, so it loses a customer; correct "
                "servers=, or name the rule in abandons="
            )
        if busy > 1 and not self.until_service:
            self._check_one_clock(firing, k)
        return False

    def _check_one_clock(self, firing: Firing, k: int) -> None:
        """Where each server remembers its progress, those in service are not alike."""
        rule = self.program.rules[firing.rule].source
        if rule is None or (clock := rule.after) is None:
            return
        column = self.program.layout.fields[clock.variable][""]
        if (column.high if clock.copies is None else column.size - 1) == 0:
            return
        own = clock, None if clock.index is None else self.interpreter.bindings(firing)[clock.index]
        if self._timing.setdefault(k, own) != own:
            raise Fault(
                f"several clocks end the services of {self.lines[k]}, and nothing says which customer has which; "
                "declare one clock with copies=, or give each server a line of its own"
            )

    def _onward(self, out: list[int], into: list[int]) -> int | None:
        if not (any(out) and any(into)):
            return None
        sources, targets = ([k for k, count in enumerate(counts) if count] for counts in (out, into))
        if len(sources) > 1 or len(targets) > 1:
            raise Fault("it moves customers among several lines at once, and nothing says who goes where; split it")
        if (taken := sum(out)) != sum(into):
            raise Fault(
                f"it takes {taken} from {self.lines[sources[0]]} and adds {sum(into)} to {self.lines[targets[0]]}, "
                f"so it {'loses' if taken > sum(into) else 'doubles'} a customer; split it, or follow one line only"
            )
        return targets[0]

    def _copy(self, state: Flat, firing: Firing, k: int, shift: Shift) -> Copy | None:
        rule, clock = self.program.rules[firing.rule].source, self.clocks[k]
        ended = rule.after if rule else None
        unowned = shift.quitters or (shift.leavers and ended is not clock and not self.until_service)
        if ended is not None and ended in self._copies and unowned:
            raise Fault(f"nothing says whose copy of the clock {ended.name!r} ends; follow a sequence instead")
        if clock is None or (counts := self.copies_by_phase(state, k)) is None:
            return None
        running, _, column = self._copies[clock]
        displaced = shift.kept + shift.joiners * (self.order == "lcfs_preemptive") > shift.servers and shift.kept
        stops = not clock.resume and not running(firing.target, {})
        if running(state, {}) and sum(counts) != shift.busy:
            raise Fault(
                f"the clock {clock.name!r} has {sum(counts)} copies while {shift.busy} are in service; give it one "
                "for each, as in copies=minimum(n, servers)"
            )
        if shift.leavers > (ended is clock) or (displaced and (shift.busy > 1 or not stops)):
            raise Fault(
                f"it takes a customer out of service whose copy of the clock {clock.name!r} has not ended, and "
                "nothing says which one; make servers= keep them in service, or follow a sequence instead"
            )
        if rule is None or not any(update is clock.leave for update in rule.updates):
            return Copy(None, 1, 0, stops)
        phase = self.interpreter.bindings(firing)[clock.phase]
        risen = [j for j in range(1, column.size) if firing.target[column.base + j] > state[column.base + j]]
        return Copy(phase, counts[phase], risen[0] if risen else 0, stops)

    def _order(self) -> str:
        order = self.delay.order
        if isinstance(order, Expr):
            assert order.names
            order = order.names[self.program.whole(order, "order=")]
        if order not in ORDERS:
            raise unknown("order", order, ORDERS)
        return order

    def _ending_clocks(self, k: int) -> list[Timer]:
        """The clocks whose endings may end a service at the line."""
        clocks = [
            rule.source.after
            for rule in self.program.rules
            if rule.source and rule.source.after
            if rule.name not in self.delay.abandons and self._reach(rule, self._terms[k], -1) > 0
        ]
        return list(dict.fromkeys(clocks))

    def _clock(self, k: int) -> Timer | None:
        """The one clock with copies that ends the line's services."""
        found = [clock for clock in self._ending_clocks(k) if clock.copies is not None]
        return found[0] if len(found) == 1 else None

    def _servers(self, k: int) -> Expr:
        if self.order == "ps":
            return self.lines[k]
        if (servers := self.delay.servers_at(k)) is not None:
            return servers
        if (clock := self.clocks[k]) is None or clock.copies is None:
            raise InputError(f"{self.lines[k]} does not say how many are in service; add servers=, as in servers=1.")
        return clock.copies if clock.resume else where(clock.running, clock.copies, 0)

    def _added(self, rule: GroundRule) -> list[tuple[int, Closure, Closure, Closure]]:
        of, integer = self.interpreter.closures.of, self.program.grounder.integer
        columns = {term.data for term in self._terms if term.is_cell}
        return [
            (column.base, self._condition(u.condition), of(integer(u.position)), of(integer(u.values[""])))
            for column, u in self._edits(rule)
            if u.action == "add" and column in columns
        ]

    def _edits(self, rule: GroundRule) -> list[tuple[Column, Update]]:
        """The rule's updates of scalars and arrays, each of one cell in one column."""
        layout = self.program.layout
        return [
            (layout.fields[plain][""], update if update.row is None else update.when(update.row == number))
            for update in (rule.source.updates if rule.source else ())
            if "" in update.variable.fields
            for number, plain in enumerate(layout.rows.get(update.variable, [update.variable]))
        ]

    def _most_joiners(self, rule: GroundRule) -> float:
        followed = self._terms if self.start is None else [self._terms[self.start]]
        return sum(self._reach(rule, term, 1) for term in followed)

    def _reach(self, rule: GroundRule, term: Term, sign: int) -> float:
        """A bound on how much one firing adds to a term, or with the sign -1 takes from it."""
        if term.op == "load":
            return self._cell_reach(rule, term, sign)
        if term.op in ("add", "min", "max", "neg"):
            return sum(self._reach(rule, arg, -sign if term.op == "neg" else sign) for arg in term.args)
        if term.op == "fold" and term.data == "add" and term.args[1].constant:
            index, _, body = term.args
            if body.op == "load" and body.args[0] is index and all(end.constant for end in index.args):
                return self._cell_reach(rule, body, sign)
        written = {item.column for item in rule.assignments}
        return term.high - term.low if any(load.data in written for load in _loads(term)) else 0

    def _cell_reach(self, rule: GroundRule, load: Term, sign: int) -> float:
        column, position, integer = load.data, load.args[0], self.program.grounder.integer
        if not (position.constant or position.op == "index"):
            return float(column.high - column.low)
        if not any(item.column is column for item in rule.assignments):
            return 0
        span, reach = (column.high - column.low) * column.size, 0.0
        if not (updates := [update for edited, update in self._edits(rule) if edited is column]):
            return float(span)
        for update in updates:
            at, value = integer(update.position), integer(update.values[""])
            if at.constant and position.constant and at.data != position.data:
                continue
            parts = [value] if update.action == "add" else list(value.args) if value.op == "add" else []
            if update.action == "set" and load in parts and position.constant and at.constant:
                parts.remove(load)
            elif update.action == "set":
                parts = [value, self.program.terms.apply("neg", load)]
            reach += max(sum(part.high if sign > 0 else -part.low for part in parts), 0)
        return reach if reach < math.inf else span


def _cell(load: Term) -> int:
    return int(load.data.base + load.args[0].data)


def _cells(load: Term) -> range:
    if load.args[0].constant:
        return range(_cell(load), _cell(load) + 1)
    return range(load.data.base, load.data.base + load.data.size)


def _loads(term: Term) -> list[Term]:
    pending, seen = [term], {term}
    while pending:
        fresh = set(pending.pop().args) - seen
        seen |= fresh
        pending += fresh
    return [part for part in seen if part.op == "load"]
