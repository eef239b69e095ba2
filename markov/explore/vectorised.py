"""A term in all states at once, with NumPy. Where that cannot be trusted the result is NaN, for exact code to fill."""

from __future__ import annotations

from functools import reduce
from typing import Any

import mpmath
import numpy as np

from markov import progress
from markov.arithmetic.operators import OPERATORS
from markov.arithmetic.wide import Wide
from markov.explore.rule_space import NativeSpace, RuleSpace
from markov.ground.terms import Term

_STATES_AT_ONCE = 1 << 16
_LONGEST_TABLE = 50_000_000
_LOST_AT_ONCE = 16  # bits, at most, in a sum, a logarithm or a power whose result is not NaN
_MOST_LOST = 32  # of 53, which leaves the sign of a difference that is not NaN beyond doubt
_WHOLE_OPERATIONS: dict[str, Any] = {
    "add": np.add,
    "mul": np.multiply,
    "min": np.minimum,
    "max": np.maximum,
    "eq": np.equal,
    "lt": np.less,
    "le": np.less_equal,
    "and": np.logical_and,
    "or": np.logical_or,
}


class Unsupported(Exception):
    """The term has an operation that only exact arithmetic can decide, such as the floor of a fraction."""


def evaluate(term: Term, space: RuleSpace) -> Wide:
    result, tables = Wide.scaled(np.full(len(space), np.nan)), dict[Any, Any]()
    for start in range(0, len(space), _STATES_AT_ONCE):
        progress.report(f"evaluating the formula: {start:,} of {len(space):,} states")
        cells = cells_of(space, start, min(start + _STATES_AT_ONCE, len(space)))
        states = States.of(cells, tables)
        try:
            with np.errstate(all="ignore"):
                result[start : start + _STATES_AT_ONCE] = states.real(term)
        except Unsupported:
            continue
        result.mantissa[start : start + _STATES_AT_ONCE][states.unknown] = np.nan
    return result


def cells_of(space: RuleSpace, start: int, stop: int) -> Any:
    """The flat states, as columns."""
    if not isinstance(space, NativeSpace):
        return np.array([space.flat(number) for number in range(start, stop)], np.int64).T
    words = space.words[start:stop]
    return np.array(
        [(words[:, w] >> shift & mask).astype(np.int64) + low for w, shift, mask, low in space.packing.cells]
    )


class States:
    """Some of the states, with the values that the open indices have in each."""

    def __init__(self, cells: Any, rows: Any, indices: dict[Term, Any], unknown: Any, tables: dict[Any, Any]) -> None:
        self._cells, self.rows, self._indices, self.unknown, self._tables = cells, rows, indices, unknown, tables
        self._known: dict[Term, Any] = {}

    @staticmethod
    def of(cells: Any, tables: dict[Any, Any]) -> States:
        """`tables` keeps what does not depend on the state from one call to the next."""
        return States(cells, np.arange(cells.shape[1]), {}, np.zeros(cells.shape[1], bool), tables)

    def whole(self, term: Term) -> Any:
        if term not in self._known:
            self._known[term] = self._whole(term).astype(np.int64, copy=False)
        return self._known[term]

    def real(self, term: Term) -> Wide:
        op, args = term.op, term.args
        if term.narrow or op in ("floor", "floordiv", "mod"):
            return Wide.scaled(self.whole(term))
        if op in ("const", "table"):
            if term not in self._tables:
                self._tables[term] = Wide.of(term.data if args else [term.data])
            return self._tables[term][self._position(term)]  # type: ignore[no-any-return]
        if op in ("where", "select", "require", "entry"):
            return self._choose(term, Wide.scaled(np.zeros(len(self.rows))), States.real)  # type: ignore[no-any-return]
        if op == "fold":
            return self._running(term) or self._fold(term, States.real)
        if op == "pow" and args[1].narrow:
            return self._power(args[0], self.whole(args[1]))
        parts = [self.real(arg) for arg in args]
        if op == "neg":
            return -parts[0]
        if op == "sqrt":
            return Wide.scaled(np.sqrt(parts[0].mantissa * (1 + parts[0].exponent % 2)), parts[0].exponent // 2)
        if op == "log":
            return Wide.scaled(reduce(np.divide, map(_log, parts)))
        if op in ("exp", "pow"):
            twos = parts[-1].floats() * (_log(parts[0]) if op == "pow" else 1) / np.log(2)
            twos = np.where(abs(twos) < 2.0**16, twos, np.nan)  # beyond this, its rounding would show
            return Wide.scaled(np.exp2(twos % 1), np.nan_to_num(twos // 1).astype(np.int64))
        if op not in ("add", "mul", "div", "min", "max"):
            raise Unsupported
        return reduce(lambda a, b: _combine(op, a, b), parts)

    def _whole(self, term: Term) -> Any:
        op, args = term.op, term.args
        if op in ("eq", "lt", "le") and not all(arg.narrow for arg in args):
            if max(map(_bits_lost, args)) > _MOST_LOST:
                raise Unsupported
            gap = (self.real(args[0]) + -self.real(args[1])).mantissa
            self._doubt(np.isnan(gap))
            return _WHOLE_OPERATIONS[op](gap, 0)
        if not term.narrow:
            raise Unsupported
        if op in ("const", "table"):
            return np.array(term.data if args else [term.data], np.int64)[self._position(term)]
        if op == "index":
            return self._indices[term]
        if op == "load":
            position = np.clip(self.whole(args[0]), 0, term.data.size - 1)
            return self._cells[np.minimum(term.data.base + position, len(self._cells) - 1), self.rows]
        if op in ("where", "select", "require", "entry"):
            return self._choose(term, np.zeros(len(self.rows), np.int64), States.whole)
        if op == "fold":
            return self._fold(term, States.whole)
        if op in ("and", "or"):
            result = self.whole(args[0]).copy()
            for arg in args[1:]:
                undecided = result == (op == "and")
                result[undecided] = self.some(undecided).whole(arg)
            return result
        parts = [self.whole(arg) for arg in args]
        if op in ("neg", "not"):
            return -parts[0] if op == "neg" else parts[0] == 0
        if op in ("floordiv", "mod"):
            self._doubt(parts[1] == 0)
            return np.divmod(*parts)[op == "mod"]
        if op == "pow":
            return parts[0] ** np.maximum(parts[1], 0)
        if op not in _WHOLE_OPERATIONS:
            raise Unsupported
        return reduce(_WHOLE_OPERATIONS[op], parts)

    def _position(self, term: Term) -> Any:
        if not term.args:
            return np.zeros(len(self.rows), np.intp)
        return np.clip(self.whole(term.args[0]), 0, len(term.data) - 1)

    def _doubt(self, mask: Any) -> None:
        self.unknown[self.rows[mask]] = True

    def some(self, mask: Any, index: Term | None = None, values: Any = None) -> States:
        indices = {known: positions[mask] for known, positions in self._indices.items()}
        if index is not None:
            indices[index] = values
        return States(self._cells, self.rows[mask], indices, self.unknown, self._tables)

    def _choose(self, term: Term, result: Any, value: Any) -> Any:
        choice = self.whole(term.args[0])
        if term.op in ("require", "entry"):
            self._doubt(choice == 0)
        options = term.args[1:] if term.op in ("where", "select") else term.args[1:2]
        for rank, option in enumerate(options):
            if (mask := choice == (rank if term.op == "select" else 1 - rank)).any():
                result[mask] = value(self.some(mask), option)
        return result

    def _fold(self, term: Term, value: Any) -> Any:
        index, initial, body = term.args
        start, stop = (self.whole(bound) for bound in index.args)
        result, active = value(self, initial)[np.arange(len(start))], np.flatnonzero(start < stop)
        position = start[active]
        while len(active):
            part = value(self.some(active, index, position), body)
            whole = not isinstance(part, Wide)
            earlier = result[active]
            result[active] = (
                _WHOLE_OPERATIONS[term.data](earlier, part) if whole else _combine(term.data, earlier, part)
            )
            going = position + 1 < stop[active]
            active, position = active[going], position[going] + 1
        return result

    def _running(self, term: Term) -> Wide | None:
        """A product such as n!, whose factors do not read the state, from one table of running products."""
        index, initial, body = term.args
        if term.data != "mul" or not index.args[0].constant or body.free - {index} or _reads_state(body, index):
            return None
        first = index.args[0].data
        counts = np.maximum(self.whole(index.args[1]) - first, 0)
        if (most := int(counts.max(initial=0))) > _LONGEST_TABLE:
            raise Unsupported
        if term not in self._tables or len(self._tables[term].mantissa) <= most:
            size = max(most, min(2 * most, index.high - first + 1))
            span = States(None, np.arange(size), {index: first + np.arange(size)}, np.zeros(size, bool), self._tables)
            factors = span.real(body)
            factors.mantissa[span.unknown] = np.nan
            self._tables[term] = factors.running_products()
        return self.real(initial) * self._tables[term][counts]  # type: ignore[no-any-return]

    def _power(self, base: Term, exponent: Any) -> Wide:
        """By squaring. A constant's squares are each rounded once, so that the error does not grow with the power."""
        square, result, size = self.real(base), Wide.scaled(np.ones(len(exponent))), abs(exponent)
        self._doubt(np.isnan(square.mantissa))
        for bit in range(int(size.max(initial=0)).bit_length()):
            if base.constant and not base.symbolic:
                with mpmath.workprec(160):
                    square = Wide.of([(mpmath.mpf(base.data.numerator) / base.data.denominator) ** (1 << bit)])
            elif bit:
                square = square * square
            odd = (size >> bit & 1) == 1
            result = result * Wide(np.where(odd, square.mantissa, 1.0), np.where(odd, square.exponent, 0))
        negative = exponent < 0
        result[negative] = Wide.scaled(1.0) / result[negative]
        return result


def _bits_lost(term: Term) -> float:
    """A bound on how far cancellation may have magnified the rounding errors in a term."""
    if term.narrow or not term.args:
        return 0
    if term.op == "fold" and term.data == "add":
        return np.inf
    steps = len(term.args) - 1 if term.op == "add" else term.op in OPERATORS and OPERATORS[term.op].irrational
    return _LOST_AT_ONCE * steps + max(map(_bits_lost, term.args))


def _reads_state(term: Term, index: Term) -> bool:
    return term is not index and (term.op == "load" or any(_reads_state(arg, index) for arg in term.args))


def _log(value: Wide) -> Any:
    near = np.log(value.floats())
    logs = np.where(abs(value.exponent) < 1000, near, np.log(value.mantissa) + value.exponent * np.log(2))
    return np.where((value.mantissa > 0) & (abs(logs) > 2.0**-14), logs, np.nan)


def _combine(op: str, a: Wide, b: Wide) -> Wide:
    if op in ("add", "mul", "div"):
        return a + b if op == "add" else a * b if op == "mul" else a / b
    unit = np.maximum(a.exponent, b.exponent)
    first = (a.floats(unit) < b.floats(unit)) == (op == "min")
    mantissa = np.where(first, a.mantissa, b.mantissa) + 0 * (a.mantissa + b.mantissa)  # NaN in either stays
    return Wide(mantissa, np.where(first, a.exponent, b.exponent))
