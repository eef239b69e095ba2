"""From a statement to its verdict: check an example, try to prove it, and else look for a counterexample."""

from __future__ import annotations

import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from closedform.check.balance import DETAILED, as_balances
from closedform.check.verbs import insensitive, verify
from closedform.check.verdict import Verdict, counted, parameters_text
from closedform.proving import marginals
from closedform.proving import terms as t
from closedform.proving.argument import Argument
from closedform.proving.declared import is_complete, prove_balance
from closedform.proving.evaluating import Point
from closedform.proving.levels import convergence, series_is_one
from closedform.proving.normal import suppose
from closedform.proving.obligations import Open
from closedform.proving.printing import text
from closedform.proving.proof import Proof
from closedform.proving.reaching import ascends
from closedform.proving.refuting import Refuted, Search, Values
from closedform.proving.smt import OutOfTime, Solver
from closedform.proving.symbols import Symbols
from closedform.proving.system import System
from closedform.proving.terms import Unsupported
from closedform.proving.writing import Document
from markov import Expr, InputError, Model
from markov.extend import Instance, progress, spec_of, tidy

SECONDS = 60.0
_PATIENCE = 3.0  # seconds of failed attempts after which a counterexample is looked for
_SEARCH = 0.25  # of the time allowed
_LONGEST_TEXT = 600
_ONLY_A_MEASURE = "only an invariant measure was shown; it is the law if its sum and that of its flows are finite"
_MAY_BE_FED = (
    "the formula balances on a closed set of states, but its sum was not shown to converge, nor those states to be "
    "reachable; if some are not, say which are with invariants="
)


@dataclass(frozen=True, eq=False)
class Statement:
    """`law` is the stationary law. With `over`, `marginal` is the law of that quantity, or it is insensitive to a pmf.

    `example` has a value for some parameters, in place of their defaults. Those in `fixed` keep theirs.
    """

    model: Model
    law: Any
    example: Values = field(default_factory=dict)
    fixed: Collection[str] = ()
    assuming: Sequence[Expr] = ()
    balance: Any = None
    normalised: bool = False
    invariants: Sequence[Expr] = ()
    over: Any = None
    marginal: Any = None
    insensitive_to: str | None = None

    def check(self, values: Values, level: str | None, within: int | None) -> Verdict:
        options: dict[str, Any] = {"level": level, "fixed": self.fixed, "assuming": list(self.assuming)}
        if self.insensitive_to and self.over is not None:
            return insensitive(self.model, self.over, self.insensitive_to, values, **options)
        is_finite = not spec_of(self.model).levels or bool(Instance(self.model, values).origin)
        can_sum = is_finite or self.over is not None
        options |= {"over": self.over, "balance": self.balance, "normalised": self.normalised and can_sum}
        options |= {} if within is None else {"within": within}
        return verify(self.model, self.law if self.over is None else self.marginal, values, **options)


def decide(statement: Statement, seconds: float = SECONDS) -> Proof:
    try:
        return _Attempt(statement, seconds).run()
    except Refuted as refuted:
        return from_check(refuted.verdict)


def from_check(verdict: Verdict) -> Proof:
    """What one check settles: it can refute a claim, and prove one that says that something fails."""
    if verdict.counterexample and verdict.level != "numeric":
        return Proof("proved" if verdict else "refuted", verdict.shown, counterexample=verdict.counterexample)
    reason = "this is no formula for a stationary law." if verdict else "it fails in floats, or no example was found."
    return Proof("unknown", reason, checked=verdict.shown, suspect=not verdict)


class _Attempt:
    def __init__(self, statement: Statement, seconds: float) -> None:
        self._statement, self._seconds, self._began = statement, seconds, time.process_time()
        self._spec = spec_of(statement.model)
        self._search = Search(statement.model, statement.check, self._spec.bind(statement.example), statement.fixed)
        self._failures: list[Open] = []
        self._argument: Argument | None = None
        self._searched = False

    def run(self) -> Proof:
        reason = ""
        try:
            self._argument = self._start()
        except (Unsupported, OutOfTime, RecursionError) as error:
            reason = self._reason(error)
        seen = self._search.at_example()
        try:
            if self._argument:
                return self._proved(self._argument, seen)
        except (Open, Unsupported, OutOfTime, RecursionError) as error:
            reason = self._reason(error)
            self._failures += [error] if isinstance(error, Open) and error not in self._failures else []
        self._look()
        largest = max(self._search.held, key=lambda verdict: verdict.states or 0, default=None)
        return Proof("unknown", reason, checked=self._checked(largest))

    def _start(self) -> Argument:
        statement = self._statement
        if origin := Instance(statement.model, self._search.example).origin:
            raise Unsupported(f"a {origin} chain has no rules of its own")
        if not isinstance(statement.law, Expr):
            missing = "a marginal needs the law of the whole state as well; give it as joint"
            raise Unsupported(missing if statement.law is None else "the formula is not an expression; write it as one")
        claims = [
            statement.law,
            *statement.assuming,
            *([statement.marginal] if isinstance(statement.marginal, Expr) else []),
        ]
        symbols = Symbols(self._spec, self._search.example, statement.fixed, claims)
        self._search.sizes = [name for name in self._search.sizes if name in symbols.whole]
        argument = Argument(System(symbols), statement.law, statement.assuming, Solver(self._seconds))
        argument.on_failure = self._on_failure
        if not _is_example(argument):
            self._search.example |= _other_example(argument, bool(statement.assuming))
        return argument

    def _proved(self, argument: Argument, seen: bool) -> Proof:
        statement, system = self._statement, argument.system
        progress.report("looking for an invariant")
        argument.find_invariant(statement.invariants)
        argument.rule_out_errors()
        progress.report("proving balance")
        if not any(is_complete(argument, balance) for balance in as_balances(statement.balance)):
            argument.balance()
        theorem, conditions = self._beyond_balance(argument)
        point = Point(system.symbols, self._search.example)
        met = [point.meets(assumption.term) for assumption in argument.assumptions]
        if False in met or not (seen or (all(met) and system.complete)):
            raise Unsupported("no values were seen to meet the assumptions")
        covers = tuple(parameter.name for parameter in system.symbols.free)
        kept = [parameters_text({name: self._search.example[name]}).replace("=", " = ", 1) for name in statement.fixed]
        assuming = tuple(dict.fromkeys(filter(None, [*kept, *(a.text for a in argument.assumptions), *conditions])))
        return Proof("proved", theorem, covers, assuming, document=Document(argument, theorem, covers, assuming))

    def _beyond_balance(self, argument: Argument) -> tuple[str, list[str]]:
        """Prove the rest of the statement. Returns the theorem, and what it needs for unbounded levels."""
        statement, name, system = self._statement, self._spec.name, argument.system
        theorem = f"the formula is the stationary law of {name}{'' if statement.normalised else ', up to a constant'}"
        for balance in as_balances(statement.balance):
            prove_balance(argument, balance)
            theorem += f", and {balance.name} holds"
        if statement.over is not None or statement.insensitive_to or (statement.normalised and not system.unbounded):
            marginals.descend(argument)
        if statement.insensitive_to:
            marginals.insensitive(argument, statement.insensitive_to, statement.over)
            subject = "the state without its phases" if statement.over is None else "the quantity"
            theorem = f"in {name}, the law of {subject} depends on {statement.insensitive_to} only through its mean"
        elif statement.over is not None:
            if statement.normalised or not isinstance(statement.marginal, Expr):
                raise Unsupported("a marginal is proved only as an expression, and up to a constant")
            marginals.marginal(argument, statement.marginal, statement.over)
            theorem = f"the formula is the law of the quantity in {name}, up to a constant"
        if system.unbounded:
            return self._on_levels(argument, theorem)
        if statement.normalised:
            marginals.sums_to_one(argument)
        return f"{theorem}.", []

    def _on_levels(self, argument: Argument, theorem: str) -> tuple[str, list[str]]:
        """Balance on the invariant is balance on the chain if the sum converges, or if no flow comes from outside."""
        conditions = convergence(argument)
        if conditions is None or not _can_hold(argument, conditions, self._search.example):
            if self._statement.normalised:
                raise Unsupported("the formula balances, but its sum was not shown to converge")
            if DETAILED in as_balances(self._statement.balance):
                argument.steps.append(("So no state that is never reached has a flow into one that is.", None))
            elif not ascends(argument):
                raise Unsupported(_MAY_BE_FED)
            return f"{theorem.replace('the stationary law', 'an invariant measure', 1)}.", [_ONLY_A_MEASURE]
        words = "The rates are bounded by a polynomial, and the ratio of w at neighbouring levels ends below 1"
        argument.steps.append(
            (f"{words}. So w and its flows have finite sums, and w is the stationary law, if", t.both(*conditions))
        )
        if self._statement.normalised:
            series_is_one(argument, conditions)
        if not conditions:
            return f"{theorem}. Its sum converges.", []
        stable = " and ".join(map(text, conditions))
        return f"if {stable}, the sum converges and {theorem}.", [f"{stable}, for the sum to converge"]

    def _on_failure(self, failure: Open) -> None:
        self._failures.append(failure)
        if not self._searched and time.process_time() > self._began + _PATIENCE:
            self._look(_PATIENCE)

    def _look(self, seconds: float | None = None) -> None:
        """The search has its own time, and so has the solver that guides it."""
        self._searched, began = True, time.process_time()
        seconds = seconds or max(self._seconds * _SEARCH, 1)
        if self._argument is None:
            self._search.further([], seconds)
            return
        solver = self._argument.solver
        left, count, solver.deadline = solver.deadline - began, len(solver.refuted), began + seconds
        try:
            self._search.further(self._failures[::-1], seconds)
        except (OutOfTime, Unsupported):
            self._search.further([], seconds / 2)
        solver.deadline = time.process_time() + left
        del solver.refuted[count:]

    def _reason(self, error: Exception) -> str:
        if isinstance(error, Open):
            case = f" in the case {_cut(text(t.both(*error.conditions)))}" if error.conditions else ""
            left = f" What is left of the equation is {_cut(text(error.left))}." if error.left else ""
            return f"it was not shown that {error.what}{case}.{left}"
        if isinstance(error, OutOfTime):
            return f"no proof was found in {self._seconds:g} seconds; allow more, or fix some parameters."
        return "the expressions are nested too deeply." if isinstance(error, RecursionError) else f"{error}."

    def _checked(self, largest: Verdict | None) -> str:
        if largest is None:
            return "no size, since even the given one is too large or could not be decided."
        what = "its balance" if self._statement.normalised and self._spec.levels else "it"
        return f"{what} holds in {counted(len(self._search.held), 'check')}. The largest: {largest.shown}"


def _can_hold(argument: Argument, conditions: Sequence[t.Term], example: Values) -> bool:
    """Whether some values were seen to meet the conditions, without which the theorem might be empty."""
    point = Point(argument.system.symbols, example)
    if all(point.meets(condition) for condition in conditions):
        return True
    return suppose(argument.parameters, *conditions).sample([t.ONE], exactly=True) is not None


def _is_example(argument: Argument) -> bool:
    point = Point(argument.system.symbols, argument.system.symbols.values)
    return all(point.meets(assumption.term) is not False for assumption in argument.assumptions)


def _other_example(argument: Argument, given: bool) -> dict[str, Any]:
    """Numbers that meet the assumptions, with as many of the defaults as can stay."""
    symbols, context = argument.system.symbols, argument.parameters
    scalars = {p.name: symbols.number(p) for p in symbols.free if p.kind in ("number", "integer")}
    if context.impossible and given:
        raise InputError("no values meet all the assumptions, so there is nothing to prove; drop one.")
    for name, symbol in scalars.items():
        kept = context.given(t.eq(symbol, symbols.values[name]))
        context = kept if kept.sample([symbol], exactly=True) else context
    with suppress(Unsupported):
        if (found := context.sample(list(scalars.values()), exactly=True)) and None not in found:
            return {name: tidy(number) for name, number in zip(scalars, found, strict=True)}
    return {}


def _cut(words: str) -> str:
    return words if len(words) <= _LONGEST_TEXT else f"{words[:_LONGEST_TEXT]} ..."
