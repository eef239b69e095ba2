"""Reals as double-doubles with a running error bound: the true value is within `error` of `high + low`.

So a rate is correct to the last bit even after cancellation, as in 1 - n/N. Operations follow Dekker (1971). An
operation that is undefined, or might be, gives a NaN, which no later check lets through.
"""

from __future__ import annotations

import math
from fractions import Fraction

from markov.arithmetic.floats import LARGEST, UNIT
from markov.arithmetic.values import Exact
from markov.codegen import libm
from markov.codegen.emitter import Emitter
from markov.codegen.fractions import FRACTIONS
from markov.codegen.ir import Value, double
from markov.ground.terms import Term

_ROUNDING = 2.0**-100  # of one double-double operation, with room to spare
_LIBM = libm.RELATIVE_ERROR
_UNDERFLOW = 2.0**-1000
_GROWTH = 1 + 2.0**-40  # covers the rounding of the bound itself, and the low parts that it ignores
_ZERO, _NAN = double(0), double(math.nan)
_WIDENED = ("add", "mul", "neg", "pow", "fold", "where", "select", "table", "min", "max", "require", "entry")


def accuracy(*, irrational: bool) -> float:
    """The relative error of what `Reals.rounded` returns."""
    return UNIT + 1.1 * _allowed(irrational)


def _allowed(irrational: bool) -> float:
    return 2.0**-46 if irrational else 2.0**-60


class _Float:
    """A register with Python's operators, so that the algorithms below read as they are published."""

    def __init__(self, code: Emitter, name: str) -> None:
        self.code, self.name = code, name

    def _binary(self, op: str, other: _Float | float) -> _Float:
        return _Float(self.code, self.code.let(f"{op} double {self.name}, {_name(other)}"))

    def __add__(self, other: _Float | float) -> _Float:
        return self._binary("fadd", other)

    def __sub__(self, other: _Float | float) -> _Float:
        return self._binary("fsub", other)

    def __mul__(self, other: _Float | float) -> _Float:
        return self._binary("fmul", other)

    def __truediv__(self, other: _Float | float) -> _Float:
        return self._binary("fdiv", other)

    def __neg__(self) -> _Float:
        return _Float(self.code, self.code.let(f"fneg double {self.name}"))

    def __abs__(self) -> _Float:
        return self.call("fabs")

    def call(self, intrinsic: str, *others: _Float | float) -> _Float:
        args = ", ".join(f"double {_name(arg)}" for arg in (self, *others))
        function = intrinsic if intrinsic == "pow" else f"llvm.{intrinsic}.f64"
        return _Float(self.code, self.code.let(f"call double @{function}({args})"))

    def test(self, relation: str, other: _Float | float) -> str:
        return self.code.let(f"fcmp {relation} double {self.name}, {_name(other)}")

    def only_if(self, condition: str, otherwise: _Float | float = math.nan) -> _Float:
        return _Float(self.code, self.code.pick(condition, ["double"], (self.name,), (_name(otherwise),))[0])

    def underflow(self) -> _Float:
        """What a product or quotient with this factor may lose to underflow."""
        return _Float(self.code, double(_UNDERFLOW)).only_if(self.test("one", 0), 0)


def _name(value: _Float | float) -> str:
    return value.name if isinstance(value, _Float) else double(value)


def _parts(code: Emitter, value: Value) -> list[_Float]:
    return [_Float(code, name) for name in value]


def _two_sum(a: _Float, b: _Float) -> tuple[_Float, _Float]:
    total = a + b
    shifted = total - a
    return total, (a - (total - shifted)) + (b - shifted)


def _normal(high: _Float, low: _Float, error: _Float) -> Value:
    high, low = _two_sum(high, low)
    return high.name, low.name, (error * _GROWTH).name


class Reals:
    kinds: tuple[str, ...] = ("double", "double", "double")

    def constant(self, value: Exact) -> Value:
        if abs(value) > LARGEST:
            return _NAN, _NAN, _NAN
        high = float(value)
        low = float(rest := value - Fraction(high))
        return double(high), double(low), double(0 if low == rest else abs(high) * _ROUNDING + _UNDERFLOW)

    def admit(self, code: Emitter, value: Value) -> Value:
        return value

    def convert(self, code: Emitter, term: Term) -> Value | None:
        if term.kind == "real" or (not term.narrow and term.op in _WIDENED):
            return None
        whole = code.integer(term)
        if max(-term.low, term.high) <= 2**53:
            return code.let(f"sitofp i64 {whole} to double"), _ZERO, _ZERO
        halves = [
            code.let(f"sitofp i64 {code.let(f'and i64 {whole}, {mask}')} to double") for mask in (-(2**32), 2**32 - 1)
        ]
        high, low = _two_sum(*_parts(code, tuple(halves)))
        return high.name, low.name, _ZERO

    def operate(self, code: Emitter, term: Term) -> Value:
        a = code.value(term.args[0], self)
        if term.op == "neg":
            return self.negate(code, a)
        if term.op == "div":
            return self._divide(code, a, code.value(term.args[1], self))
        if term.op == "pow" and term.args[1].kind != "real":
            return self._whole_power(code, term, a, code.integer(term.args[1]))
        if term.op not in ("exp", "log", "pow", "sqrt") or not libm.is_accurate():
            code.function.jump("decline")
            return a
        if term.op == "exp":
            high, low, error = _parts(code, a)
            y = high.call("exp").only_if(error.test("olt", 2.0**-20))
            return _normal(y, y * low, y * (error * 2 + _LIBM) + _UNDERFLOW)
        if term.op == "log":
            logs = [self._log(code, code.value(arg, self)) for arg in term.args]
            return logs[0] if len(logs) == 1 else self._divide(code, *logs)
        exponent = self.constant(Fraction(1, 2)) if term.op == "sqrt" else code.value(term.args[1], self)
        return self._real_power(code, a, exponent)

    def combine(self, code: Emitter, term: Term, op: str, a: Value, b: Value) -> Value:
        (ah, al, ae), (bh, bl, be) = _parts(code, a), _parts(code, b)
        if op == "add":
            high, low = _two_sum(ah, bh)
            return _normal(high, low + (al + bl), ae + be + (abs(ah) + abs(bh)) * _ROUNDING)
        if op == "mul":
            high = ah * bh
            low = ah.call("fma", bh, -high) + (ah * bl + al * bh)
            lost = (abs(ah) + ae).underflow().call("minnum", (abs(bh) + be).underflow())
            return _normal(high, low, abs(ah) * be + abs(bh) * ae + ae * be + abs(high) * _ROUNDING + lost)
        gap, _, doubt = _parts(code, self.combine(code, term, "add", a, self.negate(code, b)))
        high, low, error = _parts(code, code.pick(gap.test("olt" if op == "min" else "ogt", 0), self.kinds, a, b))
        return high.name, low.name, error.only_if(abs(gap).test("ogt", doubt * 2), doubt * 4).name

    def negate(self, code: Emitter, value: Value) -> Value:
        high, low, _ = _parts(code, value)
        return (-high).name, (-low).name, value[2]

    def sign(self, code: Emitter, value: Value) -> tuple[str, str]:
        """A double with the sign of the true value, and whether that can be trusted."""
        high, _, error = _parts(code, value)
        finite = abs(high).test("ole", LARGEST)
        clear = code.let(f"or i1 {abs(high).test('ogt', error * 2)}, {error.test('oeq', 0)}")
        return high.name, code.let(f"and i1 {finite}, {clear}")

    def floor(self, code: Emitter, value: Value) -> tuple[str, str]:
        """The floor as an integer, and whether that can be trusted."""
        high, low, error = _parts(code, value)
        whole = high.only_if(abs(high).test("olt", 2.0**52), 0).call("floor")
        margin, part = (abs(low) + error) * 2 + 2.0**-52, high - whole
        inside = code.let(f"and i1 {part.test('ogt', margin)}, {(part + margin).test('olt', 1)}")
        return code.let(f"fptosi double {whole.name} to i64"), inside

    def rounded(self, code: Emitter, term: Term) -> str:
        """One double that is within `accuracy` of the term, and zero only if the term is."""
        if term.narrow:
            return code.let(f"sitofp i64 {code.integer(term)} to double")
        high, _, error = _parts(code, code.value(term, self))
        sharp = error.test("ole", abs(high) * _allowed(term.irrational))
        result = code.function.slot(["double"], (high.name,))
        with code.function.scope() as end:
            good = code.let(f"and i1 {sharp}, {abs(high).test('ole', LARGEST)}")
            code.function.only_if(code.let(f"xor i1 {good}, true"), end)
            if not _may_cancel(term):
                code.function.jump("decline")
            else:
                code.function.only_if(code.let(f"icmp eq i64 {code.value(term, FRACTIONS)[0]}, 0"))
                result.set((_ZERO,))
        return result.get()[0]

    def _divide(self, code: Emitter, a: Value, b: Value) -> Value:
        (ah, al, ae), (bh, bl, be) = _parts(code, a), _parts(code, b)
        bh = bh.only_if(abs(bh).test("ogt", be * 2.0**42 + _UNDERFLOW))
        high = ah / bh
        low = ((-high).call("fma", bh, ah) + al - high * bl) / bh
        lost = (abs(ah) + ae).underflow()
        return _normal(high, low, (ae + abs(high) * be + lost) / abs(bh) + abs(high) * _ROUNDING + lost)

    def _log(self, code: Emitter, value: Value) -> Value:
        high, low, error = _parts(code, value)
        y = high.only_if(high.test("ogt", error * 2.0**42)).call("log")
        return _normal(y, low / high, abs(y) * _LIBM + (error + abs(low) * _LIBM) / high)

    def _real_power(self, code: Emitter, a: Value, b: Value) -> Value:
        (ah, al, ae), (bh, bl, be) = _parts(code, a), _parts(code, b)
        y, log = ah.call("pow", bh), ah.only_if(ah.test("ogt", ae * 2.0**42)).call("log")
        shift, doubt = bh * al / ah + bl * log, abs(bh) * ae / ah + be * abs(log)
        small = (abs(bh * al / ah) + abs(bl * log) + doubt).test("olt", 2.0**-30)
        value = _normal(y.only_if(small), y * shift, y * (doubt * 2 + _LIBM * 1.1) + _UNDERFLOW)
        vanishes = code.let(f"and i1 {(abs(ah) + ae).test('oeq', 0)}, {bh.test('ogt', be * 2)}")
        return code.pick(vanishes, self.kinds, (_ZERO,) * 3, value)

    def _whole_power(self, code: Emitter, term: Term, base: Value, exponent: str) -> Value:
        function, one = code.function, self.constant(1)
        function.only_if(code.let(f"fcmp ord double {base[0]}, {base[2]}"))  # even a zeroth power needs a base
        size = code.let(f"call i64 @llvm.abs.i64(i64 {exponent}, i1 false)")
        digits = code.let(f"sub i64 64, {code.let(f'call i64 @llvm.ctlz.i64(i64 {size}, i1 false)')}")
        result, square = function.slot(self.kinds, one), function.slot(self.kinds, base)
        with function.when(code.let(f"icmp slt i64 {exponent}, 0")):
            square.set(self._divide(code, one, base))
        with function.loop("0", digits) as digit:
            with function.when(code.let(f"trunc i64 {code.let(f'lshr i64 {size}, {digit}')} to i1")):
                result.set(self.combine(code, term, "mul", result.get(), square.get()))
            square.set(self.combine(code, term, "mul", square.get(), square.get()))
        return result.get()


def _may_cancel(term: Term) -> bool:
    pending, seen = [term], {term}
    while pending:
        part = pending.pop()
        if part.op in ("add", "min", "max", "fold", "walk"):
            return True
        pending += [arg for arg in part.args if not arg.narrow and arg not in seen]
        seen.update(part.args)
    return False


REALS = Reals()
