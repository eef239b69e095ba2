"""What `markov solve` prints."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from markov.analysis.distribution import listing
from markov.analysis.stationary import Stationary
from markov.api.chain import Chain, space_of
from markov.display.answers import Distributions, answers_json, print_answers, print_json
from markov.display.numbers import bound_text, error_bound, float_json, value_text
from markov.display.tables import plain, print_table
from markov.results import Estimate

_FEW_STATES = 50  # shown unasked when a model has no results of its own


@dataclass
class Report:
    chain: Chain
    law: Stationary | None  # properties need none
    results: dict[str, Any]
    distributions: Distributions
    states: bool
    seconds: dict[str, float] = field(default_factory=dict)
    method: tuple[str, float | None] = ("", None)  # with no law: the solver, and the L1 error of any that it found

    def print(self, json: bool) -> None:
        if space_of(self.chain).unbounded:
            _print_unbounded(self, json)
            return
        if json:
            print_json(self._json())
            return
        chain, law, model = self.chain, self.law, space_of(self.chain).spec
        name = f"{plain(model.name)}: " if model else ""
        print(f"{name}{_kind(chain)} with {len(chain):,} states and {chain.transitions:,} transitions")
        if model and model.about:
            print(plain(model.about))
        solver, bound = self._method()
        how = "exactly" if solver == "exact" else f"by {plain(solver)}"
        if isinstance(bound, Estimate):
            how += f", with no proved bound, since {plain(getattr(law, 'reason', ''))}"
        elif solver != "exact" and bound is not None:
            how += f", L1 error at most {bound_text(bound)}"
        print(f"Solved {how} (build {self.seconds['build']:.2f} s, solve {self.seconds['solve']:.2f} s)")
        print_answers(self.results, self.distributions)
        nothing_else = not self.results and not self.distributions
        if law and (self.states or (nothing_else and len(chain) <= _FEW_STATES)):
            self._print_states(law)
        elif nothing_else:
            print("\nThe model declares no measures; -p asks a property, and --states gives every probability.")

    def _print_states(self, law: Stationary) -> None:
        print_table(["state", "probability"], ((state, value_text(p)) for state, p in listing(law)))

    def _method(self) -> tuple[str, float | None]:
        return (self.law.solver, self.law.error_bound) if self.law else self.method

    def _json(self) -> dict[str, Any]:
        chain, law = self.chain, self.law
        fields = {"kind": chain.kind, "states": len(chain), "transitions": chain.transitions}
        (solver, bound), answers = self._method(), answers_json(self.results, self.distributions)
        bounds = (
            [float(entry["error_bound"] or 0) for entry in answers["results"].values()] if bound is None else [bound]
        )
        fields |= {"solver": solver, "error_bound": float_json(max(bounds))}
        if isinstance(bound, Estimate):
            fields |= {
                "error_bound": None,
                "estimate": True,
                "uncertainty": bound,
                "reason": getattr(law, "reason", ""),
            }
        fields |= answers
        if law and self.states:
            fields["stationary"] = [
                {"state": str(state), "probability": float_json(p)}
                | ({} if isinstance(p, float) else {"exact": str(p)})
                for state, p in zip(chain.states, law.probabilities, strict=True)
            ]
        return fields | {"seconds": self.seconds}


def _kind(chain: Chain) -> str:
    return "Markov regenerative process" if space_of(chain).general else chain.kind.upper()


def _print_unbounded(report: Report, json: bool) -> None:
    chain: Any = report.chain
    law: Any = report.law
    estimate, proof = law and isinstance(law.error_bound, Estimate), getattr(law, "lyapunov", None)
    solver, bound = report._method()
    states = [(str(state), p) for state, p in listing(law)] if report.states else []
    if json:
        fields = {"kind": chain.kind, "states": "inf", "transitions": "inf", "solver": solver}
        if estimate:
            fields |= {"error_bound": None, "estimate": True, "uncertainty": law.error_bound, "reason": law.reason}
        elif bound is None:
            bounds = [error_bound(value) for value in report.results.values() if isinstance(value, float)]
            fields["error_bound"] = None if None in bounds else float_json(max([b or 0.0 for b in bounds], default=0.0))
        else:
            fields["error_bound"] = bound
        if proof:
            fields["lyapunov"] = {"function": str(proof), "drift": proof.drift, "exceptions": proof.exceptions}
        fields |= answers_json(report.results, report.distributions)
        if report.states:
            fields["stationary"] = [{"state": state, "probability": p} for state, p in states]
        print_json(fields | {"seconds": report.seconds})
        return
    spec = space_of(chain).spec
    assert spec is not None
    print(plain(f"{spec.name}: {_kind(chain)}, {chain.structure()}"))
    if spec.about:
        print(plain(spec.about))
    took = f"(build {report.seconds['build']:.2f} s, solve {report.seconds['solve']:.2f} s)"
    if estimate:
        method = law.solver if space_of(chain).general else "growing truncation"
        print(f"Estimated by {method}, up to {len(law.probabilities):,} states {took}")
        print(plain(f"There is no proved bound, since {law.reason}."))
    else:
        print(f"Solved by {solver}{'' if bound is None else f', L1 error at most {bound_text(bound)}'} {took}")
    if proof:
        print(plain(f"Proved stable by {proof!r}."))
    print_answers(report.results, report.distributions)
    if states:
        print_table(["state", "probability"], [(state, value_text(p)) for state, p in states])
    elif not report.results and not report.distributions:
        print("\nThe model declares no measures; --states gives the probabilities of the lowest states.")
