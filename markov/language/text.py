"""Expressions, updates and parameter values as people read them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from markov.arithmetic.operators import OPERATORS, Op

if TYPE_CHECKING:
    from markov.language.expressions import Expr
    from markov.language.variables import Update

_ATOM = 9
_SIGNS: dict[Op, tuple[str, int]] = {"or": ("|", 1), "and": ("&", 2), "ne": ("!=", 3), "gt": (">", 3), "ge": (">=", 3)}
_SIGNS |= {op: row.sign for op, row in OPERATORS.items() if row.sign}
_FOLDS = {"add": "sum", "mul": "product", "or": "any", "and": "all", "min": "min", "max": "max"}
_LONGEST = 400  # subexpressions printed; shared ones can make the full text exponentially long


def value_text(value: Any) -> str:
    """A parameter value in the form that the command line reads."""
    if isinstance(value, Mapping):
        return ",".join(f"{point}:{mass}" for point, mass in value.items())
    if isinstance(value, tuple):
        return (";" if isinstance(value[0], tuple) else ",").join(value_text(item) for item in value)
    return str(value).lower() if isinstance(value, bool) else str(value)


def expression_text(expr: Expr) -> str:
    return Printer().text(expr)


def update_text(update: Update) -> str:
    return Printer().update(update)


class Printer:
    """Prints related expressions so that distinct indices and draws get distinct names."""

    def __init__(self) -> None:
        self.labels: dict[Expr, str] = {}
        self._budget = _LONGEST

    def text(self, expr: Expr, binding: int = 0) -> str:
        self._budget -= 1
        if self._budget < 0:
            return "..."
        text, strength = self._form(expr)
        return f"({text})" if strength < binding else text

    def update(self, update: Update) -> str:
        row = () if update.row is None else (update.row,)
        name, action = self._name(update.variable, row), update.action.removesuffix("_each")
        at_end = _is_length(update.position, update.variable, row)
        position = self.text(update.position)
        fields = ", ".join(f"{field}={self.text(value)}" for field, value in update.values.items() if field)
        if action == "insert":
            text = f"{name}.append({fields})" if at_end else f"{name}.insert({position}, {fields})"
        elif action == "remove":
            text = f"{name}.pop({'' if _is_last(update.position, update.variable, row) else position})"
        elif action == "clear":
            text = f"{name}.clear()"
        else:
            sign = "=" if action == "set" else "+="
            text = ", ".join(
                f"{self._cell(update.variable, field, update.position, *row)} {sign} {self.text(value)}"
                for field, value in update.values.items()
            )
        for index in update.over:
            text += f" for {self.text(index)} over {self.text(index.args[0])}..{self._before(index.args[1])}"
        return text if update.condition is None else f"{text} if {self.text(update.condition)}"

    def _form(self, expr: Expr) -> tuple[str, int]:
        op, args, data = expr.op, expr.args, expr.data
        if op in _SIGNS:
            return self._infix(op, args)
        if op == "const":
            text = repr(expr.names[data]) if expr.names else value_text(data)
            return text, _ATOM if text.replace("'", "").isalnum() else 4 if " " in text or "-" in text else 5
        if op in ("require", "attempt"):
            return self._form(args[1])
        if op == "holds":
            return self._form(args[0])
        return self._atom(expr), _ATOM

    def _infix(self, op: Op, args: tuple[Expr, ...]) -> tuple[str, int]:
        if not args:
            return {"or": "false", "and": "true", "add": "0", "mul": "1"}[op], _ATOM
        sign, strength = _SIGNS[op]
        if op in OPERATORS and 2 not in OPERATORS[op].arity:
            return sign + self.text(args[0], strength), strength
        right = 4 if strength < 3 else strength + 1  # Python needs parentheses around comparisons beside & and |
        text = self.text(args[0], right if strength <= 3 or op == "pow" else strength)
        for arg in args[1:_LONGEST]:
            minus = op == "add" and arg.op == "neg"
            text += f" - {self.text(arg.args[0], right)}" if minus else f" {sign} {self.text(arg, right)}"
            if self._budget < 0:
                break
        return text, strength

    def _atom(self, expr: Expr) -> str:
        op, args, data = expr.op, expr.args, expr.data
        match op:
            case "parameter":
                return str(data.name)
            case "name":
                return repr(data)
            case "python":
                return str(getattr(data, "__name__", "function"))
            case "load":
                return self._cell(data[0], data[1], *args)
            case "length":
                return f"{self._name(data, args)}.length"
            case "extent":
                return f"{data[0].name}{'[0]' if data[1] else ''}.length"
            case "summary":
                return f"{data[0].name}.{data[1]}"
            case "law":
                return f"{getattr(data[0], 'name', data[0])}.{data[1]}" + "".join(f"[{self.text(a)}]" for a in args)
            case "unused":
                return f"unused({data.name})"
            case "index":
                return self._label(expr, data)
            case "draw":
                return self._label(expr, f"{data.name}.draw")
            case "present":
                return self.text(args[0], _ATOM)
            case "item" | "mass":
                return data.name + "".join(f"[{self.text(arg)}]" for arg in args)  # type: ignore[no-any-return]
            case "call":
                return f"{data.name}({self._list(args)})"
            case "tail" | "between" | "total":
                return f"{data.name}.{op}({self._list(args)})"
            case "expect":
                return f"expect({self.text(args[1])})"
            case "fold":
                return self._fold(expr)
            case "lookup":
                return f"[{self._list(args[1:])}][{self.text(args[0])}]"
            case "mean" if args[0].op == "holds":
                return f"probability({self.text(args[0])})"
            case "seen":
                return f"{self.text(args[0])} as seen by {', '.join(map(repr, data))}"
            case "throughput":
                weight = self.text(args[0])
                return f"throughput({', '.join(map(repr, data))}{'' if weight == '1' else f', weight={weight}'})"
        return f"{op}({self._list(args)})"

    def _fold(self, expr: Expr) -> str:
        (index, _, body), (op, label) = expr.args, expr.data
        start, stop = index.args
        whole = start.op == "const" and start.data == 0 and stop.op not in ("min", "add")
        cell = _cell_at(body, index, label.partition("[")[0])
        if cell is not None:  # the indices in its row may have other names here than in the label
            label = self._name(cell.data[0], cell.args[1:])
        if whole and body is cell:
            return f"{label}.{_FOLDS[op]}({repr(body.data[1]) if body.data[1] else ''})"
        if ".." in label:  # a span, whose ends may mention indices that have other names here
            over = f"{self.text(start)}..{self._before(stop)}"
        else:
            over = label if whole else f"{label}[{self.text(start)}:{self.text(stop)}]"
        name = self.text(index)
        return f"{_FOLDS[op]}({self.text(body)} for {name} over {over})"

    def _before(self, stop: Expr) -> str:
        """The last number of a span, whose stop is that plus 1."""
        if stop.op == "const":
            return value_text(stop.data - 1)
        if stop.op == "add" and stop.args[-1].op == "const" and stop.args[-1].data == 1:
            return self._infix(stop.op, stop.args[:-1])[0]
        return self.text(stop - 1)

    def _name(self, variable: Any, row: tuple[Expr, ...]) -> str:
        return str(variable.name) + "".join(f"[{self.text(position)}]" for position in row)

    def _cell(self, variable: Any, field: str, position: Expr, *row: Expr) -> str:
        name = self._name(variable, row)
        if variable.shape == "scalar":
            return name
        item = f"{name}.last" if _is_last(position, variable, row) else f"{name}[{self.text(position)}]"
        return f"{item}.{field}" if field else item

    def _label(self, expr: Expr, name: str) -> str:
        if expr not in self.labels:
            taken = set(self.labels.values())
            self.labels[expr] = next(label for n in range(1, len(taken) + 2) if (label := _nth(name, n)) not in taken)
        return self.labels[expr]

    def _list(self, args: tuple[Expr, ...]) -> str:
        return ", ".join(self.text(arg) for arg in args[:_LONGEST] if self._budget >= 0)


def _nth(name: str, n: int) -> str:
    return name if n == 1 else f"{name}{n}"


def _cell_at(body: Expr, index: Expr, name: str) -> Expr | None:
    """A cell of the named variable that `body` reads at `index`."""
    pending, budget = [body], _LONGEST
    while pending and (budget := budget - 1):
        part = pending.pop()
        if part.op == "load" and part.args[0] is index and part.data[0].name == name:
            return part
        pending += part.args
    return None


def _is_length(expr: Expr, variable: Any, row: tuple[Expr, ...]) -> bool:
    return expr.op == "length" and expr.data is variable and all(a is b for a, b in zip(expr.args, row, strict=True))


def _is_last(position: Expr, variable: Any, row: tuple[Expr, ...]) -> bool:
    if position.op != "add" or len(position.args) != 2:
        return False
    length, back = position.args
    return (
        _is_length(length, variable, row) and back.op == "neg" and back.args[0].op == "const" and back.args[0].data == 1
    )
