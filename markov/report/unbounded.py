"""What `markov solve` prints for a chain with an unbounded level."""

from __future__ import annotations

from typing import Any

from markov.display.answers import answers_json, print_answers, print_json
from markov.display.numbers import bound_text, value_text
from markov.display.tables import plain, print_table
from markov.report.solution import Report
from markov.results import Estimate


def print_unbounded(report: Report, json: bool) -> None:
    chain: Any = report.chain
    law: Any = report.law
    estimate = isinstance(law.error_bound, Estimate)
    states = list(zip(map(str, law._states()), law._each(), strict=True)) if report.states else []
    if json:
        fields = {"kind": chain.kind, "states": "inf", "transitions": "inf", "solver": law.solver}
        if estimate:
            fields |= {"error_bound": None, "estimate": True, "uncertainty": law.error_bound, "reason": law._reason}
        else:
            fields["error_bound"] = law.error_bound
        fields |= answers_json(report.results, report.distributions)
        if report.states:
            fields["stationary"] = [{"state": state, "probability": p} for state, p in states]
        print_json(fields | {"seconds": report.seconds})
        return
    print(plain(f"{chain._space.model.name}: {chain.kind.upper()}, {chain._structure()}"))
    if about := chain._space.model.about:
        print(plain(about))
    took = f"(build {report.seconds['build']:.2f} s, solve {report.seconds['solve']:.2f} s)"
    if estimate:
        print(f"Estimated by growing truncation, up to {len(law.probabilities):,} states {took}")
        print(plain(f"There is no proved bound, since {law._reason}."))
    else:
        print(f"Solved by {law.solver}, L1 error at most {bound_text(law.error_bound)} {took}")
    print_answers(report.results, report.distributions)
    if states:
        print_table(["state", "probability"], [(state, value_text(p)) for state, p in states])
    elif not report.results and not report.distributions:
        print("\nThe model declares no measures; --states gives the probabilities of the lowest states.")
