"""What a check returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from markov.extend import value_text

if TYPE_CHECKING:
    from closedform.check.equations import Equation

LEVELS = ("numeric", "exact", "symbolic")


@dataclass(frozen=True)
class Counterexample:
    """Where a claim fails. `sides` holds the two values that should have been equal, by name.

    `ratios` gives true over claimed in factored form, by state, scaled to 1 in the first state.
    """

    reason: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    state: Any = None
    sides: Mapping[str, Any] = field(default_factory=dict)
    rules: tuple[str, ...] = ()
    equation: Equation | None = None
    ratios: Mapping[Any, Any] = field(default_factory=dict)
    cycle: tuple[Any, ...] = ()

    @property
    def ratio(self) -> Any:
        """The first of `ratios` that is not 1, or None."""
        return next((ratio for ratio in self.ratios.values() if ratio != 1), None)

    def __str__(self) -> str:
        lines = [f"{self.reason}."]
        if self.parameters:
            lines.append(f"parameters: {parameters_text(self.parameters)}")
        if self.state is not None:
            lines.append(f"at: {self.state}")
        if self.cycle:
            lines.append("cycle: " + " -> ".join(f"({state})" for state in self.cycle))
        lines += [f"{name}: {number_text(value)}" for name, value in self.sides.items()]
        if self.rules:
            lines.append(f"rules: {', '.join(self.rules)}")
        if self.equation is not None:
            lines.append(str(self.equation))
        if self.ratio is not None:
            lines.append("true / claimed, for any rates:")
            lines += [f"  {ratio}   at {state}" for state, ratio in self.ratios.items()]
        return "\n".join(lines)


@dataclass(frozen=True, repr=False)
class Verdict:
    """Whether a claim holds, and in `shown` exactly what that rests on. It is true if the claim holds.

    `parameters` and `states` describe the chain that was checked. `factors` come from `discover`.
    """

    holds: bool
    level: str
    shown: str
    counterexample: Counterexample | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    states: int | None = None
    factors: Mapping[str, Mapping[Any, Any]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return self.holds

    def _repr_html_(self) -> str:
        from markov.extend import paragraph, preformatted

        rest = repr(self).partition(self.shown)[2].strip("\n")
        return paragraph(self.shown, f"{word(self.holds)} ({self.level}):") + (preformatted(rest) if rest else "")

    def __repr__(self) -> str:
        lines = [f"{word(self.holds)} ({self.level}): {self.shown}"]
        lines += [f"  {line}" for line in details(self)]
        for feature, table in self.factors.items():
            lines += [f"  factor of {feature}", *(f"    {key}: {number_text(value)}" for key, value in table.items())]
        return "\n".join(lines)


def details(verdict: Verdict) -> list[str]:
    """The counterexample's lines, without a reason that has been given already."""
    example = verdict.counterexample
    return str(example).splitlines()[example.reason in verdict.shown :] if example else []


def word(holds: bool) -> str:
    return "holds" if holds else "refuted"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def parameters_text(parameters: Mapping[str, Any]) -> str:
    return " ".join(f"{name}={value_text(value)}" for name, value in parameters.items())


def number_text(value: Any) -> str:
    """In full, unless that is a fraction too long to read."""
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(top := getattr(value, "numerator", None), int) and max(abs(top), value.denominator) > 10**40:
        from markov.extend import short

        return f"about {short(value)}"
    return str(value)
