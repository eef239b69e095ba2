"""Expressions as Python that a user can paste, and that text as an expression again."""

from __future__ import annotations

import keyword
import re
from fractions import Fraction
from itertools import count

import markov
from closedform.guessing.rewriting import total
from markov import Expr, Model
from markov.extend import Op, as_number, spec_of, walk

_COMPARE, _OR, _AND, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(8)  # how tightly Python binds
_INFIX: dict[Op, tuple[str, int]] = {
    "or": ("|", _OR),
    "and": ("&", _AND),
    "add": ("+", _SUM),
    "mul": ("*", _PRODUCT),
    "div": ("/", _PRODUCT),
    "floordiv": ("//", _PRODUCT),
    "mod": ("%", _PRODUCT),
    "pow": ("**", _POWER),
    "eq": ("==", _COMPARE),
    "ne": ("!=", _COMPARE),
    "lt": ("<", _COMPARE),
    "le": ("<=", _COMPARE),
    "gt": (">", _COMPARE),
    "ge": (">=", _COMPARE),
}
_CALLS = {op: op for op in ("where", "floor", "exp", "log", "sqrt", "factorial", "binomial")}
_CALLS |= {"min": "minimum", "max": "maximum"}
_FUNCTIONS = (*_CALLS.values(), "lookup", "span")
_FOLDS = {"add": "sum", "mul": "product", "or": "any", "and": "all"}


class Unwritable(Exception):
    """The expression has a part with no form in Python here."""


class Source:
    """Writes expressions of one model, and remembers which names they need."""

    def __init__(self, model: Model) -> None:
        spec = spec_of(model)
        self._model, self._taken = model, {*spec.parameters, *spec.variables}
        self._declared: dict[str, str] = {}  # by the name in Python
        self._functions: set[str] = set()
        self._positions: dict[Expr, str] = {}
        self._items: dict[tuple[str, Expr], str] = {}  # by the collection and the index
        self._locals: list[str] = []

    def text(self, expr: Expr, binding: int = _COMPARE) -> str:
        text, strength = self._form(expr)
        return f"({text})" if strength < binding else text

    def read(self, text: str) -> Expr:
        """What the user gets by pasting some of this object's text. It holds no words but identifiers and literals."""
        names = {name: self._model[declared] for name, declared in self._declared.items()}
        names |= {name: getattr(markov, name) for name in self._functions}
        return as_number(eval(text, {"__builtins__": {}, "Fraction": Fraction, **names}))

    def preamble(self, texts: list[str], new: dict[str, str]) -> list[str]:
        """The lines that define the names in some texts. `new` has the code for those that the model lacks."""
        words = set(re.findall(r"\w+", " ".join(texts)))
        lines = ["from fractions import Fraction"] * ("Fraction" in words)
        if functions := sorted(self._functions & words):
            lines.append(f"from markov import {', '.join(functions)}")
        for name, declared in self._declared.items():
            lines += [f"{name} = {new.get(declared) or f'model[{_quoted(declared)}]'}"] * (name in words)
        return lines

    def _form(self, expr: Expr) -> tuple[str, int]:
        op, args = expr.op, expr.args
        if op in _INFIX and args:
            sign, strength = _INFIX[op]
            if op == "div" and all(arg.op == "const" for arg in args):  # Python would make it a float
                return f"Fraction({self._list(args)})", _ATOM
            text = self.text(args[0], strength + (strength in (_COMPARE, _POWER)))
            for arg in args[1:]:
                minus = op == "add" and arg.op == "neg"
                text += f" {'-' if minus else sign} {self.text(arg.args[0] if minus else arg, strength + 1)}"
            return text, strength
        if op in ("neg", "not"):
            return ("-" if op == "neg" else "~") + self.text(args[0], _SIGN), _SIGN
        if op == "const" and not expr.names and isinstance(expr.data, int):
            return str(expr.data), _ATOM if expr.data >= 0 else _SIGN
        return self._atom(expr), _ATOM

    def _atom(self, expr: Expr) -> str:
        args, data = expr.args, expr.data
        match expr.op:
            case "const" if expr.names:
                return _quoted(expr.names[data])
            case "const" if isinstance(data, Fraction):
                return f"Fraction({data.numerator}, {data.denominator})"
            case "parameter":
                return self._name(data.name)
            case "index" if expr in self._positions:
                return self._positions[expr]
            case "load":
                return self._cell(expr)
            case "length":
                return f"{self._row(data.name, args)}.length"
            case "extent":
                return f"{self._name(data[0].name)}{'[0]' if data[1] else ''}.length"
            case "summary":
                return f"{self._name(data[0].name)}.{data[1]}"
            case "item" | "mass":
                return f"{self._name(data.name)}[{self._list(args)}]"
            case "call":
                return f"{self._name(data.name)}({self._list(args)})"
            case "tail" | "between":
                return f"{self._name(data.name)}.{expr.op}({self._list(args)})"
            case "lookup":
                return self._call("lookup", f"[{self._list(args[1:])}], {self.text(args[0])}")
            case "fold" if data[0] in _FOLDS:
                return self._fold(expr)
            case op if op in _CALLS:
                return self._call(_CALLS[op], self._list(args))
        raise Unwritable(expr.op)

    def _fold(self, expr: Expr) -> str:
        (index, _, body), method = expr.args, _FOLDS[expr.data[0]]
        if method == "sum" and body.op == "where" and _is(body.args[1], 1) and _is(body.args[2], 0):
            body, method = body.args[0], "count"
        collection, over = self._range(index, body, expr.data[1])
        is_entry = collection is not None and spec_of(self._model).variables[collection[0]].shape.startswith("sequence")
        name = self._fresh("efgh" if is_entry else "nx" if collection else "k" if _is(index.args[0], 1) else "ij")
        self._locals.append(name)
        self._positions[index] = f"{name}.position" if is_entry else name
        self._items[key := (collection[1] if collection else "", index)] = name
        try:
            text = self.text(body)
        finally:
            self._locals.pop()
            del self._positions[index], self._items[key]
        if collection and (field := re.fullmatch(rf"{name}(?:\.(?!position$)(\w+))?", text)):
            return f"{over}.{method}({_quoted(field[1]) if field[1] else ''})"
        return f"{over}.{method}(lambda {name}: {text})"

    def _range(self, index: Expr, body: Expr, label: str) -> tuple[tuple[str, str] | None, str]:
        """The variable whose items a fold takes, by name and as text, if there is one; and what it ranges over."""
        start, stop = index.args
        users = [part for part in walk(body) if any(arg is index for arg in part.args)]
        cells = [part for part in users if part.op == "load" and part.args[0] is index]
        if stop.op == "length" and _is(start, 0):
            row = self._row(stop.data.name, stop.args)
            return (stop.data.name, row), row
        if cells and _is(start, 0):
            variable = cells[0].data[0]
            row = self._row(variable.name, cells[0].args[1:])
            if variable.shape.startswith("sequence") and label.partition("[")[0] == variable.name:
                ends = [end for end in stop.args if end.op != "length"] if stop.op == "min" else []
                end = ends[0] if len(ends) == 1 else stop
                entry = self._items.get((row, end))
                return (variable.name, row), f"{entry}.before" if entry else f"{row}[: {self.text(end)}]"
            alike = len(cells) == len(users) and all(cell.data[0] is variable for cell in cells)
            if variable.shape == "array" and stop is variable.size and alike:
                return (variable.name, row), row
        return None, self._call("span", self._list((start, total([stop, as_number(-1)]))))

    def _cell(self, expr: Expr) -> str:
        variable, field, _ = expr.data
        row = self._row(variable.name, expr.args[1:])
        if variable.shape == "scalar":
            return row
        if field and (not field.isidentifier() or keyword.iskeyword(field)):
            raise Unwritable(field)
        item = self._items.get((row, expr.args[0])) or f"{row}[{self.text(expr.args[0])}]"
        return f"{item}.{field}" if field else item

    def _row(self, name: str, row: tuple[Expr, ...]) -> str:
        return self._name(name) + "".join(f"[{self.text(position)}]" for position in row)

    def _name(self, declared: str) -> str:
        name = re.sub(r"\W|^(?=\d)", "_", declared, flags=re.ASCII)
        reserved = (*_FUNCTIONS, "Fraction", "model", "formula", "assuming", "fixed")
        while keyword.iskeyword(name) or name in reserved or (name != declared and name in self._taken):
            name += "_"
        while self._declared.setdefault(name, declared) != declared:
            name += "_"
        return name

    def _fresh(self, letters: str) -> str:
        names = (f"{letter}{n if n > 1 else ''}" for n in count(1) for letter in letters)
        return next(name for name in names if name not in self._taken and name not in self._locals)

    def _call(self, function: str, arguments: str) -> str:
        self._functions.add(function)
        return f"{function}({arguments})"

    def _list(self, args: tuple[Expr, ...]) -> str:
        return ", ".join(map(self.text, args))


def _is(expr: Expr, number: int) -> bool:
    return bool(expr.op == "const" and expr.data == number)


def _quoted(text: str) -> str:
    return f'"{text}"' if text.isidentifier() else repr(text)
