"""Models, chains and results as HTML, for Jupyter."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

from markov.api.declaration import model_json
from markov.display.answers import heading
from markov.display.markup import paragraph, table
from markov.errors import InputError
from markov.language.spec import ModelSpec
from markov.language.text import value_text as parameter_text

if TYPE_CHECKING:
    from markov.api.chain import Chain

_FEW_STATES = 12


def model_html(spec: ModelSpec) -> str:
    fields, rate = model_json(spec), "rate" if spec.kind == "ctmc" else "prob"
    parameters = [[name, entry["default"], entry["about"]] for name, entry in fields["parameters"].items()]
    rules = [[rule["name"], rule.get(rate) or _waiting(rule), rule["when"], rule["then"]] for rule in fields["rules"]]
    parts = [
        paragraph(f"({spec.kind.upper()}) {spec.about}", spec.name),
        table(["parameter", "default", ""], parameters),
        table(["variable", "values"], list(fields["variables"].items())),
        table(["clock", "time"], list(fields["clocks"].items())),
        table(["rule", rate, "when", "then"], rules),
        paragraph("Its moves come from a Python function.") if spec.function else "",
        paragraph("Otherwise the state stays as it is.") if spec.stay else "",
        *[table([part[:-1]], [[text] for text in fields[part]]) for part in ("constraints", "invariants")],
        table(["result", "definition"], [*fields["measures"].items(), *fields["distributions"].items()]),
    ]
    return "".join(parts)


def _waiting(rule: dict[str, str]) -> str:
    return "; ".join(f"{key} {rule[key]}" for key in ("after", "prob") if key in rule)


def chain_html(chain: Chain) -> str:
    parameters = [[name, parameter_text(value)] for name, value in chain.parameters.items()]
    parts = [heading(chain), table(["parameter", "value"], parameters)]
    if not chain._space.unbounded and len(chain) <= _FEW_STATES:
        moves = []
        with suppress(InputError):  # a general clock or a schedule leaves it without rates
            moves = [move for number in range(len(chain)) for move in chain._space.moves(number)]
        rate = "rate" if chain.kind == "ctmc" else "probability"
        parts.append(table(["from", "to", rate, "rule"], [[m.source, m.target, m.rate, m.rule] for m in moves]))
    return "".join(parts)
