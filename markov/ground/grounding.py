"""From expressions to terms."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from typing import Any, Protocol

from markov.arithmetic.operators import GUARD_IT, Op
from markov.arithmetic.values import Exact, exact_number
from markov.errors import InputError
from markov.ground.closures import constant
from markov.ground.conditions import Conditions
from markov.ground.layout import Layout
from markov.ground.terms import Term, Terms, Undecidable, literal
from markov.language.clocks import Timer
from markov.language.expressions import Expr
from markov.language.functions import Tabulated
from markov.language.parameters import Parameter
from markov.language.schedules import Schedule, changes_in_time
from markov.language.variables import Variable

_WIDEST_PMF = 1_000_000
_LENGTHEN = "give it more entries, or keep the position inside it, counting from 0"


class View(Protocol):
    """A state as terms: the present one, or the one that a rule leads to."""

    layout: Layout

    def length(self, variable: Variable) -> Term: ...
    def cell(self, variable: Variable, field: str, position: Term) -> Term: ...


class Present:
    def __init__(self, terms: Terms, layout: Layout) -> None:
        self._terms = terms
        self.layout = layout

    def length(self, variable: Variable) -> Term:
        if variable not in self.layout.fields:
            raise InputError(f"{variable.name!r} is a variable of another model; use this model's own.")
        if variable.shape == "sequence":
            return self._terms.load(self.layout.lengths[variable], self._terms.zero)
        return self._terms.const(self.layout.fields[variable][""].size)

    def cell(self, variable: Variable, field: str, position: Term) -> Term:
        column = self.layout.fields[variable][field]
        return self._terms.load(column, position, boolean=variable.fields[field].boolean)


class Grounder:
    def __init__(self, terms: Terms, values: Mapping[Parameter, Any], view: View | None) -> None:
        self.terms = terms
        self.conditions = Conditions(terms)
        self.values = values
        self.view = view
        self.sources: dict[Term, Expr] = {}  # the draw or index behind each bound variable
        self.weights: dict[Term, Term] = {}  # the probability of each draw's value
        self.unused: dict[Timer, Term] = {}  # the share of each clock's endings at which no rule fires
        self._known: dict[Expr, Term] = {}

    def term(self, expr: Expr) -> Term:
        if (term := self._known.get(expr)) is None:
            method = getattr(self, f"_{expr.op}", None)
            term = method(expr) if method else self.terms.apply(expr.op, *[self.term(arg) for arg in expr.args])
            self._known[expr] = term
        return term

    def condition(self, expr: Expr) -> Term:
        term = self.term(expr)
        if term.kind != "bool":
            raise InputError(
                f"{expr} is a number where a condition is needed; compare it, and put parentheses around each "
                "comparison, as in (n > 0) & (n < 3)."
            )
        return term

    def integer(self, expr: Expr) -> Term:
        term = self.term(expr)
        if term.kind == "real":
            found = f"is {term.data}" if term.constant else "may be a fraction or a symbol"
            raise InputError(f"{expr} {found}, where a whole number is needed; change it, or round it with floor(...).")
        return term

    def position(self, position: Term, stop: Term, label: str, remedy: str = GUARD_IT) -> Term:
        """A position that must lie below `stop`."""
        message = f"{literal(label)} has no entry at position {{}}; {remedy}"
        return self.terms.require(self.terms.within(position, stop), position, message, position, op="entry")

    def value(self, parameter: Parameter) -> Any:
        if parameter not in self.values:
            raise InputError(f"{parameter.name!r} is a parameter of another model; use this model's own.")
        if isinstance(value := self.values[parameter], Schedule):
            raise changes_in_time(parameter.name)
        return value

    def _state(self, name: str) -> View:
        if self.view is None:
            raise InputError(f"{name!r} changes from state to state; wrap it in mean(...) or probability(...).")
        return self.view

    def _const(self, expr: Expr) -> Term:
        return self.terms.const(expr.data)

    def _name(self, expr: Expr) -> Term:
        raise InputError(f"the name {expr} belongs to no variable here; compare it with a named variable.")

    def _parameter(self, expr: Expr) -> Term:
        value = self.value(expr.data)
        return self.terms.const(expr.names.index(value) if expr.names else value)

    def rows(self, variable: Variable, row: Expr) -> tuple[Term, list[Variable]]:
        """Which row of a variable is meant, and the plain variables that it has for rows."""
        if (rows := self._state(variable.name).layout.rows.get(variable)) is None:
            raise InputError(f"{variable.name!r} is a variable of another model; use this model's own.")
        return self.position(self.integer(row), self.terms.const(len(rows)), variable.name), rows

    def _in_row(self, variable: Variable, row: tuple[Expr, ...], read: Callable[[Variable], Term]) -> Term:
        if not row:
            return read(variable)
        position, rows = self.rows(variable, *row)
        return read(rows[position.data]) if position.constant else self.terms.select(position, [*map(read, rows)])

    def _load(self, expr: Expr) -> Term:
        variable, field, present = expr.data
        view, position = self._state(variable.name), self.integer(expr.args[0])

        def read(plain: Variable) -> Term:
            length = view.length(plain)
            return view.cell(plain, field, position if present else self.position(position, length, plain.name))

        return self._in_row(variable, expr.args[1:], read)

    def _length(self, expr: Expr) -> Term:
        return self._in_row(expr.data, expr.args, self._state(expr.data.name).length)

    def _present(self, expr: Expr) -> Term:
        start, stop = (self.integer(arg) for arg in expr.args)
        message = f"{literal(expr.data)} is empty, so it has no least or greatest value; guard it with where(...)"
        return self.terms.require(self.terms.apply("lt", start, stop), start, message, op="entry")

    def _index(self, expr: Expr) -> Term:
        index = self.terms.index(self.integer(expr.args[0]), self.integer(expr.args[1]))
        self.sources[index] = expr
        return index

    def _fold(self, expr: Expr) -> Term:
        op = expr.data[0]
        body = self.condition(expr.args[2]) if op in ("and", "or") else self.term(expr.args[2])
        index, initial = self.term(expr.args[0]), self.term(expr.args[1])
        return self._reduce(op, index, initial, body)

    def _reduce(self, op: Op, index: Term, initial: Term, body: Term) -> Term:
        return constant(self.terms, self.terms.fold(op, index, initial, body))

    def _where(self, expr: Expr) -> Term:
        condition = self.condition(expr.args[0])
        if condition.constant:  # the other side may make no sense for these parameters
            return self.term(expr.args[1 if condition.data else 2])
        return self.terms.where(condition, self.term(expr.args[1]), self.term(expr.args[2]))

    def _lookup(self, expr: Expr) -> Term:
        options = [self.term(arg) for arg in expr.args[1:]]
        position = self.position(
            self.integer(expr.args[0]), self.terms.const(len(options)), "the lookup list", _LENGTHEN
        )
        return self.terms.select(position, options)

    def _and(self, expr: Expr) -> Term:
        return self.terms.all([self.condition(arg) for arg in expr.args])

    def _or(self, expr: Expr) -> Term:
        return self.terms.any([self.condition(arg) for arg in expr.args])

    def _not(self, expr: Expr) -> Term:
        return self.terms.apply("not", self.condition(expr.args[0]))

    def _require(self, expr: Expr) -> Term:
        return self.terms.require(self.condition(expr.args[0]), self.term(expr.args[1]), literal(expr.data))

    def _attempt(self, expr: Expr) -> Term:
        """The first argument, or the second if the first would compare a symbol."""
        try:
            return self.term(expr.args[0])
        except Undecidable:
            return self.term(expr.args[1])

    def _holds(self, expr: Expr) -> Term:
        return self.conditions.holds(self.condition(expr.args[0]))

    def _ne(self, expr: Expr) -> Term:
        return self.terms.apply("not", self.terms.apply("eq", *[self.term(arg) for arg in expr.args]))

    def _gt(self, expr: Expr) -> Term:
        return self.terms.apply("lt", self.term(expr.args[1]), self.term(expr.args[0]))

    def _ge(self, expr: Expr) -> Term:
        return self.terms.apply("le", self.term(expr.args[1]), self.term(expr.args[0]))

    def _factorial(self, expr: Expr) -> Term:
        terms, n = self.terms, self.integer(expr.args[0])
        n = terms.require(terms.apply("le", terms.zero, n), n, "{} has no factorial; guard it with where(...)", n)
        index = terms.index(terms.one, terms.apply("add", n, terms.one))
        return self._reduce("mul", index, terms.one, index)

    def _binomial(self, expr: Expr) -> Term:
        terms, (n, k) = self.terms, [self.integer(arg) for arg in expr.args]
        index = terms.index(terms.zero, k)
        factor = terms.apply("div", terms.minus(n, index), terms.apply("add", index, terms.one))
        inside = terms.within(k, terms.apply("add", n, terms.one))
        return terms.where(inside, self._reduce("mul", index, terms.one, factor), terms.zero)

    def _extent(self, expr: Expr) -> Term:
        items = self.value(expr.data[0])
        return self.terms.const(len(items[0] if expr.data[1] else items))

    def _item(self, expr: Expr) -> Term:
        terms, items, name = self.terms, self.value(expr.data), expr.data.name
        position = self.position(self.integer(expr.args[0]), terms.const(len(items)), name, _LENGTHEN)
        if len(expr.args) == 1:
            return terms.table(items, position)
        width = terms.const(len(items[0]))
        column = self.position(self.integer(expr.args[1]), width, f"a row of {name}", _LENGTHEN)
        return terms.table(itertools.chain(*items), terms.apply("add", terms.apply("mul", position, width), column))

    def _call(self, expr: Expr) -> Term:
        terms, function, name = self.terms, self.value(expr.data), expr.data.name
        args = [self.integer(arg) for arg in expr.args]
        if isinstance(function, Tabulated):
            return terms.call(function.at, *args)
        if len(args) != function.arity:
            raise InputError(f"{expr} does not fit {name} = {function}; give it a function of {len(args)} argument(s).")
        value = self.term(function.at(*expr.args))
        if value.symbolic:
            return value
        message = f"{literal(name)}({', '.join(['{}'] * len(args))}) is {{}}, not positive; change it, or {GUARD_IT}"
        return terms.require(terms.apply("lt", terms.zero, value), value, message, *args, value)

    def _draw(self, expr: Expr) -> Term:
        terms, pmf = self.terms, self.value(expr.data)
        index = terms.index(terms.zero, terms.const(len(pmf)))
        self.sources[index] = expr
        self.weights[index] = terms.table(pmf.values(), index)
        return terms.table(pmf, index)

    def _expect(self, expr: Expr) -> Term:
        index = self.term(expr.args[0]).args[0]
        body = self.terms.apply("mul", self.weights[index], self.term(expr.args[1]))
        return self._reduce("add", index, self.terms.zero, body)

    def _summary(self, expr: Expr) -> Term:
        pmf, statistic = self.value(expr.data[0]), expr.data[1]
        if statistic == "mean":
            return self.terms.const(sum(point * mass for point, mass in pmf.items()))
        return self.terms.const(min(pmf) if statistic == "smallest" else max(pmf))

    def _law(self, expr: Expr) -> Term:
        from markov.times.phases import clock_phases

        source, part = expr.data
        law = self.value(source) if isinstance(source, Parameter) else source
        value = getattr(law if part in ("mean", "variance") else clock_phases(law), part)
        if expr.args:
            return self.terms.table(value, self.integer(expr.args[0]))
        if self.terms.estimates and isinstance(value, float):
            value = float(value)
        return self.terms.const(exact_number(value, f"the {part} of {law}"))

    def _unused(self, expr: Expr) -> Term:
        return self.unused[expr.data]

    def _mass(self, expr: Expr) -> Term:
        return self._padded(expr.data, self.integer(expr.args[0]), tail=False)

    def _tail(self, expr: Expr) -> Term:
        return self._padded(expr.data, self.integer(expr.args[0]), tail=True)

    def _between(self, expr: Expr) -> Term:
        terms, (low, high) = self.terms, [self.integer(arg) for arg in expr.args]
        beyond = terms.apply("max", low, terms.apply("add", high, terms.one))
        return terms.minus(self._padded(expr.data, low, tail=True), self._padded(expr.data, beyond, tail=True))

    def _padded(self, parameter: Parameter, point: Term, *, tail: bool) -> Term:
        """A pmf's masses or tails as a table that has one more entry at each end, which serves all points beyond."""
        terms, pmf = self.terms, self.value(parameter)
        first, last = min(pmf) - 1, max(pmf) + 1
        if last - first > _WIDEST_PMF:
            raise InputError(f"the values of {parameter.name} span over {_WIDEST_PMF:,}; use .expect(...) for it.")
        entries: list[Exact] = [pmf.get(value, 0) for value in range(first, last + 1)]
        if tail:
            entries = list(itertools.accumulate(reversed(entries)))[::-1]
        clamped = terms.apply("min", terms.apply("max", point, terms.const(first)), terms.const(last))
        return terms.table(entries, terms.minus(clamped, terms.const(first)))

    def _total(self, expr: Expr) -> Term:
        raise InputError(f"{expr} is random; it can only be added to the quantity of a distribution or marginal.")

    def _seen(self, expr: Expr) -> Term:
        raise InputError(f"{expr} is a distribution, not a value in one state; use {expr.args[0]} itself.")

    def _mean(self, expr: Expr) -> Term:
        if self.view is not None:
            raise InputError(f"{expr} is a long-run result, not a value in one state; use it in a measure only.")
        return self.terms.leaf(expr)

    _throughput = _mean

    def _python(self, expr: Expr) -> Term:
        raise InputError("a Python function cannot be part of a larger expression; do the whole computation in it.")
