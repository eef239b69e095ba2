"""Refusing counts whose rules can be read in two ways. Little's law would hold for both, so it cannot tell."""

from __future__ import annotations

from collections.abc import Hashable

from markov.arithmetic.operators import Fault
from markov.explore.interpreter import Firing, Interpreter
from markov.explore.tagging.lines import Flow, Lines, Shift
from markov.ground.clocks import streams
from markov.ground.closures import Closure, Indices
from markov.ground.layout import Flat
from markov.ground.program import GroundRule
from markov.language.clocks import Timer
from markov.language.delays import DelaySpec

_Edit = tuple[int, Closure, Closure, Closure, bool]  # a column's base; condition, position and value; whether it sets


class UnambiguousLines(Lines):
    def __init__(self, interpreter: Interpreter, delay: DelaySpec) -> None:
        super().__init__(interpreter, delay)
        self._habits: dict[Hashable, bool] = {}
        self._varying = [self._varying_edits(rule) for rule in self.program.rules]
        self._one_clock = [self._remembering(k) for k in range(len(self.lines))]
        self._stated = [self._stated_servers(k) for k in range(len(self.lines))]
        self._running = {
            clock: self._condition(clock.running)
            for clocks in self._one_clock
            for clock in clocks
            if clock.index is None
        }

    def _effect(self, state: Flat, firing: Firing, indices: Indices) -> Flow:
        flow = super()._effect(state, firing, indices)
        for number, (base, condition, position, value, sets) in enumerate(self._varying[firing.rule]):
            if condition(state, indices) and (cell := base + position(state, indices)) in self._cells:
                change, k = value(state, indices) - state[cell] * sets, self._cells[cell]
                if change and self._differs(("edit", firing.rule, number, k), change > 0):
                    raise Fault(
                        f"one update both raises and lowers {self.lines[k]}, so an arrival and a departure in one "
                        "move would go unseen; give each its own, as in then=[n.add(-leaving), n.add(arriving)]"
                    )
        for k, shift in enumerate(flow.shifts):
            if self.program.kind == "dtmc":
                self._check_slot(firing, k, shift, flow.onward)
            for clock in self._one_clock[k]:
                self._check_progress(firing, k, shift, clock)
            if shift.leavers and (copies := self._stated[k]) is not None:
                self._check_servers(firing, k, shift, copies(state, {}))
        return flow

    def _differs(self, key: Hashable, value: bool) -> bool:
        return self._habits.setdefault(key, value) != value

    def _check_slot(self, firing: Firing, k: int, shift: Shift, onward: int | None) -> None:
        """In one step of a DTMC, an arrival may meet a departure that has nothing to do with it."""
        line, moves = self.lines[k], shift.joiners or shift.leavers or shift.quitters
        if moves and not self._terms[k].is_cell and self._differs(("net", firing.rule, k), shift.joiners > 0):
            raise Fault(
                f"it both raises and lowers {line}, of which only the net change counts, so an arrival and a departure "
                "in one step would go unseen; keep the line in a variable of its own, with an add for each"
            )
        if shift.joiners and self.is_path and self._differs(("handed", firing.rule, k), onward is not None):
            raise Fault(
                f"it adds to {line} both with and without taking from a line, so an arrival could pass for a leaver "
                "who is handed on; follow one count and not a list, or keep the customers in m.sequences"
            )

    def _check_servers(self, firing: Firing, k: int, shift: Shift, copies: int) -> None:
        source, clock = self.program.rules[firing.rule].source, self.clocks[k]
        if source and clock and source.after is clock and min(copies, shift.busy + shift.waiting) != shift.busy:
            raise Fault(
                f"the clock {clock.name!r} has {copies} copies while servers= puts {shift.busy} in service; make them "
                "agree, or leave out servers="
            )

    def _check_progress(self, firing: Firing, k: int, shift: Shift, clock: Timer) -> None:
        """A clock without copies remembers the progress of one service, which must stay with its customer."""
        if self.order == "ps" and shift.busy > 1:
            raise Fault(
                f"{shift.busy} share the processor, but the clock {clock.name!r} holds the progress of one; give it "
                "a copy for each, as in m.clock(..., copies=n, speed=1 / maximum(n, 1))"
            )
        dropped = shift.kept > shift.servers
        pushed = self.order == "lcfs_preemptive" and shift.kept > 0 and shift.kept + shift.joiners > shift.servers
        if self.order == "fcfs" or not (dropped or pushed):
            return
        source = self.program.rules[firing.rule].source
        restarts = source is not None and any(update.variable is clock.variable for update in source.updates)
        runs = self._running[clock](firing.target, {}) if clock.index is None else not dropped
        if not restarts and (clock.resume or runs):
            raise Fault(
                f"it takes a customer out of service, and under {self.order} another would go on with its progress "
                f"on the clock {clock.name!r}; restart() the clock, or keep each customer's progress in a sequence"
            )

    def _varying_edits(self, rule: GroundRule) -> list[_Edit]:
        of, integer = self.interpreter.closures.of, self.program.grounder.integer
        columns = {term.data for term in self._terms if term.is_cell}
        return [
            (column.base, self._condition(u.condition), of(integer(u.position)), of(value), u.action == "set")
            for column, u in self._edits(rule)
            if column in columns and not ((value := integer(u.values[""])).constant and u.action == "add")
        ]

    def _stated_servers(self, k: int) -> Closure | None:
        """The copies of the line's clock, where each is plainly one of its servers and it has no others."""
        clock = self.clocks[k]
        if clock is None or clock.copies is None or self.order == "ps" or len(self.delay.ends) > 1:
            return None
        rules = [rule for rule in self.program.spec.rules if rule.after is clock]
        return self._whole(clock.copies) if len(rules) == 1 and rules[0].rate.op == "const" else None

    def _remembering(self, k: int) -> list[Timer]:
        """The clocks with phases and no copies that end the line's services. The phase of a stream is nobody's."""
        if self.until_service:
            return []
        fields, shared = self.program.layout.fields, streams(self.program)
        return [
            clock
            for clock in self._ending_clocks(k)
            if clock.copies is None and clock not in shared and fields[clock.variable][""].high > 0
        ]
