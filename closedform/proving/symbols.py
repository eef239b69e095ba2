"""Parameters as terms: a symbol for each that is left free, and numbers for each that is fixed."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

from closedform.proving import terms as t
from closedform.proving.lemmas import support
from closedform.proving.terms import ZERO, Term, Unsupported
from markov import Expr
from markov.extend import ModelSpec, Parameter, Tabulated, walk

_KINDS = ("number", "integer", "boolean", "choice", "list", "matrix", "pmf", "function")
_POSITIONAL = ("index", "load", "length", "item", "call", "tail", "mass", "between", "factorial", "binomial", "mod")
_COMPARING = ("lt", "le", "gt", "ge", "eq", "ne", "min", "max")
_COUNTS = ("load", "length", "index", "draw")


class Symbols:
    """`values` has one value for each parameter; those in `fixed` keep it. `whole` names those that are counts."""

    def __init__(self, spec: ModelSpec, values: Mapping[str, Any], fixed: Collection[str], claims: Iterable[Expr]):
        self.spec, self.values, self.fixed = spec, values, frozenset(fixed)
        for name, parameter in spec.parameters.items():
            if parameter.kind not in _KINDS:
                raise Unsupported(f"parameter {name!r} is a {parameter.kind}")
            if parameter.kind not in ("choice", "function") and not _is_rational(values[name]):
                raise Unsupported(f"parameter {name!r} is not made of plain numbers")
        self.whole = {name for name, p in spec.parameters.items() if p.kind in ("integer", "boolean", "choice")}
        self._find_counts(claims)

    @property
    def free(self) -> list[Parameter]:
        return [parameter for name, parameter in self.spec.parameters.items() if name not in self.fixed]

    def number(self, parameter: Parameter) -> Term:
        if self._is_free(parameter):
            return t.var("parameter", parameter.name, self._sort(parameter))
        return t.const(self.plain(parameter, self.values[parameter.name]))

    def extent(self, parameter: Parameter, of_row: bool = False) -> Term:
        if self._is_free(parameter):
            return t.var("columns" if of_row else "extent", parameter.name)
        items = self.values[parameter.name]
        return t.const(len(items[0] if of_row else items))

    def item(self, parameter: Parameter, *place: Term) -> Term:
        if self._is_free(parameter):
            return t.app("table", parameter.name, self._sort(parameter), *place)
        return _entry(self.values[parameter.name], place)

    def call(self, parameter: Parameter, *args: Term) -> Term:
        return t.app("function", parameter.name, "real", *args)

    def written(self, call: Expr) -> Expr | None:
        """What a call stands for, if its function is fixed."""
        if self._is_free(call.data):
            return None
        if isinstance(function := self.values[call.data.name], Tabulated) or function.arity != len(call.args):
            raise Unsupported(f"the function {call.data.name!r} is no expression; leave it free")
        return function.at(*call.args)  # type: ignore[no-any-return]

    def tail(self, parameter: Parameter, point: Term) -> Term:
        if self._is_free(parameter):
            return t.app("tail", parameter.name, "real", point)
        tail, mass = ZERO, 0
        for value in sorted(self.values[parameter.name], reverse=True):
            mass += self.values[parameter.name][value]
            tail = t.ite(t.le(point, value), t.const(mass), tail)
        return tail

    def summary(self, parameter: Parameter, statistic: str) -> Term:
        if statistic not in ("mean", "smallest", "largest"):
            raise Unsupported(f"a pmf's {statistic} is not understood")
        if self._is_free(parameter):
            return t.var(statistic, parameter.name, "real" if statistic == "mean" else "int")
        return t.const(summary(self.values[parameter.name], statistic))

    def by_nature(self, parameter: Parameter) -> Term:
        """What is true of every value of a free parameter."""
        if parameter.kind == "pmf":
            (least, most), mean = support(parameter.name), self.summary(parameter, "mean")
            return t.both(t.le(least, mean), t.le(mean, most))
        if parameter.kind in ("list", "matrix"):
            return t.both(*[t.le(1, self.extent(parameter, of_row)) for of_row in {False, parameter.kind == "matrix"}])
        if parameter.kind in ("boolean", "choice"):
            return t.within(0, self.number(parameter), t.const(len(parameter.choices) or 2))
        return t.TRUE

    def at_least(self, parameter: Parameter, *, strictly: bool) -> Term:
        """That a number, or each of a list, or each value of a pmf, is positive, or else not negative."""
        test = t.lt if strictly else t.le
        if parameter.kind == "pmf":
            return test(0, support(parameter.name)[0])
        if parameter.kind not in ("list", "matrix"):
            return test(0, self.number(parameter))
        rows, columns = self.extent(parameter), self.extent(parameter, True)
        if parameter.kind == "list":
            return t.over("all", ZERO, rows, lambda i: test(0, self.item(parameter, i)))
        return t.over(
            "all", ZERO, rows, lambda i: t.over("all", ZERO, columns, lambda j: test(0, self.item(parameter, i, j)))
        )

    @staticmethod
    def plain(parameter: Parameter, value: Any) -> Any:
        return parameter.choices.index(value) if parameter.kind == "choice" else value + 0

    def _is_free(self, parameter: Parameter) -> bool:
        if self.spec.parameters.get(parameter.name) is not parameter:
            raise Unsupported(f"{parameter.name!r} is a parameter of another model")
        return parameter.name not in self.fixed

    def _sort(self, parameter: Parameter) -> str:
        return "int" if parameter.name in self.whole else "real"

    def _find_counts(self, claims: Iterable[Expr]) -> None:
        """A parameter is a count if its value is whole, and it is used as a position or is compared with a count."""
        exact = [*_declared_counts(self.spec)]
        others = [*claims, *self.spec.constraints, *(condition for condition, _ in self.spec.invariants)]
        for rule in self.spec.rules:
            others += [rule.rate, rule.guard, *(u.condition for u in rule.updates if u.condition is not None)]
        groups = [[expr] for expr in exact]
        for expr in walk(*exact, *others):
            if expr.op in _POSITIONAL or expr.op == "lookup":
                groups += [[arg] for arg in expr.args[: 1 if expr.op == "lookup" else None]]
            elif expr.op in _COMPARING and any(leaf.op in _COUNTS for leaf in _leaves(expr.args)):
                groups.append(list(expr.args))
            elif expr.op == "add":
                bare = [arg.args[0] if arg.op == "neg" else arg for arg in expr.args]
                if any(arg.op in _COUNTS or _is_tally(arg) for arg in bare):
                    groups.append([arg for arg in bare if arg.op in ("parameter", "item")])
        for group in groups:
            names = [leaf.data.name for leaf in _leaves(group) if leaf.op in ("parameter", "item")]
            if all(name in self.whole or _is_whole(self.values.get(name)) for name in names):
                self.whole.update(names)


def summary(pmf: Mapping[int, Any], statistic: str) -> Any:
    if statistic == "mean":
        return sum(point * mass for point, mass in pmf.items())
    return (min if statistic == "smallest" else max)(pmf)


def numbers_in(value: Any) -> list[Any]:
    """The entries of a list or matrix, the points of a pmf, or the one number."""
    return [number for item in value for number in numbers_in(item)] if isinstance(value, tuple | dict) else [value]


def chosen(position: Term, options: Sequence[Term]) -> Term:
    result = options[-1]
    for rank in reversed(range(len(options) - 1)):
        result = t.ite(t.eq(position, rank), options[rank], result)
    return result


def _entry(items: Any, place: Sequence[Term]) -> Term:
    return chosen(place[0], [_entry(item, place[1:]) for item in items]) if place else t.const(items)


def _is_rational(value: Any) -> bool:
    numbers = [*numbers_in(value), *(value.values() if isinstance(value, dict) else ())]
    return all(type(number) in (int, bool, Fraction) for number in numbers)


def _is_whole(value: Any) -> bool:
    return all(type(number) is int for number in numbers_in(value))


def _leaves(exprs: Iterable[Expr]) -> Iterator[Expr]:
    """What must be whole for these to be whole."""
    for expr in exprs:
        if expr.op in ("add", "mul", "neg", "min", "max", "floordiv"):
            yield from _leaves(expr.args)
        elif expr.op in ("where", "lookup", "fold"):
            yield from _leaves(expr.args[1:])
            if expr.op == "fold":  # a count of cells
                yield from (part for part in walk(expr.args[2]) if part.op == "load")
        else:
            yield expr


def _is_tally(expr: Expr) -> bool:
    """Whether it is a fold of counts, and not one of rates."""
    return expr.op == "fold" and all(leaf.op not in ("parameter", "item", "call") for leaf in _leaves([expr]))


def _declared_counts(spec: ModelSpec) -> Iterator[Expr]:
    for variable in spec.variables.values():
        yield variable.size
        if variable.rows is not None:
            yield variable.rows
        for domain in variable.fields.values():
            yield from (domain.low, domain.high)
        yield from _start_values(variable.start)
    for rule in spec.rules:
        for update in rule.updates:
            yield from (update.position, *update.values.values())


def _start_values(start: Any) -> Iterator[Expr]:
    if isinstance(start, Expr):
        yield start
    elif isinstance(start, tuple | Mapping):
        for item in start.values() if isinstance(start, Mapping) else start:
            yield from _start_values(item)
    elif start is not None:  # a list parameter
        yield from _start_values(start[0])
