"""The finite chain that `truncated(level)` gives."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace

from markov.explore.limits import Limits
from markov.explore.rule_space import RuleSpace, explore
from markov.ground.program import GroundRule, Program


def truncate(program: Program, tops: Sequence[int], limits: Limits) -> RuleSpace:
    """The chain without the moves that take a level above its top. In a DTMC they stay put."""
    return explore(_cut(program, tops), limits)


def _cut(program: Program, tops: Sequence[int]) -> Program:
    terms, fields = program.terms, program.layout.fields
    limit = {
        fields[plain][""]: terms.const(top)
        for level, top in zip(program.spec.levels, tops, strict=True)
        for plain in program.layout.rows.get(level, [level])
    }
    nonzero, cut = program.grounder.conditions.nonzero, copy.copy(program)
    cut.rules, cut.alteration = [], lambda other: _cut(other, tops)
    for rule in program.rules:
        over = terms.any(
            terms.all([item.condition, terms.apply("lt", limit[item.column], item.value)])
            for item in rule.assignments
            if item.column in limit
        )
        if over is terms.false:
            cut.rules.append(rule)
            continue
        fits = terms.apply("not", over)
        cut.rules.append(replace(rule, steps=(*rule.steps, nonzero(rule.rate), fits)))
        cut.rules.append(GroundRule(rule.name, (*rule.steps, nonzero(rule.rate), over), rule.rate, ()))
    return cut
