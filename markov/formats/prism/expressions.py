"""PRISM's expressions, type-checked and turned into ours."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

from markov.arithmetic.operators import Op
from markov.arithmetic.values import exact_number
from markov.errors import InputError, LimitError
from markov.formats.prism.lexer import FUNCTIONS
from markov.formats.prism.source import Node, Source
from markov.language.expressions import Expr, Typed

MAX_NESTING = 10_000
PARAMETER_KINDS = {"int": "integer", "double": "number", "bool": "boolean"}

_CASES = 64  # of a long chain of conditionals that are tried one after another
_SIGNS: dict[str, Op] = {"+": "add", "*": "mul", "neg": "neg", "&": "and", "|": "or", "!": "not", "<=>": "eq"}
_COMPARISONS: dict[str, Op] = {"=": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
_ARITY = {"floor": 1, "ceil": 1, "round": 1, "pow": 2, "mod": 2, "log": 2}
_WORDING = {"bool": "a Boolean", "int": "an integer", "double": "a double"}


class Maker:
    """Makes expressions. Equal ones are one object, so what a generated file repeats is grounded once."""

    def __init__(self) -> None:
        self._known: dict[tuple[Any, ...], Expr] = {}
        self.literals: dict[str, Typed] = {"true": (self.const(True), "bool"), "false": (self.const(False), "bool")}
        self.zero, self.one, self.true = self.const(0), self.const(1), self.const(True)
        self._neutral = {"add": self.zero, "mul": self.one, "and": self.true, "or": self.const(False)}
        self.depth = 0

    def __call__(self, op: Op, *args: Expr) -> Expr:
        key = (op, *map(id, args))
        if (expr := self._known.get(key)) is None:
            expr = self._known[key] = Expr(op, *args)
        return expr

    def const(self, value: Any) -> Expr:
        key = (type(value), value)
        if (expr := self._known.get(key)) is None:
            expr = self._known[key] = Expr("const", data=value)
        return expr

    def join(self, op: Op, parts: list[Expr]) -> Expr:
        """A sum, product or connective of any number of parts."""
        neutral = self._neutral[op]
        parts = [part for part in parts if part is not neutral]
        return self(op, *parts) if len(parts) > 1 else parts[0] if parts else neutral

    def cases(self, cases: list[tuple[Expr, Expr]], default: Expr) -> Expr:
        """The value beside the first condition that holds. A long chain becomes a shallow tree."""
        while len(cases) > 4 * _CASES:
            blocks = [cases[start : start + _CASES] for start in range(0, len(cases), _CASES)]
            cases = [
                (self.join("or", [test for test, _ in block]), self.cases(block[:-1], block[-1][1])) for block in blocks
            ]
        for test, value in reversed(cases):
            default = self("where", test, value, default)
        return default


def require(condition: Expr, value: Expr, message: str) -> Expr:
    return Expr("require", condition, value, data=message)


class Translator:
    """`resolve` gives the meaning of a name, and of whatever only properties have."""

    def __init__(
        self, source: Source, make: Maker, resolve: Callable[[Node], Typed], renaming: Mapping[str, str] | None = None
    ) -> None:
        self.source, self.make, self._resolve, self._renaming = source, make, resolve, renaming or {}

    def typed(self, node: Node) -> Typed:
        op, make = node.op, self.make
        if op == "LITERAL":
            return make.literals.get(node.value) or self._literal(node)
        if (method := _METHODS.get(op)) is None:
            return self._resolve(node)
        return self.nested(method, node)

    def nested(self, method: Callable[[Any, Node], Typed], node: Node) -> Typed:
        self.make.depth += 1
        if self.make.depth > MAX_NESTING:
            message = f"this expression nests over {MAX_NESTING:,} levels deep; write it flatter."
            raise self.source.error(node.at, message, LimitError)
        result = method(self, node)
        self.make.depth -= 1
        return result

    def expect(self, node: Node, wanted: str, what: str) -> Expr:
        """An expression of one type. An integer serves as a double."""
        expr, kind = self.typed(node)
        if kind != wanted and (kind, wanted) != ("int", "double"):
            raise self.mismatch(node, kind, wanted, what)
        return expr

    def mismatch(self, node: Node, kind: str, wanted: str, what: str) -> Exception:
        needed = "a number" if wanted == "double" else _WORDING[wanted]
        remedy = "round it with floor(...)" if (kind, wanted) == ("double", "int") else "correct it"
        return self.source.error(node.at, f"type error: {what} must be {needed}, but is {_WORDING[kind]}; {remedy}.")

    def _literal(self, node: Node) -> Typed:
        try:
            short = len(node.value) < 20 and node.value.isdigit()
            value = int(node.value) if short else exact_number(node.value, "a number")
        except (InputError, ValueError):
            raise self.source.error(node.at, "this number has too many digits, or too large an exponent.") from None
        typed = self.make.literals[node.value] = self.make.const(value), "int" if node.value.isdigit() else "double"
        return typed

    def _numbers(self, nodes: list[Node], sign: str) -> tuple[list[Expr], str]:
        exprs, widest = [], "int"
        for node in nodes:
            expr, kind = self.typed(node)
            if kind == "bool":
                raise self.mismatch(node, kind, "double", f"an operand of {sign}")
            exprs.append(expr)
            widest = kind if kind == "double" else widest
        return exprs, widest

    def _arithmetic(self, node: Node) -> Typed:
        args, kind = self._numbers(node.args, "-" if node.op == "neg" else node.op)
        if node.op == "neg" and args[0].op == "const":
            return self.make.const(-args[0].data), kind
        return self.make(_SIGNS[node.op], *args), kind

    def _division(self, node: Node) -> Typed:
        (a, b), _ = self._numbers(node.args, "/")
        if a.op == b.op == "const" and b.data:
            return self.make.const(exact_number(Fraction(a.data) / b.data)), "double"
        return self.make("div", a, b), "double"

    def _logic(self, node: Node) -> Typed:
        make, what = self.make, f"an operand of {node.op}"
        args = [self.expect(arg, "bool", what) for arg in node.args]
        if node.op == "=>":
            return make("or", make("not", args[0]), args[1]), "bool"
        return make(_SIGNS[node.op], *args), "bool"

    def _comparison(self, node: Node) -> Typed:
        (a, first), (b, second) = self.typed(node.args[0]), self.typed(node.args[1])
        op = _COMPARISONS[node.op]
        if "bool" in (first, second) and (first != second or op not in ("eq", "ne")):
            raise self.mismatch(node.args[first != "bool"], "bool", "double", f"this operand of {node.op}")
        if a.names or b.names:
            raise self.source.error(node.at, 'compare a named value with = or != and a name, as in mode="idle".')
        return self._compare(op, a, b), "bool"

    def _compare(self, op: Op, a: Expr, b: Expr) -> Expr:
        """As in floating point, x/0 lies beyond every number, and 0/0 differs from all and is in no order."""
        make = self.make
        if "div" not in (a.op, b.op) or _may_be_infinite(a) == _may_be_infinite(b):
            return make(op, a, b)
        top, bottom = (a if _may_be_infinite(a) else b).args
        signs = (top, make.zero) if _may_be_infinite(a) else (make.zero, top)
        beyond = make.const(op == "ne") if op in ("eq", "ne") else make("lt" if op in ("lt", "le") else "gt", *signs)
        return make("where", make("nonzero", bottom), make(op, a, b), beyond)

    def _conditional(self, node: Node) -> Typed:
        cases, kinds = [], []
        for position in range(len(node.args) - 1, 0, -2):
            test = self.expect(node.args[position], "bool", "the condition before ?")
            value, kind = self.typed(node.args[position - 1])
            cases.append((test, value))
            kinds.append(kind)
        default, kind = self.typed(node.args[0])
        if len({other == "bool" for other in (kind, *kinds)}) > 1:
            raise self.source.error(node.at, "type error: the results of ? : must be all numbers or all Booleans.")
        return self.make.cases(cases, default), "double" if "double" in kinds else kind

    def _power(self, node: Node) -> Typed:
        make, ((base, exponent), kind) = self.make, self._numbers(node.args[-2:], "a power")
        if kind == "int" and not (exponent.op == "const" and exponent.data >= 0):
            message = f"an integer has a negative power ({self._line(node)}); write the base as a double, as in 2.0"
            exponent = require(make("ge", exponent, make.zero), make("max", exponent, make.zero), message)
        return make("pow", base, exponent), kind

    def _call(self, node: Node) -> Typed:
        make, name, nodes = self.make, node.value, node.args
        if name == "func":
            if nodes[0].op != "NAME" or nodes[0].value not in FUNCTIONS[:-1]:
                raise self.source.error(nodes[0].at, f"func(...) starts with one of: {', '.join(FUNCTIONS[:-1])}.")
            name, nodes = nodes[0].value, nodes[1:]
        name = self._renaming[name] if self._renaming.get(name) in FUNCTIONS[:-1] else name
        if len(nodes) != _ARITY.get(name, max(len(nodes), 1)):
            count = {1: "one argument", 2: "two arguments", None: "one or more arguments"}[_ARITY.get(name)]
            raise self.source.error(node.at, f"{name} takes {count}, not {len(nodes)}.")
        if name == "pow":
            return self._power(node)
        if name == "mod":
            i, n = [self.expect(arg, "int", "an argument of mod") for arg in nodes]
            if not (n.op == "const" and n.data > 0):
                n = require(make("gt", n, make.zero), n, f"mod needs a positive divisor ({self._line(node)})")
            return make("mod", i, n), "int"
        args, kind = self._numbers(nodes, name)
        if name in ("min", "max"):
            return self._extreme(name, args), kind
        if name == "log":
            return make("log", *args), "double"
        if name == "ceil":
            return make("neg", make("floor", make("neg", args[0]))), "int"
        return make("floor", args[0] if name == "floor" else make("add", args[0], make.const(Fraction(1, 2)))), "int"

    def _extreme(self, name: str, args: list[Expr]) -> Expr:
        """min(1, x/0) is 1 for a positive x."""
        make, finite = self.make, [arg for arg in args if not _may_be_infinite(arg)]
        for position, arg in enumerate(args):
            if finite and _may_be_infinite(arg):
                top, bottom = arg.args
                loses = make(
                    "and", make("eq", bottom, make.zero), make("gt" if name == "min" else "lt", top, make.zero)
                )
                args[position] = make("where", loses, finite[0], arg)
        return make("min" if name == "min" else "max", *args) if len(args) > 1 else args[0]

    def _line(self, node: Node) -> str:
        return self.source.place(node.at)


def _may_be_infinite(expr: Expr) -> bool:
    return expr.op == "div" and not (expr.args[1].op == "const" and expr.args[1].data)


_METHODS: dict[str, Callable[[Translator, Node], Typed]] = {
    **dict.fromkeys(["+", "*", "neg"], Translator._arithmetic),
    **dict.fromkeys(["&", "|", "!", "=>", "<=>"], Translator._logic),
    **dict.fromkeys(_COMPARISONS, Translator._comparison),
    "/": Translator._division,
    "^": Translator._power,
    "?": Translator._conditional,
    "call": Translator._call,
}
