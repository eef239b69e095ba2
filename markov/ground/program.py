"""A declared model with its parameters bound: what the interpreter runs and the compiler translates."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from markov.errors import AccuracyWarning, InputError, unknown
from markov.ground import clocks
from markov.ground.closures import Closures, deep_recursion, no_collection
from markov.ground.grounding import Grounder, Present
from markov.ground.layout import Flat, Layout
from markov.ground.slack import divisor, may_have_slack
from markov.ground.starts import satisfying
from markov.ground.terms import Term, Terms, Undecidable
from markov.ground.updates import Assignment, Successor, cell_by_cell, plain_assignments
from markov.language.choices import free_choices
from markov.language.clocks import law_part
from markov.language.expressions import Expr, as_expr
from markov.language.schedules import Schedule, changes_in_time
from markov.language.spec import ModelSpec, Rule


@dataclass(frozen=True, eq=False)
class GroundRule:
    """Nested loops and tests, outermost first: each step is an index to run over or a condition to pass.

    What gets through has a rate. Unless that is zero, the assignments make the next state.
    """

    name: str
    steps: tuple[Term, ...]
    rate: Term
    assignments: tuple[Assignment, ...]
    source: Rule | None = None  # the plain rule whose updates the assignments make

    @property
    def pinned(self) -> tuple[Term, int] | None:
        """The cell and the value, if the first step tests that they are equal."""
        if self.steps and self.steps[0].op == "eq":
            cell, value = self.steps[0].args
            if cell.is_cell and value.constant and value.kind == "int":
                return cell, value.data
        return None

    @property
    def tests(self) -> tuple[Term, ...]:
        """The steps before the first loop."""
        for count, step in enumerate(self.steps):
            if step.op == "index":
                return self.steps[:count]
        return self.steps

    def terms(self) -> list[Term]:
        parts = [part for item in self.assignments for part in (item.position, item.value, item.condition)]
        return [*self.steps, self.rate, *parts]


class Program:
    def __init__(self, spec: ModelSpec, values: Mapping[str, Any], *, general: bool = False) -> None:
        """With `general`, clocks that are not phase-type get a stand-in, so the rules are no Markov chain."""
        for name, value in values.items():
            if isinstance(value, Schedule):
                raise changes_in_time(name)
        self.spec, self.values = spec, values
        self.kind, self.stay = spec.kind, spec.stay
        self.terms = Terms()
        self._bound = {parameter: values[name] for name, parameter in spec.parameters.items()}
        self.stateless = Grounder(self.terms, self._bound, None)
        self.invariants: list[tuple[Term, str]] = []  # each as its breach
        self.rules: list[GroundRule] = []
        self.alteration: Callable[[Program], Program] | None = None  # what made this from the declared rules
        self._choosing: dict[Expr, bool] = {}
        with deep_recursion(), no_collection():
            self._check_parameters()
            self.spec = spec.spread(self.whole)
            for clock in spec.clocks:  # before its variable, whose range would get the blame for a bad time
                self.whole(law_part(clock.time, "count"), f"the time of {clock.name!r}")
            self.laws = {clock: clocks.law_of(clock, self.stateless) for clock in spec.clocks}
            self.layout = Layout(spec.variables.values(), self.whole, clocks.without_phases(self), clocks.endless(self))
            self._present = Present(self.terms, self.layout)
            self.grounder = Grounder(self.terms, self._bound, self._present)
            self.general = clocks.general(self)  # the clocks that can run, and are not phase-type
            if self.general and not general:
                raise clocks.not_markov(self)
            self.terms.estimates = any(isinstance(self.laws[clock].mean, float) for clock in self.general)
            for condition, message in spec.invariants:
                self._add_invariant(condition, message)
            for clock in spec.clocks:
                with context(f"clock {clock.name!r}"):
                    clocks.check(self, clock)
                    shares = [self._ground(clocks.share(clock, rule)) for rule in spec.rules if rule.after is clock]
                    self.grounder.unused[clock] = clocks.unused(self, clock, shares)
            for rule in clocks.plain_rules(spec, clocks.streams(self)):
                with context(f"rule {rule.name!r}"):
                    self.rules.append(self._ground(rule))

    @cached_property
    def starts(self) -> list[Flat]:
        """The initial states, each as likely as any other."""
        with deep_recursion():
            if self.spec.initial is not None:
                with context("init...endinit"):
                    if not (found := satisfying(self.grounder.condition(self.spec.initial), self.layout.columns)):
                        raise InputError("no state meets this condition; widen it.")
                return found
            start = self.layout.start()
            for condition in self.spec.constraints:
                breach = self.grounder.conditions.fails(self.grounder.condition(condition))
                with context(f"constraint {condition}"):
                    if Closures().of(breach)(start, {}):
                        raise InputError(
                            f"the start, {self.layout.decode(start)}, breaks it; pick another with start=."
                        )
        return [start]

    @cached_property
    def symbolic(self) -> bool:
        return any(rule.rate.symbolic for rule in self.rules)

    @cached_property
    def irrational(self) -> bool:
        return any(rule.rate.irrational for rule in self.rules)

    @cached_property
    def slack(self) -> bool:
        """Whether a row of a DTMC may be close to 1 without being 1. It then counts as divided by its sum."""
        if self.kind != "dtmc" or self.symbolic:
            return False
        with deep_recursion():
            return may_have_slack(self.terms, [(rule.rate, rule.steps) for rule in self.rules])

    def quantity(self, expr: Expr) -> Term:
        """A function of the state."""
        with deep_recursion():
            return self._closed(self.grounder.term(expr))

    def flow(self, names: Iterable[str] | None, weight: Expr) -> Term:
        """In each state, the total rate of the named rules (or of all, as written), each move counting `weight`."""
        terms, known = self.terms, self._by_name
        wanted = known if names is None else dict.fromkeys(names)
        for name in wanted:
            if name not in known:
                raise unknown("rule", name, known)
        flows = []
        with deep_recursion():
            factor = self.grounder.term(weight)
            for rule in [rule for name in wanted for rule in known[name]]:
                flow = terms.apply("mul", rule.rate, factor)
                if not factor.safe:  # a weight need have no value where nothing moves
                    flow = terms.where(self.grounder.conditions.nonzero(rule.rate), flow, terms.zero)
                for step in reversed(rule.steps):
                    loop = step.op == "index"
                    flow = terms.fold("add", step, terms.zero, flow) if loop else terms.where(step, flow, terms.zero)
                with context(f"the weight of rule {rule.name!r}"):
                    flows.append(self._closed(flow))
            total = terms.apply("add", *flows)
            if names is None or not self.slack:
                return total
            return terms.apply("div", total, divisor(terms, self.flow(None, as_expr(1)), stay=self.stay))

    @cached_property
    def _by_name(self) -> dict[str, list[GroundRule]]:
        groups: dict[str, list[GroundRule]] = {}
        for rule in self.rules:
            groups.setdefault(rule.name, []).append(rule)
        return groups

    def __copy__(self) -> Program:
        """A copy is given rules of its own, so it must not keep this one's index of them."""
        twin = object.__new__(Program)
        vars(twin).update({key: value for key, value in vars(self).items() if key != "_by_name"})
        return twin

    def _closed(self, term: Term) -> Term:
        for index in sorted(term.free, key=lambda index: index.data):
            source = self.grounder.sources[index]
            raise InputError(
                f"{source} has a value only inside a rule that mentions it; use .sum(...) or .expect(...)."
            )
        return term

    def whole(self, expr: Expr, what: str) -> int:
        """A whole number that the parameters decide."""
        return _whole(self.stateless, expr, what)

    def _check_parameters(self) -> None:
        """Invariants on parameters alone come first, since they explain what would otherwise fail later."""
        terms = Terms()
        terms.estimates = True  # no result is made of these terms
        grounder = Grounder(terms, self._bound, None)
        for condition, message in self.spec.invariants:
            try:
                term = grounder.condition(condition)
            except InputError:
                continue
            if term is terms.false:
                raise InputError(message or f"the parameters break the invariant {condition}; change them.")
        for condition, message in self.spec.cautions:
            with suppress(InputError):  # symbols leave it open
                if grounder.condition(condition) is terms.true:
                    warnings.warn(message, AccuracyWarning, stacklevel=2)
                    break

    def _add_invariant(self, condition: Expr, message: str) -> None:
        with context(f"invariant {condition}"):
            try:
                breach = self._closed(self.grounder.conditions.fails(self.grounder.condition(condition)))
            except Undecidable:  # results in symbols hold wherever the invariant does
                return
        if breach is not self.terms.false:
            self.invariants.append((breach, f"{condition}{f' ({message})' if message else ''}"))

    def _ground(self, rule: Rule) -> GroundRule:
        terms, grounder = self.terms, self.grounder
        guard = grounder.conditions.holds(grounder.condition(rule.guard))
        if guard is terms.false:
            return GroundRule(rule.name, (guard,), terms.zero, ())
        if any(update.over for update in rule.updates):
            whole = partial(self.whole, what="a length")
            rule = replace(rule, updates=tuple(one for update in rule.updates for one in cell_by_cell(update, whole)))
        rate = grounder.term(rule.rate)
        looks_ahead = self.spec.clocks or self.spec.constraints
        if looks_ahead or (assignments := plain_assignments(grounder, self.layout, rule.updates)) is None:
            successor = Successor(grounder, self._present, rule.updates)
            assignments = (*successor.assignments(), *clocks.resets(self, rule, successor))
        tests = list(guard.args) if guard.op == "and" else [guard]
        if self.spec.constraints:
            after = Grounder(terms, self._bound, successor)
            for condition in self.spec.constraints:
                self._closed(grounder.condition(condition))
            breaches = [after.conditions.fails(after.condition(condition)) for condition in self.spec.constraints]
            tests += [grounder.conditions.nonzero(rate), terms.apply("not", terms.any(breaches))]
        steps: dict[Term, None] = {}
        for test in tests:
            if test.free:
                self._open(steps, test.free)
            steps[test] = None
        # Folding can drop an index from every term, but the rule still stands once for each of its values.
        if mentioned := _mentioned(rule, self._choosing):
            self._open(steps, {index for expr in mentioned for index in grounder.term(expr).free})
        steps.pop(terms.true, None)
        weights = [grounder.weights[step] for step in steps if step in grounder.weights]
        if weights or rate.kind == "bool":
            rate = terms.apply("mul", rate, *weights)
        return GroundRule(rule.name, tuple(steps), rate, assignments, rule)

    def _open(self, steps: dict[Term, None], indices: Iterable[Term]) -> None:
        """Start loops as late as possible, so that tests prune early. An index is younger than those in its bounds."""
        for index in sorted(indices, key=lambda index: index.data):
            if index not in steps:
                for bound in index.args:
                    steps[self.grounder.conditions.defined(bound)] = None
                steps[index] = None


def with_results(spec: ModelSpec, values: Mapping[str, Any]) -> ModelSpec:
    """The model with every result that it has at these values, those declared with per= included."""
    if not spec.families:
        return spec
    bound = {parameter: values[name] for name, parameter in spec.parameters.items()}
    return spec.spread(partial(_whole, Grounder(Terms(), bound, None)))


def _whole(stateless: Grounder, expr: Expr, what: str) -> int:
    with context(what):
        term = stateless.integer(expr)
        if term.free:
            raise InputError(f"{expr} must be fixed by the parameters, with no draw or index in it.")
        return int(Closures().of(term)((), {}))


@contextmanager
def context(where: str) -> Iterator[None]:
    """Say where an input error arose."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{where}: {str(error).rstrip('.')}.") from None


def _mentioned(rule: Rule, choosing: dict[Expr, bool]) -> list[Expr]:
    """The draws and indices that a rule mentions, other than those which its own sums and products run over."""
    roots = [rule.guard, rule.rate]
    for update in rule.updates:
        roots += [update.position, *update.values.values()]
        roots += [part for part in (update.condition, update.row) if part is not None]
    roots = [root for root in roots if _has_choice(root, choosing)]
    return free_choices(*roots) if roots else []


def _has_choice(expr: Expr, known: dict[Expr, bool]) -> bool:
    """Remembered, since thousands of rules may share one huge expression."""
    if (found := known.get(expr)) is None:
        found = expr.op in ("index", "draw")
        for arg in expr.args:
            found = found or _has_choice(arg, known)
        known[expr] = found
    return found
