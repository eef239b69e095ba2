"""Verdicts as JSON."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from closedform.check.verdict import Counterexample, Verdict, number_text, word
from markov.extend import value_text

if TYPE_CHECKING:
    from closedform.check.equations import Equation
    from closedform.proving.proof import Proof


def verdict_json(verdict: Verdict) -> dict[str, Any]:
    """A claim that something fails holds by an example of that, which is then its `evidence`."""
    example = verdict.counterexample and _counterexample_json(verdict.counterexample)
    return {
        "verdict": word(verdict.holds),
        "level": verdict.level,
        "counterexample": None if verdict else example,
        **({"evidence": example} if verdict and example else {}),
        "shown": verdict.shown,
        "states": verdict.states,
        "parameters": {name: value_text(value) for name, value in verdict.parameters.items()},
    }


def proof_json(proof: Proof) -> dict[str, Any]:
    example = proof.counterexample and _counterexample_json(proof.counterexample)
    return {
        "verdict": proof.verdict,
        "for": list(proof.covers),
        "assuming": list(proof.assuming),
        "counterexample": None if proof else example,
        **({"evidence": example} if proof and example else {}),
        "shown": proof.shown,
        "checked": proof.checked or None,
    }


def equation_json(equation: Equation) -> dict[str, Any]:
    return {"state": str(equation.state), "part": equation.part, "text": str(equation), "latex": equation.latex()}


def _counterexample_json(example: Counterexample) -> dict[str, Any]:
    return {
        "reason": example.reason,
        "parameters": {name: value_text(value) for name, value in example.parameters.items()},
        "state": None if example.state is None else str(example.state),
        "sides": {name: number_text(value) for name, value in example.sides.items()},
        "rules": list(example.rules),
        "equation": example.equation and equation_json(example.equation),
        "ratio": None if example.ratio is None else str(example.ratio),
        "ratios": {str(state): str(ratio) for state, ratio in example.ratios.items()},
        "cycle": [str(state) for state in example.cycle],
    }
