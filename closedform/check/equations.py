"""The balance equation of one state, as text and as LaTeX."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from closedform.check.case import Case
from closedform.check.verdict import number_text
from markov.extend import Edge, Exact, is_symbolic

_SPECIAL = {c: f"\\{c}" for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
}


class Flow(NamedTuple):
    """A rule's rate out of `state`, and the formula's value there, if there is a formula."""

    rule: str
    state: Any
    rate: Exact
    weight: Any = None


@dataclass(frozen=True, repr=False)
class Equation:
    """What flows out of a state must flow into it. `part` says which balance this is."""

    state: Any
    part: str
    outflow: tuple[Flow, ...]
    inflow: tuple[Flow, ...]

    def __repr__(self) -> str:
        lines = [f"{self.part} of ({self.state})"]
        for side, flows in (("out", self.outflow), ("in", self.inflow)):
            for rank, flow in enumerate(flows):
                value = "" if flow.weight is None else f" = {_factor(flow.weight)} * {_factor(flow.rate)}"
                rule = f"   [{flow.rule}]" if flow.rule else ""
                lines.append(f"  {'+' if rank else side + ':':>4} pi({flow.state}) * {_factor(flow.rate)}{value}{rule}")
            if not flows:
                lines.append(f"  {side + ':':>4} 0")
        return "\n".join(lines)

    def latex(self) -> str:
        """For math mode, with amsmath."""
        return " = ".join(" + ".join(map(_latex, flows)) or "0" for flows in (self.outflow, self.inflow))

    def _repr_latex_(self) -> str:
        return f"${self.latex()}$"


def written(
    case: Case, number: int, part: str, sides: Iterable[Iterable[Edge]], weight: Callable[[int], Any] | None
) -> Equation:
    """The equation with these moves out and in. Firings of one rule from one state are added up."""
    flows = []
    for edges in sides:
        rates: dict[tuple[str, int], list[Any]] = {}
        for edge in edges:
            rates.setdefault((edge.rule, edge.source), []).append(edge.rate)
        flows.append(
            tuple(
                Flow(rule, case.state(i), case.field.exact(case.field.total(parts)), weight(i) if weight else None)
                for (rule, i), parts in rates.items()
            )
        )
    return Equation(case.state(number), part, *flows)


def _factor(value: Any) -> str:
    text = number_text(value)
    return f"({text})" if " " in text or text.startswith("-") else text


def _latex(flow: Flow) -> str:
    import sympy

    symbols = flow.rate.free_symbols if is_symbolic(flow.rate) else ()
    rate = sympy.latex(
        flow.rate if is_symbolic(flow.rate) else sympy.Rational(flow.rate),
        symbol_names={symbol: _text(symbol) for symbol in symbols},
        mul_symbol="dot",
    )
    if is_symbolic(flow.rate) and flow.rate.is_Add:
        rate = rf"\left({rate}\right)"
    term = rf"\pi({_text(flow.state)}) \cdot {rate}"
    return rf"\underbrace{{{term}}}_{{{_text(flow.rule)}}}" if flow.rule else term


def _text(value: Any) -> str:
    return r"\text{" + "".join(_SPECIAL.get(c, c if c.isprintable() else " ") for c in str(value)) + "}"
