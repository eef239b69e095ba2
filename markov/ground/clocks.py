"""Clocks as plain rules.

A clock gives the rules `NAME phase`, which moves it on, and `NAME unused`, for the endings that no rule takes. A rule
that waits for it gets the rate of its endings, and any rule that stops it resets it.

A clock is general if its law has no phases. It then gets the two phases of a stand-in, which only
`markov.regenerative` knows how to read.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from markov.errors import InputError
from markov.ground.closures import constant
from markov.ground.grounding import Grounder
from markov.ground.terms import Term, literal
from markov.ground.updates import Assignment, Successor
from markov.language.clocks import Timer, joined, law_part, law_source
from markov.language.expressions import Expr, walk, where
from markov.language.parameters import Parameter
from markov.language.spec import ModelSpec, Rule
from markov.language.variables import Array, Variable

if TYPE_CHECKING:
    from markov.ground.program import GroundRule, Program

_MOST_ENDLESS = 6  # phases; each doubles the cases of a proof of stability


def law_of(clock: Timer, grounder: Grounder) -> Any:
    source = law_source(clock.time)
    return grounder.value(source) if isinstance(source, Parameter) else source


def streams(program: Program) -> list[Timer]:
    """The clocks whose law is an arrival stream."""
    return [clock for clock, law in program.laws.items() if _is_stream(law)]


def resumes(program: Program, clock: Timer) -> bool:
    """Whether a clock keeps its phase while it is stopped."""
    return clock.resume or _is_stream(program.laws[clock])


def without_phases(program: Program) -> list[Variable]:
    """The variables of the general clocks, which are no part of a state."""
    return [clock.variable for clock, law in program.laws.items() if _is_general(law)]


def endless(program: Program) -> list[Variable]:
    """The variables that count a clock's copies by phase, where a level makes those as many as it likes."""
    if not program.spec.levels or without_phases(program):
        return []
    growing = [clock for clock in program.spec.clocks if clock.copies is not None and _grows(clock.copies)]
    return [
        clock.variable
        for clock in growing
        if 1 < program.whole(law_part(clock.time, "count"), "a count") <= _MOST_ENDLESS
    ]


def tallies(program: Program) -> list[Expr]:
    """For those clocks, that no more copies are counted than there are."""
    counted = endless(program)
    return [
        Array(clock.variable).sum() <= clock.copies
        for clock in program.spec.clocks
        if clock.copies is not None and any(clock.variable is variable for variable in counted)
    ]


def _grows(count: Expr) -> bool:
    if count.op == "load":
        return bool(count.data[0].fields[count.data[1]].unbounded)
    if count.op == "min":
        return all(map(_grows, count.args))
    return count.op in ("add", "sub", "mul", "max") and any(map(_grows, count.args))


def general(program: Program) -> list[Timer]:
    """The general clocks that can run."""
    clocks = [clock for clock, law in program.laws.items() if _is_general(law)]
    return [clock for clock in clocks if program.grounder.condition(clock.running) is not program.terms.false]


def not_markov(program: Program, clock: Timer | None = None, state: object = None) -> InputError:
    """`state` is one in which the clock runs."""
    clock = clock or program.general[0]
    where = "" if state is None else f", which runs in state {state},"
    return InputError(
        f"the time {program.laws[clock]} of the clock {clock.name!r}{where} is not phase-type, so the model is no "
        "Markov chain. It has long-run results only, from markov solve in floating point or from markov simulate. For "
        "anything else use erlang(STAGES,MEAN) for a nearly constant time, fit(MEAN,SECOND_MOMENT), or "
        "markov.times.erlang_approximation."
    )


def check(program: Program, clock: Timer) -> None:
    """Refuse what has no meaning under the clock's law."""
    law, spec = program.laws[clock], program.spec
    if not (_is_stream(law) or clock in program.general):
        return
    updates = [update for rule in spec.rules for update in rule.updates]
    restarts = [update for update in updates if update.variable is clock.variable]
    if _is_stream(law):
        if clock.copies is not None or restarts:
            raise InputError(
                f"{law} is an arrival stream, which takes no copies= and no restart(); give a time distribution, or "
                "declare a clock for each stream"
            )
        return
    roots = [*spec.constraints, *[part for rule in spec.rules for part in (rule.rate, rule.guard)]]
    roots += [part for other in spec.clocks for part in (other.running, other.speed)]
    roots += [part for u in updates for part in (u.position, u.condition, *u.values.values()) if part is not None]
    reads = any(expr.op == "load" and expr.data[0] is clock.variable for expr in walk(*roots))
    if reads or any(update.values is not clock.leave.values for update in restarts):
        raise InputError(f"{law} has no phases, so no rule can use {clock.variable.name}; give a phase-type time")


def _is_stream(law: Any) -> bool:
    from markov.times.arrivals import MarkovianArrivals

    return isinstance(law, MarkovianArrivals)


def _is_general(law: Any) -> bool:
    from markov.times.phases import is_general

    return is_general(law)


def plain_rules(spec: ModelSpec, streams: Collection[Timer] = ()) -> list[Rule]:
    """Every rule with a rate, in the order of declaration. One that ends a clock keeps it as `after`."""
    if not spec.clocks:
        return spec.rules
    rules = []
    for place in range(len(spec.rules) + 1):
        rules += [own for clock in spec.clocks if clock.place == place for own in _own_rules(clock, streams)]
        for rule in spec.rules[place : place + 1]:
            rules.append(rule if rule.after is None else _ending(rule.after, share(rule.after, rule), streams))
    return rules


def share(clock: Timer, rule: Rule) -> Rule:
    """A rule that waits for a clock, with its share of the endings as its rate."""
    return Rule(rule.name, rule.rate, joined("and", clock.running, rule.guard), rule.updates)


def _ending(clock: Timer, rule: Rule, streams: Collection[Timer]) -> Rule:
    time, phase = clock.time, clock.phase
    rate, leave = law_part(time, "exit", phase), clock.leave
    if clock in streams:  # it goes on from the phase that the arrival leads to
        way = Expr("index", *[law_part(time, "first_ending", each) for each in (phase, phase + 1)], data="ending")
        rate, leave = (
            law_part(time, "ending_rate", way),
            replace(leave, values={"": law_part(time, "ending_target", way)}),
        )
    return Rule(rule.name, joined("mul", _pace(clock), rate, rule.rate), rule.guard, (*rule.updates, leave), clock)


def _own_rules(clock: Timer, streams: Collection[Timer]) -> list[Rule]:
    time, phase = clock.time, clock.phase
    step = Expr("index", law_part(time, "first", phase), law_part(time, "first", phase + 1), data="step")
    target = law_part(time, "target", step)
    if clock.copies is None:
        moved = [replace(clock.leave, values={"": target})]
    else:
        moved = [clock.leave, Array(clock.variable)[target].add(1).when(target > 0)]
    several = joined("and", law_part(time, "count") > 1, clock.running)
    return [
        Rule(f"{clock.name} phase", joined("mul", _pace(clock), law_part(time, "rate", step)), several, tuple(moved)),
        _ending(clock, Rule(f"{clock.name} unused", Expr("unused", data=clock), several, ()), streams),
    ]


def _pace(clock: Timer) -> Expr:
    """What multiplies the rates of the law."""
    if clock.copies is None:
        return clock.speed
    cells = Array(clock.variable)
    return joined("mul", clock.speed, where(clock.phase == 0, clock.copies - cells.sum(), cells[clock.phase]))


def resets(program: Program, rule: Rule, successor: Successor) -> list[Assignment]:
    """Made after the rule's own assignments."""
    terms, now = program.terms, program.grounder
    after, result = Grounder(terms, now.values, successor), []
    for clock in program.spec.clocks:
        column = program.layout.fields[clock.variable][""]
        if column.size * column.high == 0 or (
            clock.copies is not None and column.size == 1
        ):  # exponential, so nothing to remember
            continue
        runs = after.condition(clock.running)
        stops = (
            terms.false if resumes(program, clock) or runs is now.condition(clock.running) else terms.apply("not", runs)
        )
        if clock.index is not None:
            if stops is not terms.false:
                index = after.term(clock.index)
                value = terms.where(stops, terms.zero, successor.cell(clock.variable, "", index))
                result.append(Assignment(column, index, value, terms.true, loop=True))
            continue
        if clock.copies is None:
            if stops is not terms.false:
                result.append(Assignment(column, terms.zero, terms.zero, stops))
            continue
        before, left = now.integer(clock.copies), after.integer(clock.copies)
        if left is before and stops is terms.false:
            continue
        ended = terms.const(int(rule.after is clock))
        kept = terms.apply("le", terms.minus(before, ended), left)
        if not clock.resume:
            kept = terms.any([kept, terms.apply("not", runs)])
        message = (
            f"it takes away a running copy of the clock {literal(repr(clock.name))}, and nothing says which one; "
            "declare a clock for each server or customer"
        )
        index = terms.index(terms.zero, terms.const(column.size))
        value = terms.where(stops, terms.zero, successor.cell(clock.variable, "", index))
        result.append(Assignment(column, index, terms.require(kept, value, message), terms.true, loop=True))
    return result


def unused(program: Program, clock: Timer, shares: list[GroundRule]) -> Term:
    """1 less the shares of the rules that are enabled."""
    terms = program.terms
    running = program.grounder.condition(clock.running)
    known = {running, *(running.args if running.op == "and" else ())}
    own, parts = None if clock.index is None else program.grounder.term(clock.index), []
    for rule in shares:
        part = rule.rate
        for step in reversed(rule.steps):
            if step is own:
                continue
            if step.op == "index":
                part = constant(terms, terms.fold("add", step, terms.zero, part))
            elif step not in known:
                part = terms.where(step, part, terms.zero)
        parts.append(part)
    rest = terms.minus(terms.one, terms.apply("add", terms.zero, *parts))
    if rest.symbolic:
        return rest
    message = (
        f"the rules that wait for the clock {literal(repr(clock.name))} have probabilities that sum to more than 1; "
        "make their guards exclusive, or give each a prob="
    )
    return terms.require(terms.apply("le", terms.zero, rest), rest, message)
