"""A model's declaration, for reading."""

from __future__ import annotations

from typing import Any

from markov.api.delay_text import delay_text
from markov.errors import InputError
from markov.language.clocks import Timer
from markov.language.spec import ModelSpec, Rule
from markov.language.text import Printer, value_text
from markov.language.variables import Variable


def model_json(spec: ModelSpec) -> dict[str, Any]:
    return {
        "name": spec.name,
        "kind": spec.kind,
        "about": spec.about,
        "parameters": {
            name: {
                "default": None if parameter.default is None else value_text(parameter.default),
                "about": parameter.about,
            }
            for name, parameter in spec.parameters.items()
        },
        "variables": {name: _variable(variable) for name, variable in spec.variables.items()},
        "rules": _rules(spec),
        "clocks": {clock.name: _clock(clock) for clock in spec.clocks if not clock.implicit},
        "constraints": [str(condition) for condition in spec.constraints],
        "invariants": [str(condition) for condition, _ in spec.invariants],
        "labels": {name: str(condition) for name, condition in spec.labels.items()},
        "measures": _results(spec, measures=True),
        "distributions": _results(spec, measures=False),
        "delays": dict(delay_text(spec, delay) for delay in spec.delays.values()),
    }


def model_text(spec: ModelSpec) -> str:
    fields = model_json(spec)
    rules = [
        f"{rule['name']}: " + "; ".join(f"{key} {value}" for key, value in rule.items() if key != "name" and value)
        for rule in fields["rules"]
    ]
    if spec.function:
        rules.append(f"the Python function {getattr(spec.function[0], '__name__', '')}")
    if spec.stay:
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
        "Initial states": [] if spec.initial is None else [str(spec.initial)],
        "Labels": [f"{name} = {text}" for name, text in fields["labels"].items()],
        "Measures": [f"{name} = {text}" for name, text in fields["measures"].items()],
        "Distributions": [f"{name} = {text}" for name, text in fields["distributions"].items()],
        "Delays": [f"{name}: {text}" for name, text in fields["delays"].items()],
    }
    title = f"{spec.name} ({spec.kind.upper()})" + (f": {spec.about}" if spec.about else "")
    return "\n\n".join([title, *["\n  ".join([heading, *lines]) for heading, lines in sections.items() if lines]])


def _results(spec: ModelSpec, *, measures: bool) -> dict[str, str]:
    declared = spec.measures if measures else spec.distributions
    texts = {name: str(expr) for name, expr in declared.items() if name not in spec.members}
    for name, family in spec.families.items():
        if family.is_measure == measures:
            try:
                text = str(family.at(family.per.index("k")))
            except (InputError, LookupError, TypeError):  # the function needs k as a Python int
                text = "a Python function of k"
            texts[f"{name}[k]"] = f"{text}, for each k of {family.per!r}"
    return texts


def _variable(variable: Variable) -> str:
    rows = "" if variable.rows is None else f"{variable.rows} rows, each of "
    if "" not in variable.fields:
        fields = "; ".join(f"{name}: {domain}" for name, domain in variable.fields.items())
        return f"{rows}up to {variable.size} entries of ({fields})"
    text = (
        str(variable.fields[""])
        if variable.shape == "scalar"
        else f"{rows}{variable.size} cells of {variable.fields['']}"
    )
    return text if variable.start is None else f"{text}, starting at {variable.start}"


def _clock(clock: Timer) -> str:
    parts = {
        "when": str(clock.when),
        "copies": str(1 if clock.copies is None else clock.copies),
        "speed": str(clock.speed),
    }
    settings = [f"{key} {text}" for key, text in parts.items() if text != ("true" if key == "when" else "1")]
    return "; ".join([str(clock.time), *settings, *["resumes"] * clock.resume])


def _rules(spec: ModelSpec) -> list[dict[str, str]]:
    rules = []
    for rule in spec.rules:
        if (clock := rule.after) is None:
            rules.append(_rule(rule, "rate" if spec.kind == "ctmc" else "prob"))
        else:
            after = {"name": rule.name, "after": str(clock.time) if clock.implicit else clock.name}
            rules.append(
                after | {key: text for key, text in _rule(rule, "prob").items() if (key, text) != ("prob", "1")}
            )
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
