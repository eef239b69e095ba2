"""A model as terms: its stores, its start and its moves, and what is assumed about its parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from closedform.proving import terms as t
from closedform.proving.context import Context
from closedform.proving.moves import moves_of
from closedform.proving.normal import holds, suppose
from closedform.proving.printing import text
from closedform.proving.reading import Reader
from closedform.proving.stores import Store, View, moved
from closedform.proving.symbols import Symbols, numbers_in
from closedform.proving.terms import ZERO, Term, Unsupported
from markov import Expr
from markov.extend import Parameter, Variable, walk

_SHAPES = {"scalar": "scalar", "array": "array", "sequence": "sequence", "arrays": "array", "sequences": "sequence"}


class Assumption(NamedTuple):
    """A condition on the parameters. It has no text if it goes without saying."""

    term: Term
    text: str


class System:
    def __init__(self, symbols: Symbols) -> None:
        self.symbols, self.spec = symbols, (spec := symbols.spec)
        if spec.function or not spec.variables:
            raise Unsupported("the model has no rules to read")
        if spec.clocks or any(rule.after is not None for rule in spec.rules):
            raise Unsupported("the model has a clock; write its phases as a variable")
        if spec.initial is not None:
            raise Unsupported("the model has several starts")
        self.complete = True  # whether every condition on the parameters was understood
        self.stateless = Reader(symbols, {}, {})
        stores = {variable: self._store(variable) for variable in spec.variables.values()}
        self.stores, self.reader = list(stores.values()), Reader(symbols, stores, {})
        self.start: View = {key: cells for pair in stores.items() for key, cells in self._start(*pair)}
        self.moves = [move for rule in spec.rules for move in moves_of(rule, self.reader, spec.constraints)]
        self.in_range = t.both(*[store.in_range() for store in self.stores])
        invariants = [part for condition, _ in spec.invariants for part in _conjuncts(condition)]
        self._on_parameters = [condition for condition in invariants if not _has_state(condition)]
        on_states = [condition for condition in invariants if _has_state(condition)]
        self.declared = t.both(*[t.negation(self.reader.outcome(condition, False)) for condition in on_states])
        self.harmless = t.both(*[self.reader.harmless(condition, False) for condition in on_states])

    @property
    def unbounded(self) -> list[Store]:
        return [store for store in self.stores if any(stop is None for _, stop in store.ranges.values())]

    def assumptions(self, given: Sequence[Expr], context: Context) -> tuple[list[Assumption], Context]:
        """The model's own conditions and the user's, and then the defaults that those do not settle."""
        symbols = self.symbols
        found = [Assumption(symbols.by_nature(parameter), "") for parameter in symbols.free]
        for condition in self._on_parameters:
            try:
                term = t.negation(self.stateless.outcome(condition, False))
            except Unsupported:  # the proof then does without it
                found.append(Assumption(t.TRUE, str(condition)))
                self.complete = False
            else:
                found.append(Assumption(term, "" if term is t.TRUE else str(condition)))
        found += [Assumption(self.stateless.outcome(condition), str(condition)) for condition in given]
        context = suppose(context, *[assumption.term for assumption in found])
        for parameter in symbols.free:
            if parameter.kind == "function":
                found.append(Assumption(t.TRUE, f"{parameter.name} is positive"))
            elif parameter.kind not in ("boolean", "choice"):
                found += self._defaults(parameter, context)
                context = suppose(context, found[-1].term)
        for term in self._accepted():
            if not holds(term, context):
                found.append(Assumption(term, text(term)))
                context = suppose(context, term)
        return found, context

    def _defaults(self, parameter: Parameter, context: Context) -> list[Assumption]:
        """Rates are positive and sizes are 1 or more, unless the model itself allows 0, or the default is 0 or less."""
        symbols, name = self.symbols, parameter.name
        subject = {"pmf": f"each value of {name}", "list": f"each of {name}", "matrix": f"each of {name}"}
        who, least = subject.get(parameter.kind, name), min(numbers_in(symbols.values[name]))
        found = [Assumption(t.TRUE, f"{who} is whole" if name in symbols.whole else "")]
        if least >= 0 and not holds(symbols.at_least(parameter, strictly=False), context):
            found.append(
                Assumption(symbols.at_least(parameter, strictly=least > 0), f"{who} {'>' if least else '>='} 0")
            )
        return found

    def _accepted(self) -> Iterator[Term]:
        """Values that break these give no chain."""
        for variable, store in self.reader.stores.items():
            yield from (t.le(0, store.size), t.le(1, store.rows or t.ONE))
            yield from (t.lt(low, stop) for low, stop in store.ranges.values() if stop)
            count = store.rows or (store.size if store.shape == "array" else None)
            if count and isinstance(variable.start, Mapping):
                yield from (t.within(0, t.const(position), count) for position in variable.start)
            elif count and isinstance(variable.start, tuple):
                yield t.eq(count, len(variable.start))
        yield from t.conjuncts(moved(self.in_range, self.start))
        yield from (t.negation(moved(self.reader.outcome(c, False), self.start)) for c in self.spec.constraints)

    def _store(self, variable: Variable) -> Store:
        if variable.shape not in _SHAPES:
            raise Unsupported(f"the shape of {variable.name!r} is not understood")
        whole, rows = self.stateless.whole, variable.rows
        ranges = {
            name: (whole(d.low), None if d.unbounded else whole(d.high) + 1) for name, d in variable.fields.items()
        }
        return Store(
            variable.name, _SHAPES[variable.shape], whole(variable.size), ranges, None if rows is None else whole(rows)
        )

    def _start(self, variable: Variable, store: Store) -> Iterator[tuple[str, Callable[..., Term]]]:
        by_row = store.rows is not None and isinstance(variable.start, tuple | Mapping)
        if store.rows and not by_row and not (variable.start is None or isinstance(variable.start, Expr)):
            raise Unsupported(f"the start of {variable.name!r} is a parameter")

        def function(name: str | None) -> Callable[..., Term]:
            def of_row(start: Any, *at: Term) -> Term:
                if name is None:
                    return t.const(len(start or ()))
                given = tuple(record[name] for record in start or ()) if store.shape == "sequence" else start
                return self._first(given, store.ranges[name][0])(*at)

            def read(*at: Term) -> Term:
                result = of_row(None if by_row else variable.start, *at)
                for row, start in _numbered(variable.start) if by_row else ():
                    result = t.pick(t.eq(at[-1], row), of_row(start, *at), result)
                return result

            return read

        names = [*store.ranges, *([None] if store.shape == "sequence" else [])]
        return ((store.key(name), function(name)) for name in names)

    def _first(self, start: Any, low: Term) -> Callable[..., Term]:
        whole = self.stateless.whole

        def cell(position: Term = ZERO, *_: Term) -> Term:
            if start is None or isinstance(start, Expr):
                return low if start is None else whole(start)
            if not isinstance(start, tuple | Mapping):  # a list parameter
                index = start.index()
                return self.stateless.having({index: position}).whole(start[index])
            result = low
            for key, value in _numbered(start):
                result = t.pick(t.eq(position, key), whole(value), result)
            return result

        return cell


def _numbered(start: Any) -> Iterable[tuple[int, Any]]:
    return start.items() if isinstance(start, Mapping) else enumerate(start)


def _conjuncts(condition: Expr) -> list[Expr]:
    return [part for arg in condition.args for part in _conjuncts(arg)] if condition.op == "and" else [condition]


def _has_state(expr: Expr) -> bool:
    return any(part.op in ("load", "length") for part in walk(expr))
