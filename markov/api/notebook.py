"""Models, chains and results as HTML, for Jupyter."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from markov.api.declaration import model_json
from markov.display.answers import key_text
from markov.display.markup import paragraph, table
from markov.display.numbers import error_text, value_text
from markov.errors import MarkovError
from markov.language.declaration import Declaration
from markov.language.text import value_text as parameter_text

if TYPE_CHECKING:
    from markov.analysis.distribution import Distribution
    from markov.api.chain import Chain

_FEW_STATES = 12


def model_html(model: Declaration) -> str:
    fields, rate = model_json(model), "rate" if model.kind == "ctmc" else "prob"
    parameters = [[name, entry["default"], entry["about"]] for name, entry in fields["parameters"].items()]
    rules = [[rule["name"], rule.get(rate) or _waiting(rule), rule["when"], rule["then"]] for rule in fields["rules"]]
    parts = [
        paragraph(f"({model.kind.upper()}) {model.about}", model.name),
        table(["parameter", "default", ""], parameters),
        table(["variable", "values"], list(fields["variables"].items())),
        table(["clock", "time"], list(fields["clocks"].items())),
        table(["rule", rate, "when", "then"], rules),
        paragraph("Its moves come from a Python function.") if model._function else "",
        paragraph("Otherwise the state stays as it is.") if model._stay else "",
        *[table([part[:-1]], [[text] for text in fields[part]]) for part in ("constraints", "invariants")],
        table(["result", "definition"], [*fields["measures"].items(), *fields["distributions"].items()]),
    ]
    return "".join(parts)


def _waiting(rule: dict[str, str]) -> str:
    return "; ".join(f"{key} {rule[key]}" for key in ("after", "prob") if key in rule)


def chain_html(chain: Chain) -> str:
    parameters = [[name, parameter_text(value)] for name, value in chain.parameters.items()]
    parts = [heading(chain), table(["parameter", "value"], parameters)]
    if not chain._unbounded and len(chain) <= _FEW_STATES:
        moves = [move for number in range(len(chain)) for move in chain._space.moves(number)]
        rate = "rate" if chain.kind == "ctmc" else "probability"
        parts.append(table(["from", "to", rate, "rule"], [[m.source, m.target, m.rate, m.rule] for m in moves]))
    return "".join(parts)


def law_html(law: Distribution) -> str:
    """A display must not raise, so a result that fails shows its message."""
    model, results, laws, failures = law._space.model, dict[str, Any](), dict[str, Any](), []
    for name in [*model._measures, *model._distributions] if model else ():
        try:
            value = law[name]
        except MarkovError as error:
            failures.append(paragraph(error))
            continue
        (laws if isinstance(value, Mapping) else results)[name] = value
    if (
        not (results or laws or failures)
        and len(law.probabilities) <= 5 * _FEW_STATES
        and not (model and model._levels)
    ):
        laws["state"] = {str(law._space.state(number)): p for number, p in enumerate(law._each())}
    return heading(law) + answers_html(results, laws) + "".join(failures)


def answers_html(results: Mapping[str, Any], laws: Mapping[str, Mapping[Any, Any]], notes: Iterable[str] = ()) -> str:
    def rows(values: Mapping[Any, Any]) -> list[list[str]]:
        return [[key_text(key), value_text(value), error_text(value)] for key, value in values.items()]

    tables = [table([name, "probability", "error"], rows(law)) for name, law in laws.items()]
    return "".join([table(["result", "value", "error"], rows(results)), *tables, *map(paragraph, notes)])


def heading(thing: object) -> str:
    lead, _, rest = repr(thing).removeprefix("<").removesuffix(">").partition(": ")
    return paragraph(rest, f"{lead}:")
