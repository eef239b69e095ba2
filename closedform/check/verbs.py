"""The questions that users put to the checker."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Any, SupportsFloat, TypeAlias

from closedform.check.algebra import Functions
from closedform.check.assumptions import assumed
from closedform.check.balance import GLOBAL, Balance, as_balances, equations_of
from closedform.check.candidate import Candidate, Undefined
from closedform.check.case import Case, Values, as_model, symbols_in
from closedform.check.deciding import decide
from closedform.check.equations import Equation, written
from closedform.check.insensitivity import Insensitivity, varied
from closedform.check.levels import top_level
from closedform.check.marginals import Marginal
from closedform.check.points import starting_case
from closedform.check.stationarity import Stationarity
from closedform.check.symbols import General
from closedform.check.verdict import Verdict
from markov import Chain, Expr, InputError, LimitError, Model
from markov.extend import spec_of, unknown

Subject: TypeAlias = Model | Chain | str | os.PathLike[str]
Written: TypeAlias = Expr | SupportsFloat | Callable[..., object]  # a SymPy expression has __float__ too


def verify(
    model: Subject,
    formula: Written,
    parameters: Mapping[str, object] | None = None,
    /,
    *,
    level: str | None = None,
    over: Written | str | Sequence[Written | str] | None = None,
    balance: Balance | str | Sequence[Balance | str] | None = None,
    normalised: bool = False,
    fixed: Collection[str] = (),
    assuming: Expr | Sequence[Expr] | None = None,
    within: int | None = None,
    **values: object,
) -> Verdict:
    """Is a formula the stationary law, up to a constant factor?

    Args:
        model: A model, a chain or a catalogue name.
        formula: An expression, or a function of the state and perhaps the parameters.
        parameters: Values by name. They may also be given as keywords.
        level: "numeric", "exact" or "symbolic". The default is the strongest that is quick.
        over: A quantity, if the formula is about its marginal. A function then gets the quantity's value.
        balance: Partial balances that must hold as well.
        normalised: Whether the formula must also sum to 1.
        fixed: The names of parameters that keep their values throughout.
        assuming: Conditions on the parameters. The given values must meet them, and so does a counterexample.
        within: For a model with unbounded levels, the highest level whose balance equations are checked.
    Returns:
        A verdict, which is true if the formula holds. Its `shown` says exactly what that covers.
    Raises:
        InputError: The arguments do not fit the model, or the level cannot hold the formula's values.
        LimitError: The chain or its polynomials are too large, or the question stays undecided.
    Example:
        >>> queue = markov.load("mmck")
        >>> jobs, lam, mu = (queue[name] for name in ("jobs", "arrival_rate", "service_rate"))
        >>> closedform.verify(queue, (lam / mu) ** jobs, servers=1).level
        'symbolic'
        >>> closedform.verify(queue, (lam / mu) ** jobs, servers=2).holds
        False
    """
    subject, given = prepared(model, parameters, values)
    if within is not None and "within" in spec_of(subject).parameters:
        given, within = {**given, "within": within}, None
    return check_formula(subject, formula, given, level, {}, over, balance, normalised, fixed, assuming, within)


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
    assuming: Any = None,
    within: int | None = None,
) -> Verdict:
    model = assumed(model, assuming)
    candidate, balances = Candidate(formula, {**defaults, **given}), as_balances(balance)
    if over is not None and balances:
        raise InputError("partial balance is about whole states; leave out either over or balance.")
    check = Stationarity(candidate, balances, normalised) if over is None else Marginal(candidate, over, normalised)
    top = None if over is not None else top_level(model, {**defaults, **given}, candidate.expr, within)
    if top is not None and normalised:
        raise InputError("the sum over an unbounded level cannot be checked; leave out normalised.")
    return decide(model, check, given, level, defaults=defaults, fixed=names_of(fixed), within=top)


def insensitive(
    model: Subject,
    over: Written | str | Sequence[Written | str],
    pmf: object,
    parameters: Mapping[str, object] | None = None,
    /,
    *,
    level: str | None = None,
    fixed: Collection[str] = (),
    assuming: Expr | Sequence[Expr] | None = None,
    **values: object,
) -> Verdict:
    """Does the marginal of a quantity depend on a pmf or a time only through its mean?

    Args:
        model: A model, a chain or a catalogue name.
        over: The quantity.
        pmf: A parameter that is a pmf or a time, or its name. A pmf on fewer than three values is fixed by its mean,
            so it is replaced by a uniform one on more.
        parameters: Values by name. They may also be given as keywords.
        level: As for `verify`.
        fixed: As for `verify`.
        assuming: As for `verify`.
    Returns:
        A verdict. For a pmf in symbols it is a proof. Otherwise its `shown` lists the other laws that were tried.
    Raises:
        InputError: The parameter is no pmf or time, or is not free to vary.
        LimitError: The chain is too large to solve at this level.
    Example:
        >>> closedform.insensitive("lcfs_batch", "jobs", "phases", capacity=2).holds
        True
    """
    subject, given = prepared(model, parameters, values)
    return check_insensitivity(subject, over, pmf, given, level, {}, fixed, assuming)


def check_insensitivity(
    model: Model,
    over: Any,
    pmf: Any,
    given: Values,
    level: str | None,
    defaults: Values,
    fixed: Collection[str] = (),
    assuming: Any = None,
) -> Verdict:
    name, kinds = str(pmf), {key: item.kind for key, item in spec_of(model).parameters.items()}
    if kinds.get(name) not in ("pmf", "time"):
        raise unknown("pmf or time", name, [key for key, kind in kinds.items() if kind in ("pmf", "time")])
    law = spec_of(model).bind({**defaults, **given})[name]
    if name in names_of(fixed) or symbols_in(law):
        raise InputError(f"{name} must be free to vary; give it numbers, and leave it out of fixed.")
    if (wider := varied(law)) is not law:
        given = {**given, name: wider}
    check = Insensitivity(over, name, kinds[name])
    return decide(assumed(model, assuming), check, given, level, defaults=defaults, fixed=names_of(fixed))


def equations(
    model: Subject,
    state: Mapping[str, object] | Hashable,
    parameters: Mapping[str, object] | None = None,
    /,
    *,
    formula: Written | None = None,
    balance: Balance | str | Sequence[Balance | str] | None = None,
    level: str = "symbolic",
    assuming: Expr | Sequence[Expr] | None = None,
    **values: object,
) -> list[Equation]:
    """The global balance equation of a state, and then its partial ones.

    Args:
        model: A model, a chain or a catalogue name.
        state: One of the chain's states, {variable: value}, or a state's text or position in `chain.states`.
        parameters: Values by name. They may also be given as keywords.
        formula: A formula whose values are shown beside the rates.
        balance: As for `verify`.
        level: At the level "symbolic" the rates are symbols, and at "exact" or "numeric" they are numbers.
        assuming: As for `verify`. Equations among the conditions are solved, and put into the rates.
    Returns:
        The equations, which print as text and have a `latex()` method.
    Raises:
        InputError: The chain has no such state.
        LimitError: The model is unbounded, and the moves into the state cannot all be found.
    Example:
        >>> print(closedform.equations("mmck", {"jobs": 0})[0])
        global balance of (jobs=0)
          out: pi(jobs=0) * arrival_rate   [accept]
           in: pi(jobs=1) * service_rate   [leave]
    """
    subject, given = prepared(model, parameters, values)
    subject, balances = assumed(subject, assuming), as_balances(balance)
    top = top_level(subject, given, None, None, state)
    bound, base, own = starting_case(subject, spec_of(subject).bind(given), given, top)
    candidate = None if formula is None else Candidate(formula, bound)
    if level == "symbolic":
        check = Stationarity(candidate or Candidate(1), balances)
        case = General(base, bound, (), lambda other: check.admit(base, other), check.probes(base), own).case()
    elif level in ("exact", "numeric"):
        case = base.at("exact", Functions(0, {}))  # which holds roots as well as fractions
    else:
        raise unknown("level", level, ("numeric", "exact", "symbolic"))
    number = _number(case, state)
    if not case.complete[0][number]:
        raise LimitError(f"({case.state(number)}) may be entered from any height, or left for a much higher level.")

    def weight(i: int) -> Any:
        try:
            return case.field.exact(candidate.exact(case, [i])[0]) if candidate else None
        except Undefined:
            return "undefined"

    edges = case.edges_at(number)
    found = [s for b in (GLOBAL, *balances) for s in equations_of(case, b, edges) if s.number == number]
    if not found or found[0].part != GLOBAL.name:  # nothing enters or leaves
        return [Equation(case.state(number), GLOBAL.name, (), ())]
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
        return case.chain.states.index(state)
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
    return case.chain.states.index(state)
