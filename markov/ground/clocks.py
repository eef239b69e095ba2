"""Clocks as plain rules.

A clock gives the rules `NAME phase`, which moves it on, and `NAME unused`, for the endings that no rule takes. A rule
that waits for it gets the rate of its endings, and any rule that stops it resets it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from markov.ground.closures import constant
from markov.ground.grounding import Grounder
from markov.ground.terms import Term, literal
from markov.ground.updates import Assignment, Successor
from markov.language.clocks import Timer, joined, law_part
from markov.language.expressions import Expr, where
from markov.language.spec import ModelSpec, Rule
from markov.language.variables import Array

if TYPE_CHECKING:
    from markov.ground.program import GroundRule, Program


def plain_rules(spec: ModelSpec) -> list[Rule]:
    """Every rule with a rate, in the order of declaration. One that ends a clock keeps it as `after`."""
    if not spec.clocks:
        return spec.rules
    rules = []
    for place in range(len(spec.rules) + 1):
        rules += [own for clock in spec.clocks if clock.place == place for own in _own_rules(clock)]
        for rule in spec.rules[place : place + 1]:
            rules.append(rule if rule.after is None else _ending(rule.after, share(rule.after, rule)))
    return rules


def share(clock: Timer, rule: Rule) -> Rule:
    """A rule that waits for a clock, with its share of the endings as its rate."""
    return Rule(rule.name, rule.rate, joined("and", clock.running, rule.guard), rule.updates)


def _ending(clock: Timer, rule: Rule) -> Rule:
    rate = joined("mul", _pace(clock), law_part(clock.time, "exit", clock.phase), rule.rate)
    return Rule(rule.name, rate, rule.guard, (*rule.updates, clock.leave), clock)


def _own_rules(clock: Timer) -> list[Rule]:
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
        _ending(clock, Rule(f"{clock.name} unused", Expr("unused", data=clock), several, ())),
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
        stops = terms.false if clock.resume or runs is now.condition(clock.running) else terms.apply("not", runs)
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
