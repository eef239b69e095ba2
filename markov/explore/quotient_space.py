"""A space whose states are the blocks of another. Each block goes by its first member."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from markov.arithmetic.floats import UNIT, Floats
from markov.arithmetic.values import is_symbolic, tidy
from markov.errors import InputError
from markov.explore.coded import CodedMoves, coded_values
from markov.explore.rates import Row, Transitions, float_rate, to_float
from markov.explore.space import Move, Observable, Space
from markov.language.expressions import Expr


class QuotientSpace(Space):
    """`between` holds each block's total rate into each block."""

    def __init__(self, whole: Space, labels: Any, firsts: Any, between: CodedMoves) -> None:
        super().__init__(whole.kind, len(firsts), whole.spec, whole.values)
        self._whole, self.blocks, self._firsts, self._between = whole, labels, firsts, between
        self.symbolic, self.irrational = whole.symbolic, whole.irrational
        self.initial = None if whole.initial is None else {}
        for state, mass in (whole.initial or {}).items():
            assert self.initial is not None
            self.initial[int(labels[state])] = tidy(self.initial.get(int(labels[state]), 0) + mass)
        sets = whole.state_sets.items()
        self.state_sets = {name: mask[firsts] for name, mask in sets if (mask[firsts][labels] == mask).all()}

    def state(self, number: int) -> Any:
        return self._whole.state(int(self._firsts[number]))

    def number(self, state: Any) -> int:
        return int(self.blocks[self._whole.number(state)])

    def is_named_state(self, mapping: Mapping[Any, Any]) -> bool:
        return self._whole.is_named_state(mapping)

    def rule_names(self) -> Collection[str]:
        return self._whole.rule_names()

    def moves(self, number: int) -> list[Move]:
        """Members may get to a block by different rules, so the moves have no names."""
        return [Move("", self.state(number), self.state(j), rate) for j, rate in self._between.row(number).items()]

    def exact_rows(self) -> list[Row]:
        return [self._between.row(number) for number in range(len(self))]

    @cached_property
    def transitions(self) -> Transitions:
        moves, loops = self._between, np.zeros(len(self))
        used, floats = np.unique(moves.codes), np.zeros(len(moves.book.values))
        floats[used] = [float_rate(moves.book.values[code]) for code in used.tolist()]
        stays = moves.targets == moves.sources()
        loops[moves.targets[stays]] = floats[moves.codes[stays]]
        edges = moves.only(~stays)
        parts = floats[edges.codes], edges.targets.astype(np.int32), edges.starts.astype(np.int32)
        return Transitions(csr_array(parts, shape=(len(self), len(self))), loops, UNIT * 1.01)

    def observe(self, quantity: Expr) -> Observable:
        observable = self._whole.observe(quantity)
        codes, values = coded_values(observable)
        for state in np.flatnonzero(codes[self._firsts][self.blocks] != codes)[:1].tolist():
            raise InputError(
                f"{observable.label} differs between {self.state(self.blocks[state])} and {self._whole.state(state)}, "
                "which were lumped together; name it in lump(...) to keep it."
            )
        return _PerBlock(self, codes[self._firsts], values, observable)


class _PerBlock(Observable):
    def __init__(self, space: Space, codes: Any, values: list[Any], whole: Observable) -> None:
        super().__init__(space, lambda number: values[codes[number]], whole.label)
        self._codes, self._values, self.irrational = codes, values, whole.irrational

    def floats(self) -> tuple[Floats, float]:
        if not all(
            isinstance(value, int) or hasattr(value, "denominator") or is_symbolic(value) for value in self._values
        ):
            return super().floats()
        return np.array([to_float(value) for value in self._values])[self._codes], UNIT * 1.01

    def groups(self) -> tuple[Any, list[Any]]:
        return self._codes.astype(np.int64), self._values
