"""A finished argument as Markdown or LaTeX."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

from closedform.proving import printing, ratios
from closedform.proving import terms as t
from closedform.proving.argument import Argument
from closedform.proving.balancing import Case, Equation
from closedform.proving.smt import transcript
from closedform.proving.terms import Term

_LONGEST_IN_PLACE = 30  # characters of a sum or product


class Code(str):
    """Text that is shown as it stands."""


Piece: TypeAlias = str | Term
Line: TypeAlias = tuple[str, Sequence[Piece]]  # title, heading, text or item


class Document(NamedTuple):
    argument: Argument
    theorem: str
    covers: Sequence[str]
    assuming: Sequence[str]

    def smtlib(self) -> str:
        return transcript(self.argument.solver.refuted)

    def markdown(self) -> str:
        starts = {"title": "# ", "heading": "## ", "text": "", "item": "- "}
        written, before = "", ""
        for kind, pieces in self._lines():
            gap = "" if not before else "\n" if kind == before == "item" else "\n\n"
            written, before = written + gap + starts[kind] + "".join(map(_as_markdown, pieces)), kind
        return written + "\n"

    def latex(self) -> str:
        forms = {"title": r"\section*{%s}", "heading": r"\subsection*{%s}", "text": "%s\n", "item": r"\item{} %s"}
        lines, listing = (
            [r"\documentclass{article}", r"\usepackage{amsmath}", r"\begin{document}", r"\raggedright"],
            False,
        )
        for kind, pieces in [*self._lines(), ("text", [])]:
            if listing != (kind == "item"):
                lines.append(r"\end{itemize}" if listing else r"\begin{itemize}")
                listing = not listing
            lines.append(forms[kind] % "".join(map(_as_latex, pieces)))
        return "\n".join([*lines, r"\end{document}", ""])

    def _lines(self) -> Iterator[Line]:
        argument, spec = self.argument, self.argument.system.spec
        yield "title", ["A proof for ", Code(spec.name)]
        yield "heading", ["Theorem"]
        yield "text", [self.theorem[0].upper() + self.theorem[1:]]
        yield "text", ["The weight of a state is ", Code("w"), " = ", argument.weight, "."]
        if self.covers:
            yield (
                "text",
                ["This holds for every ", Code(", ".join(self.covers)), ", assuming:" if self.assuming else "."],
            )
        yield from (("item", [Code(condition)]) for condition in self.assuming)
        yield (
            "text",
            ["The rules are these. A tail at k is the probability of k or more, and [c] is 1 if c holds, else 0."],
        )
        for rule in spec.rules:
            words = (
                f"{rule.name}: at {rule.rate}, when {rule.guard}, then {', '.join(map(str, rule.updates)) or 'nothing'}"
            )
            yield "item", [Code(words)]
        yield "heading", ["The invariant"]
        yield "text", ["The states that matter meet these conditions."]
        yield from (("item", [part]) for part in t.conjuncts(argument.invariant))
        yield "text", [_CLOSED, *([_ROWS] if spec.kind == "dtmc" else [])]
        for equation in argument.equations:
            yield from _equation(equation)
        yield "heading", ["Conclusion"]
        yield "text", [_MEASURE if argument.system.unbounded else _LAW]
        for words, term in argument.steps:
            yield "text", [words, " ", term] if term else [words]
        yield (
            "text",
            [f"The {len(argument.solver.refuted)} facts about inequalities that were used are in the SMT-LIB file."],
        )


_CLOSED = (
    "The start meets them, and every move of positive rate from such a state leads to another. In all of them each "
    "rate has a value that is not negative, each update can be made, and w has a value. At the start w is positive."
)
_ROWS = " The probabilities of a state's moves sum to 1, with what stays put."
_LAW = (
    "The equations above add up to global balance, so w balances in every state of the invariant. That set is "
    "finite and closed, so w is a combination of the stationary laws of its closed classes. As w is positive at the "
    "start, the start is recurrent. So the reachable states are one class, and w divided by its sum on them is their "
    "stationary law."
)
_MEASURE = (
    "The equations above add up to global balance, and w is not negative. So w is an invariant measure on the "
    "states of the invariant. If its sum and that of its flows are finite, it is one on the reachable states too."
)


def _equation(equation: Equation) -> Iterator[Line]:
    title = equation.group.title
    yield "heading", [title[0].upper() + title[1:]]
    intro: list[Piece] = [
        "In each case the flows out and the flows in have the same sum. Where none is listed, all are 0."
    ]
    if equation.group.keys:
        intro.append(" Each z stands for an arbitrary whole number.")
    if equation.length:
        intro += [" This is by induction on ", equation.length, ": the equation of the state without its last entry, "]
        intro.append("which meets the invariant too, replaces the sum over positions.")
    yield "text", intro
    lines = [line for number, case in enumerate(equation.cases, 1) for line in _case(number, case, equation)]
    terms = [piece for _, pieces in lines for piece in pieces if isinstance(piece, Term)]
    folds = [part for part in t.parts(*terms, inside=False) if part.op in ("psum", "pprod", "prod") and _is_long(part)]
    names = {fold: t.var("short", ("#", rank), fold.sort) for rank, fold in enumerate(folds, 1)}
    if names:
        yield "text", ["These are short for sums and products:"]
    for fold, name in names.items():
        yield "item", [name, " = ", fold]
    for kind, pieces in lines:
        yield kind, [t.substitute(piece, names) if isinstance(piece, Term) and names else piece for piece in pieces]


def _is_long(fold: Term) -> bool:
    return bool(fold.free) and len(printing.text(fold)) > _LONGEST_IN_PLACE


def _case(number: int, case: Case, equation: Equation) -> Iterator[Line]:
    flows = [(flow, amount) for flow, amount in zip(equation.group.flows, case.amounts, strict=True) if amount.number]
    common = ratios.common_part([amount for _, amount in flows])
    if common.factors and all(amount.number < 0 for _, amount in flows):
        common *= ratios.Ratio(-1)
    line: list[Piece] = [f"Case {number}: ", t.both(*case.conditions), "."]
    line += [" Each flow has the factor ", common.term, "."] if common.factors else []
    line += [" Here ", t.both(*[t.eq(old, new) for old, new in case.merged]), "."] if case.merged else []
    yield "text", line
    for flow, amount in flows:
        yield "item", ["in by " if flow.inward else "out by ", Code(flow.move.name), ": ", (amount * common**-1).term]


def _as_markdown(piece: Piece) -> str:
    if isinstance(piece, str) and not isinstance(piece, Code):
        return re.sub(r"([\\`*_\[\]<>#|$&!])", r"\\\1", re.sub(r"\s", " ", piece))
    words = " ".join((piece if isinstance(piece, str) else printing.text(piece)).split())
    fence = "`" * (1 + max(map(len, re.findall("`+", words)), default=0))
    return f"{fence} {words} {fence}" if len(fence) > 1 else f"`{words}`"


def _as_latex(piece: Piece) -> str:
    if isinstance(piece, Term):
        return f"${printing.latex(piece)}$"
    return rf"\texttt{{{printing.escaped(piece)}}}" if isinstance(piece, Code) else printing.escaped(piece)
