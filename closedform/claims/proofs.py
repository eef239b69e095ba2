"""Claims as statements for the prover."""

from __future__ import annotations

from closedform.check.case import Values
from closedform.check.verbs import names_of
from closedform.claims.claim import Claim, Formula, Insensitive, resolved
from closedform.proving.deciding import Statement, decide, from_check
from closedform.proving.proof import Proof
from closedform.proving.verbs import stated
from markov import Expr, InputError


def prove_claim(claim: Claim, given: Values, seconds: float, *, published: bool) -> Proof:
    """A published claim of another kind is checked at its own values, since those may be part of what it says."""
    if published and not is_general(claim):
        return from_check(claim.check(given, None))
    return decide(_statement(claim, given), seconds)


def is_general(claim: Claim) -> bool:
    """Whether it is about a stationary law that is written as an expression, or follows from one."""
    check = claim.check
    if isinstance(check, Formula) and check.over is None:
        return isinstance(check.formula, Expr)
    return isinstance(check, Formula | Insensitive) and check.joint is not None


def is_on_record(claim: Claim, outcome: Proof) -> bool:
    """A false claim that has only a counterexample in floats is not refuted, but it must fail that check."""
    if not claim.expected:
        return outcome.verdict == "refuted" or outcome.suspect
    if is_general(claim) and not claim.unproved:
        return outcome.verdict == "proved"
    return outcome.verdict != "refuted" and not outcome.suspect


def _statement(claim: Claim, given: Values) -> Statement:
    check = claim.check
    if not isinstance(check, Formula | Insensitive):
        raise InputError(f"{claim.id} is not about a stationary law; check it with verify.")
    example, fixed = {**resolved(check.defaults, given), **given}, [*given, *names_of(check.fixed)]
    options = {"assuming": check.assuming, "invariants": check.invariants, "over": check.over}
    if isinstance(check, Insensitive):
        return stated(check.model, check.joint, example, fixed, insensitive_to=check.pmf, **options)
    law, marginal = (check.formula, None) if check.over is None else (check.joint, check.formula)
    options |= {"balance": check.balance, "marginal": marginal}
    return stated(check.model, law, example, fixed, normalised=check.normalised, **options)
