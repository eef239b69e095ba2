"""One model at one set of values, for add-ons that reason about its states and moves."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array

from markov import progress
from markov.analysis import marginals
from markov.analysis.measures import integrand
from markov.analysis.stationary import Stationary
from markov.api.chain import Chain, space_of
from markov.api.model import Model, spec_of
from markov.api.remade import Remade
from markov.arithmetic.distinct import Distinct
from markov.arithmetic.irrational import Approximation
from markov.arithmetic.operators import OPERATORS
from markov.arithmetic.values import Exact, looks_rounded, tidy
from markov.arithmetic.wide import Wide
from markov.errors import InputError, unknown
from markov.explore import vectorised
from markov.explore.firings import firings
from markov.explore.limits import Limits
from markov.explore.rule_space import NativeSpace, RuleSpace, explore
from markov.explore.space import Move, Space
from markov.explore.window import Window, level_columns
from markov.ground.closures import Closures, deep_recursion
from markov.ground.field_closures import FieldClosures, Lift
from markov.ground.grounding import Grounder
from markov.ground.program import Program
from markov.ground.terms import Term, Terms, Undecidable
from markov.language.expressions import Expr, walk
from markov.language.measures import as_quantity
from markov.language.spec import ModelSpec
from markov.language.variables import Variable
from markov.results import Bounded

Sum = TypeVar("Sum")


class Edge(NamedTuple):
    """One firing of a rule, between numbered states. `firing` is for the `Instance` that made it to read."""

    source: int
    target: int
    rate: Any
    rule: str
    firing: Any


class Instance:
    """A model with a value, which may hold SymPy symbols, for every parameter. Its chain is built on first use.

    States go by their positions in `chain.states`. With `within`, a model with unbounded levels is explored a little
    beyond that level, and only the equations of the states in `complete` are those of the unbounded chain.
    """

    def __init__(
        self, model: Model, values: Mapping[str, object], *, max_states: int | None = None, within: int | None = None
    ) -> None:
        self.model, self.within, self._max_states = model, within, max_states
        self.values: Mapping[str, Any] = values
        self._labels = Distinct()

    @cached_property
    def chain(self) -> Chain:
        """The chain of the reachable states."""
        if self.within is not None:
            return Chain(Window(self._program, self.within, Limits.given(self._max_states, None)))
        if spec_of(self.model).levels and not self.origin and self._max_states and self._program.symbolic:
            return Chain(explore(self._program, Limits.given(self._max_states, None)))  # the rules may bound them
        return self.model.build(self.values, max_states=self._max_states)

    @property
    def origin(self) -> str:
        """The word "lumped" or "truncated" if the chain is that, and else empty."""
        return self.model.origin if isinstance(self.model, Remade) else ""

    @property
    def unbounded_cells(self) -> int:
        """How many levels make the chain infinite. It is 0 for a finite chain."""
        if not spec_of(self.model).levels or not space_of(self.chain).unbounded:
            return 0
        return sum(column.size for column in level_columns(self._program))

    @property
    def start_level(self) -> int:
        """The highest that an unbounded level is at the start."""
        start = self._program.starts[0]
        return max(max(start[column.base : column.base + column.size]) for column in level_columns(self._program))

    @cached_property
    def complete(self) -> tuple[NDArray[np.bool_], int]:
        """A mask of the states whose moves are all known, and the number of others that are no higher than `within`."""
        space = self._space
        return (space.complete, space.partial) if isinstance(space, Window) else (np.ones(len(space), bool), 0)

    @property
    def variables(self) -> dict[str, Variable]:
        """The variables of a state, which a matrix, a function or a lumped chain does not have."""
        space = self._space
        return {item.name: item for item in space.program.layout.variables} if isinstance(space, RuleSpace) else {}

    @property
    def rule_names(self) -> Collection[str]:
        """The names that moves go by."""
        return self._space.rule_names()

    @property
    def irrational(self) -> bool:
        """Whether a rate uses exp, log, a root or a fractional power."""
        return self._space.irrational

    @property
    def has_rounded_rates(self) -> bool:
        """Whether a matrix, a function or a lumped chain has rates that Python seems to have rounded."""
        if self.variables:
            return False
        return any(looks_rounded(edge.rate) for edge in self.edges_from(None, tidy)) or self._space.rescaled_floats

    @cached_property
    def rows(self) -> list[dict[int, Exact]]:
        """For each state, {target: rate}, self-loops included. An irrational rate is an `Approximation`."""
        if not self.irrational:
            return self._space.rows
        rows: list[dict[int, Exact]] = [{} for _ in range(len(self._space))]
        for source, target, rate, *_ in self.edges_from(None, lambda rate: rate):
            row = rows[source]
            row[target] = OPERATORS["add"].value(row[target], rate) if target in row else rate
        return rows

    @property
    def rates(self) -> csr_array:
        """The rates between different states, in floating point."""
        return self._space.transitions.rates

    @property
    def rate_error(self) -> float:
        """A bound on the relative error of each of `rates`."""
        return self._space.transitions.error

    @cached_property
    def certified(self) -> Stationary[Bounded]:
        """The stationary law in floating point, with its proved bound."""
        if not self._space.symbolic:
            return self.chain.stationary()
        space = copy.copy(self._space)
        space.symbolic = False  # SymPy's constants, such as sqrt(2), are rounded like any other rate
        return Chain(space).stationary()

    def state(self, number: int) -> Any:
        """The state at a position."""
        return self._space.state(number)

    def edges_from(self, sources: Sequence[int] | None, lift: Lift) -> Iterator[Edge]:
        """The firings out of some states, or out of all, with `lift` applied to their exact rates."""
        space = self._space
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
                    yield Edge(i, find(f.target), lift(f.rate), names[f.rule], f._replace(target=()))

    def predecessors(self, number: int) -> list[int]:
        """The other states that have a move into this one."""
        graph = self._space.graph
        return (np.searchsorted(graph.indptr, np.flatnonzero(graph.indices == number), side="right") - 1).tolist()  # type: ignore[no-any-return]

    def move(self, edge: Edge) -> Move:
        """An edge as users see it, with its states and its draws."""
        space = self._space
        if not isinstance(space, RuleSpace):
            return edge.firing  # type: ignore[no-any-return]
        ends = space.state(edge.source), space.state(edge.target)
        return Move(edge.rule, *ends, edge.firing.rate, space.interpreter.bindings(edge.firing))

    def labeller(self, label: object) -> Callable[[Edge], object]:
        """Reads a label in each move: a number, an index of the rule or its name, or an expression in the old state."""
        space, readers = self._space, dict[Any, Callable[[Edge], Any]]()

        def reader(number: int) -> Callable[[Edge], Any]:
            term, names = self._label_term(label, number)
            if term is None:
                return lambda edge: label
            assert isinstance(space, RuleSpace)
            with deep_recursion():
                closure = Closures().of(term)
            slots = [step.data for step in space.program.rules[number].steps if step.op == "index"]

            def read(edge: Edge) -> Any:
                value = closure(space.flat(edge.source), dict(zip(slots, edge.firing.indices, strict=True)))
                if type(value) is Approximation and type(value := self._labels.form(value)) is Approximation:
                    return value.source.symbolic
                return names[value] if names else value

            return read

        def labelled(edge: Edge) -> Any:
            if (rule := edge.firing.rule) not in readers:
                readers[rule] = reader(rule)
            return readers[rule](edge)

        return labelled

    def flows(self, weights: Wide, sides: Sequence[Mapping[str | None, object]]) -> list[csr_array] | None:
        """The flows out and in, with a row for each state, in units of its weight, and a column for each label.

        Each side is {rule: label}, where the rule None stands for all. None if the moves must be taken one by one.
        """
        space, columns = self._space, dict[Any, int]()
        if not isinstance(space, NativeSpace):
            return None
        parts: list[list[tuple[Any, Any, Any]]] = [[], []]
        try:
            for number, moves, ends, rates in firings(space):
                name, flows = space.program.rules[number].name, weights[ends[0]] * rates
                for side, end, part in zip(sides, ends, parts, strict=True):
                    if name in side or None in side:
                        label = side.get(name, side.get(None))
                        term, names = self._label_term(label, number)
                        each = moves.whole(term) if term else np.zeros(len(end), int)
                        values, codes = np.unique(each, return_inverse=True)
                        keys = [label if term is None else names[v] if names else v for v in values.tolist()]
                        places = np.array([columns.setdefault(key, len(columns)) for key in keys], np.int32)
                        part.append((flows.floats(weights.exponent[end]), end.astype(np.int32), places[codes]))
                if moves.unknown.any():
                    return None
        except vectorised.Unsupported:
            return None
        if not all(parts):
            return None
        joined = ([np.concatenate(arrays) for arrays in zip(*part, strict=True)] for part in parts)
        return [coo_array((flow, (row, place)), (len(space), len(columns))).tocsr() for flow, row, place in joined]

    def check_values(self) -> None:
        """Raise InputError if the declaration cannot take these values. No state is explored."""
        self._program.starts  # noqa: B018

    def constant(self, expr: Expr) -> Exact | None:
        """The value of an expression in the parameters, or None if it would compare or round a symbol."""
        parameters = spec_of(self.model).parameters
        grounder = Grounder(Terms(), {parameter: self.values[name] for name, parameter in parameters.items()}, None)
        try:
            with deep_recursion():
                term = grounder.term(expr)
                if term.free:
                    raise InputError(f"{expr} has a draw or an index in it; use .all(...), .sum(...) or .expect(...).")
                value = Closures().of(term)((), {})
        except Undecidable:
            return None
        return bool(value) if term.kind == "bool" else value

    def has_symbols(self, expr: Expr) -> bool:
        """Whether a quantity or a label has a SymPy value in it. If it compares one, that is an InputError."""
        if expr.op == "python":
            return False
        if expr.op == "throughput":
            return expr.args[0].op == "python" or self._program.flow(expr.data, expr.args[0]).symbolic
        if expr.op == "total" or (expr.op == "add" and any(part.op == "total" for part in expr.args)):
            return any(map(self.has_symbols, expr.args))
        with deep_recursion():
            return self._program.grounder.term(expr).symbolic

    def evaluate(
        self, expr: Expr, numbers: Sequence[int], lift: Lift | None = None, *, everything: bool = False
    ) -> Iterator[Any]:
        """An expression in some states, exactly. Where it has no value this raises a `Fault` or ZeroDivisionError.

        With `lift`, what has symbols or is irrational is computed in the caller's numbers; or `everything` is.
        """
        space = self._space
        if not isinstance(space, RuleSpace):
            return iter(space.observe(expr).at(numbers))
        with deep_recursion():
            closures = Closures() if lift is None else FieldClosures(lift, everything=everything)
            term = space.program.quantity(expr)

        def values() -> Iterator[Any]:
            with deep_recursion():
                closure = closures.of(term)
                yield from (closure(space.flat(i), {}) for i in numbers)

        return values()

    def wide(self, expr: Expr) -> Wide:
        """An expression in every state, in floating point. It is NaN where floats cannot settle it."""
        space = self._space
        if not isinstance(space, RuleSpace):
            return Wide.scaled(np.full(len(space), np.nan))
        with deep_recursion():
            return vectorised.evaluate(space.program.quantity(expr), space)

    def quantities(self, over: object) -> list[Expr]:
        """From an expression, a function of the state, the name of a distribution or variable, or a list of them."""
        items: list[Any] = list(over) if isinstance(over, list | tuple) else [over]
        named = self._declared.distributions
        return [as_quantity((named[i] if i in named else self.model[i]) if isinstance(i, str) else i) for i in items]

    def observe(self, quantity: Expr, numbers: Sequence[int]) -> list[object]:
        """The values of one of `quantities` in some states."""
        return self._space.observe(quantity).at(numbers)

    def groups(self, over: object) -> tuple[NDArray[np.int64], list[Hashable]]:
        """Each state's position among the distinct values of some quantities, and those values."""
        return marginals.groups(self._space, self.quantities(over))

    def marginal(self, over: object, sums: Callable[[NDArray[np.int64], int], list[Sum]]) -> dict[Hashable, Sum]:
        """The law of some quantities. `sums` gets each state's group and the number of groups, and adds up each."""
        return marginals.marginal(self._space, self.quantities(over), sums)

    def measure_from(self, name: str, mean: Callable[[list[Exact]], Any], lift: Lift | None = None) -> Any:
        """One of the model's measures. `mean` turns a quantity's exact value in every state into its mean."""
        if name not in self._declared.measures:
            raise unknown("measure", name, self._declared.measures)
        expr, space = self._declared.measures[name], self._space
        statistics = [part for part in walk(expr) if part.op in ("mean", "throughput")]
        means = {part: mean(space.observe(integrand(part)).exact()) for part in statistics}
        with deep_recursion():
            closures = Closures() if lift is None else FieldClosures(lift, everything=True)
            return closures.of(space.stateless.term(expr))((), means)

    @property
    def _space(self) -> Space:
        return space_of(self.chain)

    @property
    def _declared(self) -> ModelSpec:
        return self._space.spec or spec_of(self.model)

    @cached_property
    def _program(self) -> Program:
        return Program(spec_of(self.model), self.values)

    def _label_term(self, label: Any, number: int) -> tuple[Term | None, tuple[str, ...] | None]:
        """A label of the rule with this number, and the names that its values stand for. A plain value has no term."""
        if label is None or isinstance(label, Real):
            return None, None
        if not isinstance(label, Expr | str):
            raise InputError(
                f"a label is an index, a number, an expression, a function or a tuple of them, not {label!r}."
            )
        if not isinstance(space := self._space, RuleSpace):
            raise InputError("this model has no declared rules, so give each label as a Python function of the move.")
        grounder, rule = space.program.grounder, space.program.rules[number]
        loops = [step for step in rule.steps if step.op == "index"]
        indices = {grounder.sources[loop].data: grounder.sources[loop] for loop in loops}
        expr = indices.get(label) if isinstance(label, str) else label
        if expr is None or not (term := grounder.term(expr)).free <= set(loops):
            raise InputError(
                f"rule {rule.name!r} does not range over {label}; give each rule its label, as per={{rule: label}}."
            )
        return term, expr.names
