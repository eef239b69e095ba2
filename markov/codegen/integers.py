"""Machine integers and truth values (0 or 1). Operations are checked for overflow unless their range rules it out."""

from markov.arithmetic.values import Exact
from markov.codegen.emitter import Emitter
from markov.codegen.fractions import FRACTIONS, checked
from markov.codegen.ir import Value
from markov.codegen.reals import REALS
from markov.ground.terms import Term

_UNFIT = str(-(2**63))
_RELATIONS = {"eq": ("eq", "oeq"), "lt": ("slt", "olt"), "le": ("sle", "ole"), "nonzero": ("ne", "one")}
_BRANCHLESS = 40  # below this size, computing both sides costs less than a mispredicted branch


class Integers:
    kinds: tuple[str, ...] = ("i64",)

    def constant(self, value: Exact) -> Value:
        return (str(int(value)) if abs(value) < 2**63 else _UNFIT,)

    def admit(self, code: Emitter, value: Value) -> Value:
        if value[0] == _UNFIT or value[0].startswith("%"):
            code.function.only_if(code.let(f"icmp ne i64 {value[0]}, {_UNFIT}"))
        return value

    def convert(self, code: Emitter, term: Term) -> Value | None:
        return (code.indices[term],) if term.op == "index" else None

    def combine(self, code: Emitter, term: Term, op: str, a: Value, b: Value) -> Value:
        if op in ("min", "max"):
            return (code.let(f"call i64 @llvm.s{op}.i64(i64 {a[0]}, i64 {b[0]})"),)
        return (code.let(f"{op} i64 {a[0]}, {b[0]}") if term.narrow else checked(code, op, a[0], b[0]),)

    def operate(self, code: Emitter, term: Term) -> Value:
        op, args = term.op, term.args
        if op in _RELATIONS:
            flag = self._compare(code, term)
            code.flags[value := code.let(f"zext i1 {flag} to i64")] = flag
            return (value,)
        if op in ("and", "or"):
            return self._connect(code, term)
        if op == "floor":
            return self._floor(code, args[0])
        if op == "pow":
            return FRACTIONS.power(code, term)[:1]
        first = code.integer(args[0])
        if op == "load":
            return (code.read(term.data, first),)
        if op == "not":
            return (code.let(f"xor i64 {first}, 1"),)
        if op == "neg":
            return (code.let(f"sub i64 0, {first}") if term.narrow else checked(code, "sub", 0, first),)
        if op not in ("floordiv", "mod"):
            code.function.jump("decline")
            return (first,)
        quotient, rest = _divide(code, first, code.integer(args[1]))
        return (quotient if op == "floordiv" else rest,)

    def _connect(self, code: Emitter, term: Term) -> Value:
        if term.safe and term.size < _BRANCHLESS and not code.module.large:
            result = code.integer(term.args[0])
            for arg in term.args[1:]:
                result = code.let(f"{term.op} i64 {result}, {code.integer(arg)}")
            return (result,)
        neutral = int(term.op == "and")
        outcome = code.function.slot(self.kinds, (str(1 - neutral),))
        with code.function.scope() as end:
            for arg in term.args:
                code.function.only_if(code.truth(arg), end, expected=bool(neutral))
            outcome.set((str(neutral),))
        return outcome.get()

    def _compare(self, code: Emitter, term: Term) -> str:
        whole, real = _RELATIONS[term.op]
        left, right = term.args[0], term.args[1] if len(term.args) == 2 else None
        if all(arg.kind != "real" for arg in term.args):
            return code.let(f"icmp {whole} i64 {code.integer(left)}, {code.integer(right) if right else 0}")
        gap = code.value(left, REALS)
        if right is not None:
            gap = REALS.combine(code, term, "add", gap, REALS.negate(code, code.value(right, REALS)))
        sign, trusted = REALS.sign(code, gap)
        result = code.function.slot(["i1"], (code.let(f"fcmp {real} double {sign}, 0.0"),))
        with code.function.when(code.let(f"xor i1 {trusted}, true")):
            a, b = FRACTIONS.crossed(
                code, code.value(left, FRACTIONS), code.value(right, FRACTIONS) if right else ("0", "1")
            )
            result.set((code.let(f"icmp {whole} i64 {a}, {b}"),))
        return result.get()[0]

    def _floor(self, code: Emitter, term: Term) -> Value:
        whole, trusted = REALS.floor(code, code.value(term, REALS))
        result = code.function.slot(self.kinds, (whole,))
        with code.function.when(code.let(f"xor i1 {trusted}, true")):
            result.set(_divide(code, *code.value(term, FRACTIONS))[:1])
        return result.get()


def _divide(code: Emitter, a: str, b: str) -> tuple[str, str]:
    """Quotient and remainder as Python has them: rounded down."""
    code.function.only_if(
        code.let(f"and i1 {code.let(f'icmp ne i64 {b}, 0')}, {code.let(f'icmp ne i64 {a}, {_UNFIT}')}")
    )
    quotient, rest = code.let(f"sdiv i64 {a}, {b}"), code.let(f"srem i64 {a}, {b}")
    opposed = code.let(f"icmp slt i64 {code.let(f'xor i64 {rest}, {b}')}, 0")
    adjust = code.let(f"and i1 {opposed}, {code.let(f'icmp ne i64 {rest}, 0')}")
    lowered = code.let(f"sub i64 {quotient}, 1"), code.let(f"add i64 {rest}, {b}")
    quotient, rest = code.pick(adjust, ("i64", "i64"), lowered, (quotient, rest))
    return quotient, rest


INTEGERS = Integers()
