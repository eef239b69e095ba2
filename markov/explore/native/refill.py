"""The states and edges of one exploration, with the rates of other parameter values."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from markov.arithmetic.floats import LARGEST, UNIT, Floats
from markov.codegen.packing import Packing
from markov.errors import InputError
from markov.explore.interpreter import Interpreter
from markov.explore.native import trace_kernels
from markov.explore.native.trace import Trace, Tracer
from markov.explore.rates import Transitions
from markov.explore.rule_space import NativeSpace, RuleSpace, _NativeObservable
from markov.explore.space import Observable
from markov.ground.closures import deep_recursion
from markov.ground.program import Program
from markov.ground.shapes import Shapes, frame
from markov.ground.slack import ROW_SLACK
from markov.ground.terms import Term

_WIDEST_SCALE = 1e50  # and rates stay this far from the ends of the floats, so that scaling cannot reach them
_KEPT_BYTES = 1 << 30


class Refiller:
    """If rules only change by a factor each, their traced rates are scaled. If not, they are traced again."""

    def __init__(self, space: NativeSpace) -> None:
        self.space, self.shapes = space, Shapes()
        self._tracer = Tracer(space)
        self._traced: tuple[Program, Trace, Any, float] | None = None
        self._kept: dict[int, tuple[Fraction, Floats, float]] = {}
        self._earlier = self._kept

    def refill(self, program: Program) -> NativeSpace | None:
        """None if the states or edges are no longer the same, or anything is in doubt: explore afresh then."""
        if program.symbolic or frame(program) != frame(self.space.program):
            return None
        self.shapes.forget_terms()
        self._earlier, self._kept = self._kept, {}
        interpreter = Interpreter(program)
        rescaled = program.slack or (self._traced and self._traced[0].slack)  # so rates do not scale with their rules
        scales = self.shapes.scales(self._traced[0], program) if self._traced and not rescaled else None
        if scales is None or not all(1 / _WIDEST_SCALE < scale < _WIDEST_SCALE for scale in scales):
            if not self._trace(interpreter):
                return None
            scales = [Fraction(1)] * len(program.rules)
        transitions = self._transitions(np.array(scales, dtype=np.float64))
        if transitions is None or (program.kind == "dtmc" and not _is_stochastic(transitions, program.stay)):
            return None
        return _Refilled(self, interpreter, transitions)

    def _trace(self, interpreter: Interpreter) -> bool:
        self._traced, edges = None, self.space.transitions.rates
        try:
            trace = self._tracer.trace(interpreter)
        except InputError:  # perhaps in a state that is no longer reached
            return False
        if trace is None or not _is_moderate(trace.rates):
            return False
        slots = np.empty(len(trace.targets), dtype=np.uint32)
        if not trace_kernels.find_slots(trace.starts, trace.targets, edges.indptr, edges.indices, slots):
            return False
        summands = int(np.bincount(slots).max(initial=1))
        self._traced = interpreter.program, trace, slots, trace.error + (summands + 1) * UNIT * 1.01
        return True

    def _transitions(self, scales: Floats) -> Transitions | None:
        assert self._traced is not None
        (_, trace, slots, error), edges = self._traced, self.space.transitions.rates
        sums = np.zeros(edges.nnz + len(self.space))
        trace_kernels.add_up(slots, trace.rules, trace.rates, scales, sums)
        if not sums[: edges.nnz].all():
            return None
        rates = csr_array((sums[: edges.nnz], edges.indices, edges.indptr), shape=edges.shape, copy=False)
        rates.has_canonical_format = True
        return Transitions(rates, sums[edges.nnz :], error)

    def floats(self, observable: _NativeObservable) -> tuple[Floats, float]:
        """A quantity that is a multiple of one from the point before is not evaluated again."""
        with deep_recursion():
            factor, shape = self.shapes.split(observable.term)
        known = self._kept.get(shape) or self._earlier.get(shape)
        if known is None or not 1 / _WIDEST_SCALE < abs(factor / known[0]) < _WIDEST_SCALE:
            values, error = _NativeObservable.floats(observable)
            if not factor or not _is_moderate(values) or (len(self._kept) + 1) * values.nbytes > _KEPT_BYTES:
                return values, error
            known = factor, values, error
        self._kept[shape] = known
        return known[1] * float(factor / known[0]), known[2] + (0 if factor == known[0] else 2.02 * UNIT)


class _Refilled(NativeSpace):
    def __init__(self, refiller: Refiller, interpreter: Interpreter, transitions: Transitions) -> None:
        self.refiller, self.words, self.transitions = refiller, refiller.space.words, transitions
        self.packing = Packing(interpreter.program.layout.columns)
        RuleSpace.__init__(self, interpreter, len(self.words), refiller.space.limits)

    def observe_term(self, term: Term, label: str, names: tuple[str, ...] | None = None) -> Observable:
        return super().observe_term(term, label, names) if term.symbolic else _Remembered(self, term, label, names)


class _Remembered(_NativeObservable):
    _space: _Refilled

    def floats(self) -> tuple[Floats, float]:
        if self.term.kind == "real":
            return self._space.refiller.floats(self)
        values, error = self._space.refiller.floats(self)
        if not error:
            return values, error
        # Whole numbers are grouped by their floats, which scaling may have left a little off.
        return (np.rint(values), 0.0) if np.abs(values).max() * error < 0.25 else super().floats()


def _is_moderate(values: Floats) -> bool:
    sizes, limit = np.abs(values), LARGEST / _WIDEST_SCALE**2
    return bool(sizes.max(initial=0) < limit and sizes.min(initial=1, where=sizes > 0) > 1 / limit)


def _is_stochastic(transitions: Transitions, stay: bool) -> bool:
    """Close calls are left to the explorer."""
    sums = transitions.rates.sum(axis=1) + transitions.loops - 1
    return bool(sums.max() <= ROW_SLACK / 2 and sums.min() >= (-math.inf if stay else -ROW_SLACK / 2))
