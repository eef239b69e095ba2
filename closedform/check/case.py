"""One model, with one set of parameter values, at one level: what a check is run on."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from closedform.check.algebra import Factored, Functions, NotRational, Number, Rationals
from closedform.check.solving import solve
from markov import Chain, Expr, InputError, LimitError, Model, Stationary, load
from markov.analysis.marginals import marginal
from markov.analysis.measures import integrand
from markov.api.chain import space_of
from markov.api.model import model_of
from markov.arithmetic.operators import OPERATIONS
from markov.explore.interpreter import Firing
from markov.explore.matrix_space import MatrixSpace
from markov.explore.rule_space import RuleSpace
from markov.explore.space import Space
from markov.extend import Exact, ModelSpec, is_symbolic, progress, spec_of, tidy, unknown, walk
from markov.ground.closures import Closure, Closures, deep_recursion
from markov.ground.terms import Term
from markov.language.measures import as_quantity

Values = Mapping[str, Any]


class Edge(NamedTuple):
    """One firing of a rule. `firing` is the interpreter's, or a Move where there are no declared rules."""

    source: int
    target: int
    rate: Number
    rule: str
    firing: Any


class Case:
    def __init__(
        self, model: Model, values: Values, level: str, field: Rationals | None = None, most_states: int | None = None
    ) -> None:
        self.model, self.values, self.level = model, values, level
        self.field, self._most_states = field or Rationals(), most_states

    def but(self, model: Model | None = None, /, **changes: Any) -> Case:
        """Another chain whose numbers can be compared with this one's."""
        model = model or self.model
        values = {name: value for name, value in self.values.items() if name in spec_of(model).parameters} | changes
        return Case(model, spec_of(model).bind(values), self.level, self.field)

    def at(self, level: str) -> Case:
        """The same chain, at the numeric or the exact level."""
        case = Case(self.model, self.values, level)
        case.chain = self.chain
        return case

    @cached_property
    def chain(self) -> Chain:
        return self.model.build(self.values, max_states=self._most_states)

    @property
    def space(self) -> Space:
        return space_of(self.chain)

    @property
    def _declared(self) -> ModelSpec:
        return self.space.spec or spec_of(self.model)

    @cached_property
    def parameters(self) -> Any:
        """The values as attributes, in this level's numbers. Whole numbers stay as they are."""
        lift = self.field.lift
        return SimpleNamespace(
            **mapped(self.values, lambda v: lift(v) if isinstance(v, Fraction) or is_symbolic(v) else v)
        )

    @cached_property
    def closed(self) -> list[Any]:
        return self.chain.classes(closed=True)

    @cached_property
    def recurrent(self) -> Any:
        mask = np.zeros(len(self.chain), bool)
        mask[np.concatenate(self.closed)] = True
        return mask

    @cached_property
    def edges(self) -> list[Edge]:
        self.require_rational()
        return list(self.each_edge())

    def each_edge(self, sources: Sequence[int] | None = None) -> Iterator[Edge]:
        space, lift = self.space, self.field.lift
        numbers = range(len(space)) if sources is None else sources
        if not isinstance(space, RuleSpace):
            for i in numbers:
                yield from (Edge(i, space.number(m.target), lift(m.rate), m.rule, m) for m in space.moves(i))
            return
        find: Any = {space.flat(i): i for i in numbers}.get if sources is None else space.find
        names = [rule.name for rule in space.program.rules]
        with deep_recursion():
            for i in numbers:
                if i % 4096 == 4095:
                    progress.report(f"listing moves: {i:,} of {len(space):,} states")
                for f in space.interpreter.moves(space.flat(i)):
                    yield Edge(i, find(f.target), lift(f.rate), names[f.rule], Firing(f.rule, f.rate, (), f.indices))

    def edges_at(self, number: int) -> list[Edge]:
        """The moves into and out of one state."""
        if "edges" in vars(self):
            edges: Any = self.edges
        else:
            graph = space_of(self.chain).graph
            sources = np.searchsorted(graph.indptr, np.flatnonzero(graph.indices == number), side="right") - 1
            edges = self.each_edge(sorted({number, *sources.tolist()}))
        return [edge for edge in edges if number in (edge.source, edge.target)]

    def require_rational(self) -> None:
        if self.space.irrational and self.level != "numeric":
            raise NotRational("a rate uses exp, log or a fractional power; check at the numeric level.")

    @cached_property
    def certified(self) -> Stationary:
        return self.chain.stationary()

    @cached_property
    def probabilities(self) -> list[Number]:
        """The exact or symbolic stationary law."""
        self.require_rational()
        if not isinstance(self.field, Functions):
            return [self.field.lift(p) for p in self.chain.stationary(exact=True).probabilities]
        total = self.field.total(self.masses)
        return [mass / total for mass in self.masses]

    @cached_property
    def masses(self) -> list[Number]:
        """The law of the first closed class, scaled to 1 in its first state."""
        field, members = self.field, self.closed[0].tolist()
        if not isinstance(field, Functions):
            return [p / self.probabilities[members[0]] for p in self.probabilities]
        if len(self.closed) > 1:
            raise LimitError("a chain with several closed classes is not solved symbolically; use the exact level.")
        place, rows = {state: k for k, state in enumerate(members)}, self.space.rows
        inner = [{place[j]: field.lift(rate) for j, rate in rows[i].items() if j != i} for i in members]
        masses = solve(field, inner)
        return [masses[place[i]] if i in place else field.lift(0) for i in range(len(rows))]

    def quantities(self, over: Any) -> list[Expr]:
        """From an expression, a function of the state, the name of a distribution or variable, or a list of them."""
        items = list(over) if isinstance(over, list | tuple) else [over]
        named = self._declared.distributions
        return [as_quantity((named[i] if i in named else self.model[i]) if isinstance(i, str) else i) for i in items]

    def law(self, over: Any) -> dict[Any, Number]:
        """The true distribution of a quantity."""
        if self.level == "numeric":
            return self.certified.marginal(*self.quantities(over))

        def sums(labels: Any, count: int) -> list[Number]:
            members: list[list[Number]] = [[] for _ in range(count)]
            for label, probability in zip(labels.tolist(), self.probabilities, strict=True):
                members[label].append(probability)
            return [self.field.total(group) for group in members]

        return {key: self.field.lift(p) for key, p in marginal(self.space, self.quantities(over), sums).items()}

    def measure(self, name: str) -> Number:
        """The true value of one of the model's measures."""
        if name not in self._declared.measures:
            raise unknown("measure", name, self._declared.measures)
        if self.level == "numeric":
            return self.certified[name]
        expr, means = self._declared.measures[name], {}
        for part in (part for part in walk(expr) if part.op in ("mean", "throughput")):
            values = zip(self.probabilities, self.space.observe(integrand(part)).exact(), strict=True)
            means[part] = self.field.total(p * self.field.lift(value) for p, value in values)
        return self.field.lift(self.closure(self.space.stateless.term(expr))((), means))

    def closure(self, term: Term) -> Closure:
        """A term as a function of the flat state, in this level's numbers."""
        with deep_recursion():
            return (_SymbolicClosures(self.field) if isinstance(self.field, Functions) else Closures()).of(term)


class _SymbolicClosures(Closures):
    """SymPy is too slow to do the arithmetic in every state, so constants and tables are lifted once."""

    def __init__(self, field: Functions) -> None:
        super().__init__()
        self._field = field

    def _make(self, term: Term) -> Closure:
        lift = self._field.lift
        if term.symbolic and term.op == "const":
            value = lift(term.data)
            return lambda state, indices: value
        if term.symbolic and term.op == "table":
            table, position = [lift(item) for item in term.data], self.of(term.args[0])
            return lambda state, indices: table[position(state, indices)]
        if term.op == "pow" and term.args[1].kind != "real" and term.args[0].kind == "real":
            base, exponent = (self.of(arg) for arg in term.args)
            return lambda state, indices: lift(base(state, indices)) ** exponent(state, indices)
        if term.symbolic and term.op in ("pow", "exp", "log"):
            plain = Closures().of(term)
            return lambda state, indices: lift(plain(state, indices))
        if term.symbolic and term.op in ("add", "mul", "div", "neg"):
            return _remembering(OPERATIONS[term.op], [self.of(arg) for arg in term.args])
        return super()._make(term)


def _remembering(operation: Any, parts: list[Closure]) -> Closure:
    """The same few table entries meet in state after state. Keeping the operands keeps their ids distinct."""
    known: dict[tuple[Any, ...], tuple[Any, list[Any]]] = {}

    def apply(state: Any, indices: Any) -> Any:
        operands = [part(state, indices) for part in parts]
        key = tuple([(id(x),) if type(x) is Factored else x for x in operands])
        if key not in known:
            known[key] = operation(*operands), operands
        return known[key][0]

    return apply


class _Matrix(Model):
    """A chain that has no model, as a model whose parameters are its symbols."""

    def __init__(self, chain: Chain) -> None:
        super().__init__("chain")
        self._chain = chain
        rates = [rate for row in space_of(chain).rows for rate in row.values()] if space_of(chain).symbolic else []
        self._symbols = sorted(symbols_in({"rates": tuple(rates)}), key=str)
        for rank, symbol in enumerate(self._symbols):
            self.parameter(str(symbol), f"1/{len(self._symbols) + rank + 2}")

    def build(self, parameters: Values | None = None, /, **limits: Any) -> Chain:
        if not self._symbols:
            return self._chain
        values, space = spec_of(self).bind(parameters or {}), space_of(self._chain)
        point = {symbol: values[str(symbol)] for symbol in self._symbols}
        entries = [(i, j, substituted(rate, point)) for i, row in enumerate(space.rows) for j, rate in row.items()]
        chain = Chain(MatrixSpace.from_entries(len(space), entries, space.kind, self._chain.states))
        space_of(chain).values = values
        return chain


def as_model(subject: Any) -> tuple[Model, dict[str, Any]]:
    """The model behind a model, a chain or a name, and the values that a chain was built with."""
    if isinstance(subject, str) or hasattr(subject, "__fspath__"):
        subject = load(subject)
    if (isinstance(subject, Model) and spec_of(subject).levels) or (
        isinstance(subject, Chain) and space_of(subject).unbounded
    ):
        raise InputError("only a finite chain can be checked; give its level an upper bound, with .integer(...).")
    if isinstance(subject, Model):
        return subject, {}
    if not isinstance(subject, Chain):
        raise InputError(f"give a model, a chain or a catalogue name first, not {subject!r}.")
    spec = space_of(subject).spec
    return (model_of(spec), dict(subject.parameters)) if spec else (_Matrix(subject), {})


def mapped(value: Any, function: Any) -> Any:
    """Parameter values with a function applied to every number in them."""
    if isinstance(value, Mapping):
        return {key: mapped(item, function) for key, item in value.items()}
    return tuple(mapped(item, function) for item in value) if isinstance(value, tuple) else function(value)


def symbols_in(value: Any) -> set[Any]:
    found: set[Any] = set()
    mapped(value, lambda item: found.update(item.free_symbols if is_symbolic(item) else ()))
    return found


def substituted(value: Any, point: Mapping[Any, Exact]) -> Any:
    return mapped(value, lambda item: tidy(item.subs(point, simultaneous=True)) if is_symbolic(item) else item)
