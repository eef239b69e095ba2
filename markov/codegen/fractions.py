"""Exact fractions of two machine integers. They settle the ties that reals cannot."""

from markov.arithmetic.values import Exact
from markov.codegen.emitter import Emitter
from markov.codegen.ir import Value
from markov.ground.terms import WORD, Term


def checked(code: Emitter, op: str, a: object, b: object) -> str:
    """add, sub or mul, declining on overflow."""
    pair = code.let(f"call {{i64, i1}} @llvm.s{op}.with.overflow.i64(i64 {a}, i64 {b})")
    code.function.only_if(code.let(f"xor i1 {code.let(f'extractvalue {{i64, i1}} {pair}, 1')}, true"))
    return code.let(f"extractvalue {{i64, i1}} {pair}, 0")


class Fractions:
    """(numerator, denominator), the denominator positive."""

    kinds: tuple[str, ...] = ("i64", "i64")

    def constant(self, value: Exact) -> Value:
        fits = abs(value.numerator) <= WORD and value.denominator <= WORD
        return (str(int(value.numerator)), str(value.denominator)) if fits else ("0", "0")

    def admit(self, code: Emitter, value: Value) -> Value:
        code.function.only_if(code.let(f"icmp ne i64 {value[1]}, 0"))
        return value

    def convert(self, code: Emitter, term: Term) -> Value | None:
        return None if term.kind == "real" else (code.integer(term), "1")

    def operate(self, code: Emitter, term: Term) -> Value:
        if term.op == "neg":
            numerator, denominator = code.value(term.args[0], self)
            return checked(code, "sub", 0, numerator), denominator
        if term.op == "div":
            return self.combine(code, term, "mul", code.value(term.args[0], self), self._inverse(code, term.args[1]))
        if term.op == "pow" and term.args[1].kind != "real":
            return self.power(code, term)
        code.function.jump("decline")
        return "0", "1"

    def combine(self, code: Emitter, term: Term, op: str, a: Value, b: Value) -> Value:
        if op == "mul":
            return checked(code, "mul", a[0], b[0]), checked(code, "mul", a[1], b[1])
        left, right = self.crossed(code, a, b)
        if op != "add":
            return code.pick(code.let(f"icmp {'slt' if op == 'min' else 'sgt'} i64 {left}, {right}"), self.kinds, a, b)
        total = checked(code, "add", left, right), checked(code, "mul", a[1], b[1])
        divisor = code.let(f"call i64 @gcd(i64 {total[0]}, i64 {total[1]})")  # long sums would overflow at once
        return tuple([code.let(f"sdiv i64 {part}, {divisor}") for part in total])

    def crossed(self, code: Emitter, a: Value, b: Value) -> tuple[str, str]:
        """The two numerators over a common denominator."""
        return checked(code, "mul", a[0], b[1]), checked(code, "mul", b[0], a[1])

    def _inverse(self, code: Emitter, term: Term) -> Value:
        numerator, denominator = code.value(term, self)
        code.function.only_if(code.let(f"icmp ne i64 {numerator}, 0"))
        flipped = checked(code, "sub", 0, denominator), checked(code, "sub", 0, numerator)
        return code.pick(code.let(f"icmp slt i64 {numerator}, 0"), self.kinds, flipped, (denominator, numerator))

    def power(self, code: Emitter, term: Term) -> Value:
        base, exponent = code.value(term.args[0], self), code.integer(term.args[1])
        code.function.only_if(code.let(f"icmp ult i64 {exponent}, 64"))
        result = code.function.slot(self.kinds, ("1", "1"))
        with code.function.loop("0", exponent):
            result.set(self.combine(code, term, "mul", result.get(), base))
        return result.get()


FRACTIONS = Fractions()

SUPPORT = """
define internal i64 @gcd(i64 %a, i64 %b) {
entry:
  br label %step
step:
  %x = phi i64 [%a, %entry], [%y, %step]
  %y = phi i64 [%b, %entry], [%rest, %step]
  %signed = srem i64 %x, %y
  %rest = call i64 @llvm.abs.i64(i64 %signed, i1 false)
  %done = icmp eq i64 %rest, 0
  br i1 %done, label %end, label %step
end:
  ret i64 %y
}
"""
