"""Conditions that keep one variable in or out of a range, as tests on a word of the packed state."""

from __future__ import annotations

from markov.codegen.packing import Packing
from markov.codegen.templates import unsigned
from markov.ground.terms import Term

Test = tuple[int, int, int, int]  # word, mask, low and span, as the walker takes them


class Ranges:
    def __init__(self, packing: Packing) -> None:
        self._packing = packing
        self._known: tuple[dict[Term, Test | None], ...] = ({}, {})

    def test(self, term: Term, wanted: bool) -> Test | None:
        """The one test that passes if a condition comes out as wanted, if there is one."""
        known = self._known[wanted]
        if term not in known:
            known[term] = self.test(term.args[0], not wanted) if term.op == "not" else self._make(term, wanted)
        return known[term]

    def _make(self, term: Term, wanted: bool) -> Test | None:
        if (found := _range(term)) is None:
            return None
        cell, low, high = found
        word, shift, mask = self._packing.field(cell.data, cell.args[0].data)
        low, span = (low - cell.data.low) << shift, (high - low) << shift
        if not wanted and mask == 1 and not span:
            low ^= 1 << shift
        elif not wanted:  # the rest of the circle of words
            low, span = unsigned(low + span + 1), unsigned(-2 - span)
        return word, mask << shift, low, span


def _range(term: Term) -> tuple[Term, int, int] | None:
    """The variable, and the least and greatest of its values for which a condition holds."""
    if term.is_cell:
        return term, 1, 1
    if term.op not in ("eq", "lt", "le"):
        return None
    cell, bound = term.args if term.args[0].is_cell else term.args[::-1]
    if not (cell.is_cell and bound.constant and bound.narrow):
        return None
    low = high = int(bound.data)
    if term.op != "eq":
        strict = term.op == "lt"
        low, high = (cell.data.low, high - strict) if cell is term.args[0] else (low + strict, cell.data.high)
    low, high = max(low, cell.data.low), min(high, cell.data.high)
    return (cell, low, high) if low <= high else None
