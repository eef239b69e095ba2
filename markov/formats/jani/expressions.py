"""JANI's expressions as the trees of the PRISM language, which has the same types and nearly the same operators."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from markov.arithmetic.values import exact_number
from markov.errors import LimitError, unknown
from markov.formats.jani.document import Decimal, Document, Json
from markov.formats.prism.source import Node

_MOST_NODES = 5_000_000  # once functions are written out
_FLAT = {"\N{LOGICAL OR}": "|", "\N{LOGICAL AND}": "&", "+": "+", "*": "*"}
_BINARY = {"⇒": "=>", "=": "=", "≠": "!=", "<": "<", "≤": "<=", ">": ">", "≥": ">=", "/": "/", "pow": "^"}
_CALLS = {"%": "mod", "log": "log", "min": "min", "max": "max"}
_LACKING = {
    **dict.fromkeys(["aa", "av", "ac"], "arrays are"),
    **dict.fromkeys(["da", "dv", "oa", "ov", "empty"], "datatypes are"),
    "nondet": "nondeterministic selection is",
    "der": "derivatives are",
}


@dataclass(frozen=True)
class Scope:
    """What names mean in one part of a model."""

    at: int
    names: Mapping[str, str] = field(default_factory=dict)  # an automaton's variables, as the whole model calls them
    functions: Mapping[str, Json] = field(default_factory=dict)
    arguments: Mapping[str, tuple[Any, Scope]] = field(default_factory=dict)
    calls: tuple[str, ...] = ()  # the functions that are being written out
    other: Callable[[Json, Scope], Node | None] | None = None  # reads the operators that only properties have


class Trees:
    def __init__(self, document: Document) -> None:
        self._document, self._count = document, 0

    def field(self, owner: Json, key: str, scope: Scope) -> Node:
        return self.of(self._document.need(owner, key, scope.at), scope)

    def of(self, given: Any, scope: Scope) -> Node:
        document, at = self._document, scope.at
        self._count += 1
        if self._count > _MOST_NODES:
            raise document.error(at, f"the expressions have over {_MOST_NODES:,} parts; simplify them.", LimitError)
        if isinstance(given, int | Decimal):
            return _literal(given, at)
        if isinstance(given, str):
            if given in scope.arguments:
                return self.of(*scope.arguments[given])
            return Node("NAME", [], at, scope.names.get(given, given))
        if not isinstance(given, dict):
            raise document.error(at, f"{str(given)[:40]} is not an expression; correct it.")
        if "distribution" in given:
            raise document.lacks(at, "sampling from a distribution is")
        if "constant" in given:
            raise document.lacks(at, f"the irrational constant {given['constant']} is")
        return self._operation(document.get(given, "op", str, at), given, scope)

    def _operation(self, op: str, given: Json, scope: Scope) -> Node:
        at = scope.at

        def parts(*keys: str) -> list[Node]:
            return [self.field(given, key, scope) for key in keys]

        if op in _FLAT:
            sides = parts("left", "right")
            return Node(_FLAT[op], [arg for s in sides for arg in (s.args if s.op == _FLAT[op] else [s])], at)
        if op in _BINARY:
            return Node(_BINARY[op], parts("left", "right"), at)
        if op in _CALLS:
            return Node("call", parts("left", "right"), at, _CALLS[op])
        if op == "-":
            return Node("+", [*parts("left"), Node("neg", parts("right"), at)], at)
        if op == "ite":
            return Node("?", parts("else", "then", "if"), at)
        if op == "¬":
            return Node("!", parts("exp"), at)
        if op in ("floor", "ceil"):
            return Node("call", parts("exp"), at, op)
        if op in ("abs", "sgn", "trc"):
            return _by_sign(op, *parts("exp", "exp", "exp"))
        if op == "call":
            return self._call(given, scope)
        if scope.other and (node := scope.other(given, scope)):
            return node
        raise self._document.lacks(at, _LACKING.get(op, f"the operator {op[:40]!r} is"))

    def _call(self, given: Json, scope: Scope) -> Node:
        document, at = self._document, scope.at
        name, values = document.get(given, "function", str, at), document.get(given, "args", list, at)
        if name not in scope.functions:
            raise document.error(at, unknown("function", name, scope.functions))
        if name in scope.calls:
            raise document.lacks(at, f"recursive functions, such as {name!r}, are")
        parameters = document.named(scope.functions[name], "parameters", at)
        if len(values) != len(parameters):
            raise document.error(at, f"{name} takes {len(parameters)} arguments, not {len(values)}.")
        arguments = {key: (value, scope) for key, value in zip(parameters, values, strict=True)}
        return self.field(
            scope.functions[name], "body", replace(scope, arguments=arguments, calls=(*scope.calls, name))
        )


def _literal(number: int | Decimal, at: int) -> Node:
    text = str(number).lower()
    if text.startswith("-"):
        return Node("neg", [_literal(type(number)(text[1:]), at)], at)
    if isinstance(number, Decimal) and len(text) > 16 and repr(float(text)) == text:  # a double, printed in full
        text = str(exact_number(float(text)))
    return Node("LITERAL", [], at, text)


def _by_sign(op: str, x: Node, positive: Node, negative: Node) -> Node:
    at, zero = x.at, _literal(0, x.at)
    if op == "abs":
        negative = Node("neg", [negative], at)
    elif op == "trc":
        positive, negative = Node("call", [positive], at, "floor"), Node("call", [negative], at, "ceil")
    else:
        positive, negative = Node("?", [zero, _literal(1, at), Node(">", [positive, zero], at)], at), _literal(-1, at)
    return Node("?", [positive, negative, Node("<", [x, zero], at)], at)
