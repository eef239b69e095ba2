"""Terms as text and as LaTeX."""

from __future__ import annotations

import ast
import re
from fractions import Fraction

from closedform.proving import terms as t
from closedform.proving.terms import Term

_OR, _AND, _TEST, _SUM, _PRODUCT, _ATOM = range(6)
_LETTERS = "ijklmnpq"
_ESCAPES = {char: f"\\{char}" for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def text(term: Term) -> str:
    return _Text().of(term)


def latex(term: Term) -> str:
    return _Latex().of(term)


def escaped(words: str) -> str:
    """Text that LaTeX prints as it stands."""
    return "".join(_ESCAPES.get(char, char) for char in re.sub(r"\s", " ", words))


class _Text:
    signs = {"le": "<=", "lt": "<", "eq": "=", "ne": "!=", "and": "and", "or": "or", "mul": " * "}  # noqa: RUF012

    def of(self, term: Term, least: int = _OR) -> str:
        written, strength = self._form(term)
        return written if strength >= least else self.bracket(written)

    def bracket(self, inner: str) -> str:
        return f"({inner})"

    def word(self, name: str) -> str:
        return name

    def subscript(self, number: int) -> str:
        return str(number)

    def quotient(self, above: list[str], below: list[str]) -> str:
        under = self.signs["mul"].join(below)
        return f"{self.signs['mul'].join(above)} / {under if len(below) == 1 else self.bracket(under)}"

    def raised(self, base: Term, exponent: Term) -> str:
        return f"{self.of(base, _ATOM)}^{self.of(exponent, _ATOM)}"

    def fold(self, op: str, index: str, low: Term, last: Term, body: str) -> str:
        name = {"sum": "sum", "prod": "product", "all": "all"}[op]
        return f"{name}({body} for {index} = {self.of(low)} .. {self.of(last)})"

    def _form(self, term: Term) -> tuple[str, int]:
        op, args = term.op, term.args
        if op == "truth":
            return self.word(str(term.data).lower()), _ATOM
        if op == "const":
            return str(term.data), _SUM if term.data < 0 else _ATOM if term.sort == "int" else _PRODUCT
        if op in ("var", "app"):
            return self._named(term), _ATOM
        if op == "add":
            return self._sum(term)
        if op in ("mul", "inv"):
            return self._product(Fraction(1), term), _PRODUCT
        if op == "pow":
            return self.raised(*args), _PRODUCT
        if op in ("and", "or"):
            return f" {self.signs[op]} ".join(self.of(arg, _TEST) for arg in args), _AND if op == "and" else _OR
        if op in ("le", "eq") or (op == "not" and args[0].op in ("le", "eq")):
            return self._test(term), _TEST
        if op in t.FOLDS:
            return self._fold(op, args[0], args[1], args[2]), _ATOM
        if op in ("psum", "pprod"):
            return self._prefix(term), _ATOM
        if op in ("ite", "pick") and args[1:] in ((t.ONE, t.ZERO), (t.ZERO, t.ONE)):
            return f"[{self.of(args[0] if args[1] is t.ONE else t.negation(args[0]))}]", _ATOM
        if op in ("ite", "pick") and t.is_minimum(term):
            op, args = "min", args[1:]
        elif op in ("ite", "pick") and t.is_minimum(t.ite(args[0], args[2], args[1])):
            op, args = "max", args[1:]
        return self.word({"ite": "where", "pick": "where"}.get(op, op)) + self.bracket(self._list(args)), _ATOM

    def _list(self, args: tuple[Term, ...]) -> str:
        return ", ".join(map(self.of, args))

    def _named(self, term: Term) -> str:
        role, name = term.data
        if role == "state":
            store, field = ast.literal_eval(name)
            cell = field is not None and term.args
            places = "".join(f"[{self.of(arg)}]" for arg in term.args[::-1]) if cell or term.args else ""
            return self.word(store) + places + ("" if field == "" else f".{self.word(field or 'length')}")
        if role in ("bound", "index", "scratch"):
            return _LETTERS[(name - (role == "bound")) % len(_LETTERS)]
        if role == "table":
            return f"{self.word(name)}[{self._list(term.args)}]"
        if role == "short":
            return self.word(name[0]) + self.subscript(name[1])
        if role == "rising":
            return self.word(f"{name} never falls")
        if role == "local":
            return self.word(name[0])
        suffix = {"extent": "length"}.get(role, role)
        label = self.word(name) + ("" if role in ("parameter", "function", "constant") else f".{self.word(suffix)}")
        return label + self.bracket(self._list(term.args)) if term.args else label

    def _sum(self, term: Term) -> tuple[str, int]:
        parts, constant = t.linear(term)
        items = sorted([*parts.items(), *([(t.ONE, constant)] if constant else [])], key=lambda item: item[1] < 0)
        written = "".join(f" {'-' if c < 0 else '+'} {self._product(abs(Fraction(c)), part)}" for part, c in items)
        positive = items[0][1] > 0
        return written[3:] if positive else f"-{written[3:]}", _PRODUCT if positive and len(items) == 1 else _SUM

    def _product(self, number: Fraction, term: Term) -> str:
        factors = term.args if term.op == "mul" else () if term is t.ONE else (term,)
        sides = [[str(n)] * (n != 1) for n in (number.numerator, number.denominator)]
        for factor in sorted(dict.fromkeys(factors), key=lambda factor: (factor.height, len(factor.kinds))):
            base, count = factor.args[0] if factor.op == "inv" else factor, factors.count(factor)
            written = self.of(base, _PRODUCT if base.op == "pow" else _ATOM)
            sides[factor.op == "inv"].append(written if count == 1 else self.raised(base, t.const(count)))
        above = sides[0] or ["1"]
        return self.quotient(above, sides[1]) if sides[1] else self.signs["mul"].join(above)

    def _test(self, term: Term) -> str:
        denied = term.op == "not"
        inner = term.args[0] if denied else term
        parts, constant = t.linear(inner.args[0])
        sign = "ne" if denied and inner.op == "eq" else inner.op
        if denied and inner.op == "le":
            parts, constant, sign = {part: -c for part, c in parts.items()}, -constant, "lt"
        if inner.op == "le" and inner.args[0].sort == "int" and len(parts) > 1:
            constant, sign = {(1, "le"): (0, "lt"), (-1, "lt"): (0, "le")}.get((int(constant), sign), (constant, sign))
        elif inner.op == "le" and inner.args[0].sort == "int" and (constant, sign) == (-1, "lt") and denied:
            constant, sign = 0, "le"
        left = t.combination({part: c for part, c in parts.items() if c > 0})
        right = t.combination({part: -c for part, c in parts.items() if c < 0})
        if right is t.ZERO or (left is not t.ZERO and constant < 0):
            return f"{self.of(left)} {self.signs[sign]} {self.of(right - constant)}"
        return f"{self.of(left + constant)} {self.signs[sign]} {self.of(right)}"

    def _fold(self, op: str, low: Term, stop: Term, function: Term) -> str:
        index = t.bound(function.data)
        if op == "prod" and function.args[0] is index and low is t.ONE:
            return f"{self.of(stop - 1, _ATOM)}!"
        return self.fold(op, self.of(index), low, stop - 1, self.of(function.args[0]))

    def _prefix(self, term: Term) -> str:
        function, stop = term.args
        if term.op == "psum":
            return self._fold("sum", t.ZERO, stop, function)
        return self._fold("prod", t.ONE if t.at(function, t.ZERO) is t.ZERO else t.ZERO, stop, function)


class _Latex(_Text):
    signs = {"le": r"\le", "lt": "<", "eq": "=", "ne": r"\ne", "and": r"\wedge", "or": r"\vee", "mul": r" \cdot "}  # noqa: RUF012

    def bracket(self, inner: str) -> str:
        return rf"\bigl({inner}\bigr)"

    def word(self, name: str) -> str:
        return name if len(name) == 1 and name.isascii() and name.isalpha() else rf"\textit{{{escaped(name)}}}"

    def subscript(self, number: int) -> str:
        return f"_{{{number}}}"

    def quotient(self, above: list[str], below: list[str]) -> str:
        return rf"\frac{{{self.signs['mul'].join(above)}}}{{{self.signs['mul'].join(below)}}}"

    def raised(self, base: Term, exponent: Term) -> str:
        return f"{{{self.of(base, _ATOM)}}}^{{{self.of(exponent)}}}"

    def fold(self, op: str, index: str, low: Term, last: Term, body: str) -> str:
        sign = {"sum": r"\sum", "prod": r"\prod", "all": r"\bigwedge"}[op]
        return self.bracket(f"{sign}_{{{index}={self.of(low)}}}^{{{self.of(last)}}} {self.bracket(body)}")
