"""A declared delay in words, with who leaves by each rule, since no check can see a wrong order."""

from __future__ import annotations

from markov.errors import InputError
from markov.language.delays import DelaySpec, holds_entries
from markov.language.expressions import Expr, walk
from markov.language.spec import ModelSpec, Rule
from markov.language.variables import Array, Rows, Update, Variable, sequence_variable

_WHO = {"served": "those served", "abandoned": "those who abandon", "all": "all, served or not"}


def delay_text(spec: ModelSpec, delay: DelaySpec) -> tuple[str, str]:
    """Its name and its description."""
    if (per := delay.per) is None:
        return delay.name, _text(spec, delay)
    try:
        text = _text(spec, delay.at(per.index("k")))  # type: ignore[arg-type]
    except (InputError, LookupError, TypeError):  # the function needs k as a Python int
        text = "a Python function of k"
    return f"{delay.name}[k]", f"for each k of {per!r}, {text}"


def _text(spec: ModelSpec, delay: DelaySpec) -> str:
    line, is_sequence = delay.line, holds_entries(delay.line)
    row = line[line.index()] if isinstance(line, Rows) else line
    start = f"joining {line!r}" if delay.start is None else f"joining line {delay.start} of {line!r}"
    until = "leaving it" if delay.until is None else f"next joining line {delay.until}"
    if callable(delay.start):
        start = f"joining {line!r} with {delay.start(row[row.index()])}"
    if callable(delay.until) or isinstance(delay.until, str):
        until = "first starting service" if isinstance(delay.until, str) else str(delay.until(row[row.index()]))
    parts = [f"from {start} until {until}"]
    if not is_sequence:
        parts.append(f"order={delay.order}")
    if delay.servers is not None:
        parts.append(f"servers={'by line' if callable(delay.servers) else delay.servers}")
    variables = _variables(delay)
    rules = [rule for rule in spec.rules if any(u.variable in variables and _may_lower(u) for u in rule.updates)]
    parts += dict.fromkeys(f"{rule.name!r} takes {_leaver(delay, rule)}" for rule in rules)
    return "; ".join([*parts, *[f"among {_WHO[delay.among]}"] * bool(delay.abandons)])


def _variables(delay: DelaySpec) -> set[Variable]:
    line = delay.line
    if holds_entries(line):
        return {sequence_variable(line[0] if isinstance(line, Rows) else line)}
    counts: list[Expr] = [line.sum()] if isinstance(line, Array) else [line] if isinstance(line, Expr) else list(line)
    parts = list(walk(*counts))
    return {e.data[0] for e in parts if e.op == "load"} | {e.data for e in parts if e.op == "length"}


def _may_lower(update: Update) -> bool:
    if update.variable.shape in ("sequence", "sequences") and update.action in ("set", "add"):
        return False
    amount = update.values.get("")
    rises = update.action == "add" and amount is not None and (amount.op == "draw" or _is_positive(amount))
    return update.action != "insert" and not rises


def _is_positive(amount: Expr) -> bool:
    return amount.op == "const" and bool(amount.data >= 0)


def _leaver(delay: DelaySpec, rule: Rule) -> str:
    if holds_entries(delay.line):
        return "the entries that it pops, unless it adds a copy"
    if rule.name in delay.abandons:
        return "any who waits, with equal chance"
    if rule.after is not None and rule.after.copies is not None:
        return f"the one whose copy of {rule.after.name!r} ends"
    amounts = [update.values.get("") for update in rule.updates if update.variable in _variables(delay)]
    surely = any(amount is not None and amount.op == "const" and amount.data < 0 for amount in amounts)
    return "any in service, with equal chance" + ("" if surely else ", if it lowers the line")
