"""The value of a property. Every step takes the states that are `wanted`, and claims nothing about the others."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from markov import progress
from markov.analysis.measures import checked, integrand
from markov.analysis.paths import Paths
from markov.analysis.values import Mask, Values
from markov.analysis.vocabulary import STATISTICS
from markov.arithmetic.values import Exact, exact_number, is_symbolic
from markov.display.numbers import value_text
from markov.display.tables import plain
from markov.errors import InputError, LimitError, ToleranceError
from markov.explore.rates import Row
from markov.explore.rule_space import RuleSpace
from markov.explore.space import Space
from markov.ground.closures import Closures, deep_recursion
from markov.ground.program import context
from markov.language.expressions import Expr, as_expr
from markov.logic import derived, pointwise, qualitative
from markov.logic.properties import LEAVES, Operator, Property
from markov.results import Bounded

if TYPE_CHECKING:
    from markov.solve.solvers.base import Solver

_FINEST = 1e-14
_EXACT_STATES = 20_000  # the most for which a close call is settled in fractions unasked
_FEW = 200  # states in which an expression is interpreted rather than compiled
_MIRRORED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le", "eq": "eq", "ne": "ne"}


class Checker:
    """`initial` is a distribution to start from. Without one, each initial state of the space is asked by itself."""

    def __init__(
        self, space: Space, initial: Row | None, *, exact: bool, tol: float, solver: str | Solver | None = None
    ) -> None:
        space.require_rates()
        if solver is not None and (exact or space.symbolic):
            raise InputError("exact and symbolic solutions always use elimination; leave out the solver.")
        self.paths = Paths(space, exact=exact, tol=tol, solver=solver)
        self._space, self._initial, self._solver, self._exact = space, initial, solver, self.paths.exact
        self._all = self.paths.everywhere
        self._starts = self._mask(list(initial or space.initial or range(len(space))))
        self._plain: dict[Expr, bool] = {}
        self._known: dict[tuple[Expr, bool], tuple[Mask, Any]] = {}

    def answer(self, question: Property) -> Any:
        """A truth value or a number; or the least and greatest number, if the initial states differ."""
        label = f"property {question.name[:80]!r}"
        progress.report(f"checking {plain(question.name[:80])}")
        try:
            with context(label), deep_recursion():
                ends = self._answer(question)
        except ToleranceError as error:
            raise ToleranceError(f"{label}: {error}", error.error_bound) from None
        if any(isinstance(end, float) and math.isnan(end) for end in ends):
            raise InputError(f"{label} has no value, as infinite gains and losses meet in it.")
        for position, end in enumerate(ends):
            if isinstance(end, Bounded):
                whole = question.kind == "int" and not end.error_bound
                ends[position] = int(end) if whole else checked(end, self.paths.tol, label)
        return ends[0] if len(ends) == 1 else tuple(ends)

    def method(self) -> tuple[str, float | None]:
        """The solver, and the L1 error of the stationary distributions if any were needed."""
        laws = [] if self._exact else list(self.paths.laws.values())
        if not laws:
            return "exact" if self._exact else "path analysis", None
        return ", ".join(sorted({law.solver for law in laws})), max(law.error_bound for law in laws)

    def _answer(self, question: Property) -> list[Any]:
        expr, states = question.expr, self._starts
        ranged = expr.op == "filter" and expr.data[0] == "range"
        if ranged:
            expr, states = expr.args[0], self._selected(expr)
        if question.kind == "bool":
            holds = self._truth(expr, states)[states]
            ends: list[Any] = [bool(holds.all())]
            differ = bool(holds.any() and not holds.all())
        else:
            values = self._sharpened(lambda checker: checker._number(expr, states), states, expr.op != "operator")
            if self._initial and not ranged:
                return [values.mean(self._initial)]
            ends = [pointwise.extreme(op, values, states) for op in ("min", "max")] if states.sum() > 1 else []
            ends = ends or [values[int(states.argmax())]] * 2
            if not ranged and (merged := _merged(*ends)) is not None:
                return [merged]
            differ = not ranged
        if differ and not (self._initial or self._space.initial):
            raise InputError("the answer depends on the start; name one with --initial or initial=, or use a filter.")
        return ends

    def _sharpened(self, compute: Callable[[Checker], Values], states: Mask, may_cancel: bool) -> Values:
        if self._exact or not may_cancel:
            return compute(self)
        try:
            values = compute(self)
            if not (values.bounds > self.paths.tol * np.abs(values.values))[states].any():
                return values
        except ToleranceError:
            return compute(self._finer)
        try:
            return compute(self._finer)
        except ToleranceError:
            return values

    @cached_property
    def _finer(self) -> Checker:
        finer = Checker(self._space, self._initial, exact=False, tol=min(self.paths.tol, _FINEST), solver=self._solver)
        finer.paths.laws = self.paths.laws
        return finer

    @cached_property
    def _rational(self) -> Checker:
        return Checker(self._space, self._initial, exact=True, tol=self.paths.tol)

    def _settled(self, decide: Callable[[Checker, Mask], tuple[Mask, Mask]], wanted: Mask) -> Mask:
        """`decide` gives where a condition holds and where it is open. What is open is refined, then done exactly."""
        holds, open_ = decide(self, wanted)
        for sharper in ("_finer", "_rational"):
            if open_.any() and (sharper == "_finer" or len(self._space) <= _EXACT_STATES):
                try:
                    better, still = decide(getattr(self, sharper), open_)
                except (InputError, LimitError, ToleranceError):  # there is no finer or no exact form
                    continue
                holds, open_ = np.where(open_, better, holds), open_ & still
        if open_.any():
            raise ToleranceError(
                f"in state {self._space.state(int(open_.argmax()))}, two values are too close to compare within their "
                "error bounds; move the threshold, ask for the value with =?, or use exact mode."
            )
        return holds

    def _truth(self, expr: Expr, wanted: Mask) -> Mask:
        return self._remembered(expr, wanted, True) if wanted.any() else wanted

    def _number(self, expr: Expr, wanted: Mask) -> Values:
        return self._remembered(expr, wanted, False) if wanted.any() else self.paths.indicator(wanted)

    def _remembered(self, expr: Expr, wanted: Mask, truth: bool) -> Any:
        known = self._known.get((expr, truth))
        if known is None or (wanted & ~known[0]).any():
            known = self._known[expr, truth] = wanted, (self._decide if truth else self._compute)(expr, wanted)
        return known[1]

    def _is_plain(self, expr: Expr) -> bool:
        """Whether the space itself can evaluate an expression."""
        if expr not in self._plain:
            self._plain[expr] = expr.op not in LEAVES and all([self._is_plain(arg) for arg in expr.args])  # noqa: C419
        return self._plain[expr]

    def _decide(self, expr: Expr, wanted: Mask) -> Mask:
        op, args = expr.op, expr.args
        if op == "python" or self._is_plain(expr):
            return np.asarray(self._observe(expr, wanted, False).values != 0)
        if op in ("initial", "states"):
            return self._starts if op == "initial" else self._mask(expr.data)
        if op == "deadlock":
            return np.asarray((np.diff(self.paths.graph.indptr) == 0) & ~self._space.can_stay())
        if op in ("not", "holds"):
            return self._truth(args[0], wanted) ^ (op == "not")
        if op in ("and", "or"):
            for arg in args:
                wanted = wanted & (self._truth(arg, wanted) == (op == "and"))
            return wanted if op == "and" else ~wanted
        if op == "where":
            test = self._truth(args[0], wanted)
            return np.where(test, self._truth(args[1], wanted & test), self._truth(args[2], wanted & ~test))
        if op == "filter":
            return self._filter_truth(expr, wanted)
        if op == "operator":  # a quantifier, as no other has a truth value
            hold, fail = self._outcomes(expr)
            return hold if expr.data.letter == "E" else ~fail
        op, args = ("ne", (args[0], as_expr(0))) if op == "nonzero" else (op, args)
        for sign, (a, b) in ((op, args), (_MIRRORED[op], args[::-1])):
            by_graph = a.op == "operator" and a.data.letter in "PS" and not a.data.reward_bounds
            if by_graph and (bound := self._constant(b)) in (0, 1):
                hold, fail = self._outcomes(a)
                return pointwise.COMPARISONS[sign](np.where(hold & fail, 0.5, hold), bound)  # type: ignore[no-any-return]
        return self._settled(
            lambda by, at: pointwise.compare(op, by._number(args[0], at), by._number(args[1], at), at), wanted
        )

    def _compute(self, expr: Expr, wanted: Mask) -> Values:
        op, args, paths = expr.op, expr.args, self.paths
        if op == "python" or self._is_plain(expr):
            return self._observe(expr, wanted, self._exact)
        if op == "operator" and expr.data.letter not in "AE":
            return self._operator(expr, np.flatnonzero(wanted))
        if op in STATISTICS:
            return paths.long_run(self._reward([expr]), np.flatnonzero(wanted))
        if op == "filter" and expr.data[0] not in ("forall", "exists", "argmin", "argmax"):
            return self._filter_number(expr, wanted)
        if op == "where":
            test = self._truth(args[0], wanted)
            return self._number(args[1], wanted & test).where(test, self._number(args[2], wanted & ~test))
        if op == "require":
            if not self._truth(args[0], wanted)[wanted].all():
                raise InputError(expr.data)
            return self._number(args[1], wanted)
        if op in pointwise.ARITHMETIC:
            return pointwise.combine(op, [self._number(arg, wanted) for arg in args], wanted)
        if op in ("fold", "lookup", "expect", "factorial", "binomial"):
            raise InputError(f"{expr} cannot be part of a property; ask the stationary distribution for it.")
        return paths.indicator(self._truth(expr, wanted))

    def _constant(self, expr: Expr) -> Any:
        """The exact value of an expression that is the same in every state, or else None."""
        if not self._is_plain(expr):
            return None
        term = (
            self._space.program.quantity(expr)
            if isinstance(self._space, RuleSpace)
            else self._space.stateless.term(expr)
        )
        return term.data + 0 if term.constant and not term.irrational else None

    def _observe(self, expr: Expr, wanted: Mask, exact: bool) -> Values:
        if (value := self._constant(expr)) is not None:
            return pointwise.scattered([value], wanted, exact=exact)
        observable = self._space.observe(expr)
        if wanted.sum() > _FEW and not exact:
            try:
                values, error = observable.floats()
                whole = expr.op == "python" and (values % 1 == 0).all() and observable.exact() == values.tolist()
                return Values.rounded(values, 0.0 if whole else error)
            except InputError:  # perhaps only in a state that is not wanted
                pass
        numbers = [
            exact_number(v.item() if isinstance(v, np.bool_) else v)
            for v in observable.at(np.flatnonzero(wanted).tolist())
        ]
        return pointwise.scattered(numbers, wanted, exact=exact, irrational=observable.irrational)

    def _reward(self, parts: list[Expr]) -> Values:
        space, quantities = self._space, [integrand(part) for part in parts]
        if not isinstance(space, RuleSpace) or any(part.args[0].op == "python" for part in parts):
            return sum(map(self.paths.observe, quantities), self.paths.indicator(~self._all))
        program = space.program  # one term is compiled and rounded once
        terms = [
            program.flow(p.data, p.args[0]) if p.op == "throughput" else program.quantity(p.args[0]) for p in parts
        ]
        return self.paths.observe(space.observe_term(program.terms.apply("add", *terms), "the reward"))

    def _operator(self, expr: Expr, at: Any) -> Values:
        paths, sets = self.paths, [self._truth(arg, self._all) for arg in expr.args]
        operator: Operator = expr.data
        if operator.letter == "S":
            return paths.long_run(paths.indicator(sets[0]), at)
        if operator.letter == "T":
            return paths.passage_time(sets[0], at)
        if operator.path == "X":
            return paths.next(sets[0] ^ operator.negated)
        if operator.letter == "P":
            return self._until(operator, sets[0], sets[1], at)
        reward = self._reward([part for part in operator.reward if operator.path != "I" or part.op == "mean"])
        if operator.discount is not None and (factor := self._discount(operator.discount)) != 1:
            steps = None if operator.high is None else self._time(operator.high)
            return derived.discounted(paths, reward, factor, sets[0] if sets else None, steps, at)
        if operator.path in "FS":
            return paths.reward_until(reward, sets[0], at) if sets else paths.long_run(reward, at)
        if operator.high is None:
            return paths.total(reward, at)
        return (paths.cumulative if operator.path == "C" else paths.instantaneous)(
            reward, self._time(operator.high), at
        )

    def _until(self, operator: Operator, allowed: Mask, target: Mask, at: Any) -> Values:
        paths, (low, high, possible) = self.paths, self._interval(operator, allowed)
        if operator.reward_bounds:
            allowances = [
                derived.Allowance(
                    each.reward, *[end and (self._amount(end[0]), end[1]) for end in (each.low, each.high)]
                )
                for each in operator.reward_bounds
            ]
            return derived.until_within(paths, allowances, allowed, target, (low, high), at).where(possible)
        if not operator.negated:
            return paths.until(allowed, target, low, high, at).where(possible)
        # A small probability is not found as 1 minus a large one.
        if allowed.all():
            return paths.always(~target, low, high, at).where(possible, 1)
        if high is None and not low:
            return paths.eventually(~target, paths.certainty(allowed, target)[0], at).where(possible, 1)
        hold, fail = qualitative.until_outcomes(paths, allowed, target, low, high)
        finer = paths if self._exact else self._finer.paths
        rest = paths.indicator(self._all) + finer.until(allowed, target, low, high, at).times(-1)
        return rest.where(fail).where(hold & possible, 1)

    def _outcomes(self, expr: Expr) -> qualitative.Outcomes:
        operator, sets = expr.data, [self._truth(arg, self._all) for arg in expr.args]
        if operator.letter == "S":
            return qualitative.long_run_outcomes(self.paths, sets[0])
        if operator.path == "X":
            hold, fail = qualitative.next_outcomes(self.paths, sets[0])
        else:
            low, high, possible = self._interval(operator, sets[0])
            every_path = operator.letter in "AE"
            hold, fail = qualitative.until_outcomes(self.paths, sets[0], sets[1], low, high, every_path=every_path)
            hold, fail = hold & possible, fail | ~possible
        return (fail, hold) if operator.negated else (hold, fail)

    def _amount(self, expr: Expr) -> Exact:
        if (value := self._constant(expr)) is None or is_symbolic(value):
            raise InputError(f"a discount, or a bound on a reward, must be a fraction, and {expr} is none.")
        return exact_number(value)

    def _discount(self, expr: Expr) -> Exact:
        if self._space.kind != "dtmc":
            raise InputError("a discount applies to each step of a DTMC, and this is a CTMC; leave it out.")
        if not 0 <= (factor := self._amount(expr)) <= 1:
            raise InputError(f"a discount must lie between 0 and 1, and {factor} does not.")
        return factor

    def _time(self, expr: Expr) -> Fraction:
        return self.paths.time(Closures().of(self._space.stateless.term(expr))((), {}))

    def _interval(self, operator: Operator, allowed: Mask) -> tuple[Fraction, Fraction | None, Mask]:
        """A closed interval, and the states that an open end does not rule out."""
        low = Fraction(0) if operator.low is None else self._time(operator.low)
        high = None if operator.high is None else self._time(operator.high)
        if high is not None and high < low:
            raise InputError(f"the interval from {low} to {high} is empty; give the earlier time first.")
        if not operator.strict:
            return low, high, self._all
        if high == 0:
            return low, high, ~self._all
        if self._space.kind == "ctmc":
            return low, high, allowed if high is None else self._all
        return (low + 1, None, self._all) if high is None else (low, high - 1, self._all)

    def _selected(self, expr: Expr) -> Mask:
        how, states = expr.data[0], self._truth(expr.args[1], self._all)
        if how == "state" and states.sum() != 1:
            raise InputError(f"filter(state, ...) needs exactly one state, but {states.sum():,} are selected.")
        if not states.any() and how not in ("count", "sum", "forall", "exists", "print", "printall"):
            raise InputError(f"filter({how}, ...) selects no state; widen its condition.")
        if how == "first" and isinstance(self._space, RuleSpace):  # PRISM orders states by their variables
            return self._mask([min(np.flatnonzero(states).tolist(), key=self._space.flat)])
        return self._mask([int(states.argmax())]) if how == "first" else states

    def _filter_truth(self, expr: Expr, wanted: Mask) -> Mask:
        how, inner = expr.data[0], expr.args[0]
        if how in ("argmin", "argmax"):
            states = self._selected(expr)
            return states & self._settled(lambda by, at: _best(how[3:], by._number(inner, states), states, at), states)
        if how not in ("forall", "exists"):
            return np.asarray(self._filter_number(expr, wanted).values != 0)
        holds = self._truth(inner, states := self._selected(expr))[states]
        return np.full(len(states), holds.all() if how == "forall" else holds.any())

    def _filter_number(self, expr: Expr, wanted: Mask) -> Values:
        (how, kind), inner, states = expr.data, expr.args[0], self._selected(expr)
        if how == "range":
            raise InputError("filter(range, ...) gives two numbers, so it cannot be part of a larger property.")
        values, members = self._number(inner, states), np.flatnonzero(states).tolist()
        if how in ("print", "printall"):
            for i in members:
                if how == "printall" or values[i] != 0:
                    shown = value_text(bool(values[i]) if kind == "bool" else values[i])
                    print(f"{plain(self._space.state(i))}: {shown}", file=sys.stderr)
            return self._number(inner, wanted)
        if how in ("min", "max"):
            value = pointwise.extreme(how, values, states)
        elif how in ("first", "state"):
            value = values[members[0]]
        else:
            value = pointwise.added(values, states, mean=how == "avg")
        if self._exact:
            return Values(np.full(len(states), value, object), None)
        return Values(np.full(len(states), float(value)), np.full(len(states), value.error_bound))

    def _mask(self, members: list[int]) -> Mask:
        mask = np.zeros(len(self._space), bool)
        mask[members] = True
        return mask


def _best(op: str, values: Values, states: Mask, wanted: Mask) -> tuple[Mask, Mask]:
    """Where a value is the min or max, and where that is open."""
    best = pointwise.extreme(op, values, states)
    bounds = None if values.exact else np.full(len(states), best.error_bound)
    holds, open_ = pointwise.compare(
        "eq", values, Values(np.full(len(states), best, values.values.dtype), bounds), states
    )
    return holds, open_ & wanted & ((holds | open_)[states].sum() > 1)


def _merged(low: Any, high: Any) -> Any:
    """One number that stands for both, if they agree."""
    if not isinstance(low, Bounded):
        return low if low == high else None
    spread, bound = 0.0 if low == high else high - low, max(low.error_bound, high.error_bound)
    if spread > low.error_bound + high.error_bound:
        return None
    return Bounded(low, math.nextafter(bound + spread, math.inf) if spread else bound)
