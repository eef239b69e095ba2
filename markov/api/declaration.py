"""A model's declaration, for reading."""

from __future__ import annotations

from typing import Any

from markov.errors import InputError
from markov.language.clocks import Clock
from markov.language.declaration import Declaration, Rule
from markov.language.text import Printer, value_text
from markov.language.variables import Variable


def model_json(model: Declaration) -> dict[str, Any]:
    return {
        "name": model.name,
        "kind": model.kind,
        "about": model.about,
        "parameters": {
            name: {
                "default": None if parameter.default is None else value_text(parameter.default),
                "about": parameter.about,
            }
            for name, parameter in model._parameters.items()
        },
        "variables": {name: _variable(variable) for name, variable in model._variables.items()},
        "rules": _rules(model),
        "clocks": {clock._name: _clock(clock) for clock in model._clocks if not clock._implicit},
        "constraints": [str(condition) for condition in model._constraints],
        "invariants": [str(condition) for condition, _ in model._invariants],
        "labels": {name: str(condition) for name, condition in model._labels.items()},
        "measures": _results(model, measures=True),
        "distributions": _results(model, measures=False),
    }


def model_text(model: Declaration) -> str:
    fields = model_json(model)
    rules = [
        f"{rule['name']}: " + "; ".join(f"{key} {value}" for key, value in rule.items() if key != "name" and value)
        for rule in fields["rules"]
    ]
    if model._function:
        rules.append(f"the Python function {getattr(model._function[0], '__name__', '')}")
    if model._stay:
        rules.append("otherwise the state stays as it is")
    sections = {
        "Parameters": [
            f"{name} = {entry['default'] or '(to be given)'}" + (f"  ({entry['about']})" if entry["about"] else "")
            for name, entry in fields["parameters"].items()
        ],
        "State": [f"{name}: {text}" for name, text in fields["variables"].items()],
        "Clocks": [f"{name}: {text}" for name, text in fields["clocks"].items()],
        "Rules": rules,
        "Constraints": fields["constraints"],
        "Invariants": fields["invariants"],
        "Initial states": [] if model._initial is None else [str(model._initial)],
        "Labels": [f"{name} = {text}" for name, text in fields["labels"].items()],
        "Measures": [f"{name} = {text}" for name, text in fields["measures"].items()],
        "Distributions": [f"{name} = {text}" for name, text in fields["distributions"].items()],
    }
    title = f"{model.name} ({model.kind.upper()})" + (f": {model.about}" if model.about else "")
    return "\n\n".join([title, *["\n  ".join([heading, *lines]) for heading, lines in sections.items() if lines]])


def _results(model: Declaration, *, measures: bool) -> dict[str, str]:
    declared = model._measures if measures else model._distributions
    texts = {name: str(expr) for name, expr in declared.items() if name not in model._members}
    for name, family in model._families.items():
        if family.is_measure == measures:
            try:
                text = str(family.at(family.per.index("k")))
            except (InputError, LookupError, TypeError):  # the function needs k as a Python int
                text = "a Python function of k"
            texts[f"{name}[k]"] = f"{text}, for each k of {family.per!r}"
    return texts


def _variable(variable: Variable) -> str:
    if variable.shape == "sequence":
        fields = "; ".join(f"{name}: {domain}" for name, domain in variable.fields.items())
        return f"up to {variable.size} entries of ({fields})"
    text = f"{variable.size} cells of {variable.fields['']}" if variable.shape == "array" else str(variable.fields[""])
    return text if variable.start is None else f"{text}, starting at {variable.start}"


def _clock(clock: Clock) -> str:
    parts = {"when": str(clock._when), "copies": str(clock._copies), "speed": str(clock._speed)}
    settings = [f"{key} {text}" for key, text in parts.items() if text != ("true" if key == "when" else "1")]
    return "; ".join([str(clock._time), *settings, *["resumes"] * clock._resume])


def _rules(model: Declaration) -> list[dict[str, str]]:
    """As they were declared, without the rules that move the phases of clocks."""
    hidden = {rule for clock in model._clocks for rule in (clock._step, clock._rest)}
    timed = {rule: clock for clock in model._clocks for rule in clock._written}
    rules = []
    for rule in model._rules:
        if (clock := timed.get(rule)) is not None:
            fields = _rule(clock._written[rule], "prob")
            after = {"name": rule.name, "after": str(clock._time if clock._implicit else clock)}
            rules.append(after | {key: text for key, text in fields.items() if (key, text) != ("prob", "1")})
        elif rule not in hidden:
            rules.append(_rule(rule, "rate" if model.kind == "ctmc" else "prob"))
    return rules


def _rule(rule: Rule, weight: str) -> dict[str, str]:
    printer = Printer()
    rate, guard = printer.text(rule.rate), printer.text(rule.guard)
    updates = ", ".join(printer.update(update) for update in rule.updates)
    return {
        "name": rule.name,
        weight: rate,
        "when": "" if guard == "true" else guard,
        "then": updates,
    }
