"""The questions that users put to the checker."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import Any

from closedform.check.balance import GLOBAL, as_balances, equations_of
from closedform.check.candidate import Candidate, Undefined
from closedform.check.case import Case, Values, as_model, symbols_in
from closedform.check.deciding import decide
from closedform.check.equations import Equation, written
from closedform.check.marginals import Insensitivity, Marginal, widened
from closedform.check.stationarity import Stationarity
from closedform.check.symbols import General, with_numbers
from closedform.check.verdict import Verdict
from markov import InputError, Model
from markov.extend import spec_of, unknown


def verify(
    model: Any,
    formula: Any,
    parameters: Values | None = None,
    /,
    *,
    level: str | None = None,
    over: Any = None,
    balance: Any = None,
    normalised: bool = False,
    fixed: Collection[str] = (),
    **values: object,
) -> Verdict:
    """Is `formula` the stationary law, up to a constant unless it is said to be `normalised`?

    It is an expression, or a function of the state and perhaps the parameters. With `over` it is about the marginal of
    that quantity, and a function gets the quantity's value. `balance` adds partial balances that must hold as well.
    `level` is "numeric", "exact" or "symbolic". Parameters named in `fixed` keep their values throughout.
    """
    subject, given = prepared(model, parameters, values)
    return check_formula(subject, formula, given, level, {}, over, balance, normalised, fixed)


def check_formula(
    model: Model,
    formula: Any,
    given: Values,
    level: str | None,
    defaults: Values,
    over: Any = None,
    balance: Any = None,
    normalised: bool = False,
    fixed: Collection[str] = (),
) -> Verdict:
    candidate, balances = Candidate(formula, {**defaults, **given}), as_balances(balance)
    if over is not None and balances:
        raise InputError("partial balance is about whole states; leave out either over or balance.")
    check = Stationarity(candidate, balances, normalised) if over is None else Marginal(candidate, over, normalised)
    return decide(model, check, given, level, defaults=defaults, fixed=names_of(fixed))


def insensitive(
    model: Any,
    over: Any,
    pmf: Any,
    parameters: Values | None = None,
    /,
    *,
    level: str | None = None,
    fixed: Collection[str] = (),
    **values: object,
) -> Verdict:
    """Does the marginal of `over` depend on the parameter `pmf` only through its mean?

    A pmf on fewer than three values is fixed by its mean, so it is replaced by a uniform one on more.
    """
    subject, given = prepared(model, parameters, values)
    return check_insensitivity(subject, over, pmf, given, level, {}, fixed)


def check_insensitivity(
    model: Model, over: Any, pmf: Any, given: Values, level: str | None, defaults: Values, fixed: Collection[str] = ()
) -> Verdict:
    name, pmfs = str(pmf), [name for name, parameter in spec_of(model).parameters.items() if parameter.kind == "pmf"]
    if name not in pmfs:
        raise unknown("pmf", name, pmfs)
    law = spec_of(model).bind({**defaults, **given})[name]
    if name in names_of(fixed) or symbols_in(law):
        raise InputError(f"{name} must be free to vary; give it numbers, and leave it out of fixed.")
    if len(law) < 3:
        given = {**given, name: dict.fromkeys(widened(law), Fraction(1, len(widened(law))))}
    return decide(model, Insensitivity(over, name), given, level, defaults=defaults, fixed=names_of(fixed))


def equations(
    model: Any,
    state: Any,
    parameters: Values | None = None,
    /,
    *,
    formula: Any = None,
    balance: Any = None,
    level: str = "symbolic",
    **values: object,
) -> list[Equation]:
    """The global balance equation of a state, and then its partial ones. Rates are symbols at the symbolic level.

    `state` is one of the chain's states, {variable: value}, or a state's text or position in `chain.states`.
    """
    subject, given = prepared(model, parameters, values)
    bound = spec_of(subject).bind(given)
    candidate = None if formula is None else Candidate(formula, bound)
    case = base = Case(subject, spec_of(subject).bind(with_numbers(bound)), "exact")
    if level == "symbolic":
        case = General(base, bound, (), lambda symbolic: candidate.admit(base, symbolic) if candidate else None).case()
    elif level not in ("exact", "numeric"):
        raise unknown("level", level, ("numeric", "exact", "symbolic"))
    number = _number(case, state)

    def weight(i: int) -> Any:
        try:
            return case.field.exact(candidate.exact(case, [i])[0]) if candidate else None
        except Undefined:
            return "undefined"

    edges = case.edges_at(number)
    found = [s for b in (GLOBAL, *as_balances(balance)) for s in equations_of(case, b, edges) if s.number == number]
    if not found or found[0].part != GLOBAL.name:  # nothing enters or leaves
        return [Equation(case.space.state(number), GLOBAL.name, (), ())]
    return [written(case, number, sides.part, (sides.out, sides.into), weight) for sides in found]


def prepared(model: Any, parameters: Values | None, values: Values) -> tuple[Model, dict[str, Any]]:
    """The model and the values given for it, which include those that a chain was built with."""
    if parameters is not None and not isinstance(parameters, Mapping):
        raise InputError(f"give parameters by name, as in capacity=10, not as {parameters!r}.")
    subject, built = as_model(model)
    if "normalized" in values and "normalized" not in spec_of(subject).parameters:
        raise InputError("the option is spelt normalised=.")
    return subject, {**built, **(parameters or {}), **values}


def names_of(fixed: Any) -> list[str]:
    return [str(name) for name in (fixed if isinstance(fixed, list | tuple | set | frozenset) else [fixed])]


def _number(case: Case, state: Any) -> int:
    if state in case.chain.states:
        return case.space.number(state)
    if isinstance(state, int | str):
        wanted = str(state).replace(" ", "")
        for number, known in enumerate(case.chain.states):
            if str(known).replace(" ", "") == wanted:
                return number
        if wanted.isdecimal() and int(wanted) < len(case.chain):
            return int(wanted)
        raise InputError(
            f"there is no state {state!r}; give a position below {len(case.chain):,}, or text such as "
            f"'{case.chain.states[-1]}'."
        )
    return case.space.number(state)
