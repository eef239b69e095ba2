"""Taking rates apart, and reading them in another state."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction

from markov import Expr
from markov.extend import as_number, walk


def reads_state(expr: Expr) -> bool:
    """The range of a free index does not count."""
    seen, pending = set[Expr](), [expr]
    while pending:
        if (part := pending.pop()).op in ("load", "length"):
            return True
        if part.op != "index" and part not in seen:
            seen.add(part)
            pending += [*part.args, *(part.args[0].args if part.op == "fold" else ())]
    return False


def free_indices(expr: Expr) -> set[Expr]:
    """The indices and draws that no sum or product inside the expression ranges over."""
    parts = list(walk(expr))
    bound = {part.args[0] for part in parts if part.op in ("fold", "expect")}
    return {part for part in parts if part.op in ("index", "draw")} - bound


def factors_of(expr: Expr) -> Iterator[Expr]:
    """The parts of a product or quotient."""
    if expr.op in ("mul", "div"):
        for part in expr.args:
            yield from factors_of(part)
    else:
        yield expr


def conjuncts(condition: Expr) -> list[Expr]:
    return [each for part in condition.args for each in conjuncts(part)] if condition.op == "and" else [condition]


def rewritten(expr: Expr, rule: Callable[[Expr], Expr | None]) -> Expr:
    """With the outermost parts replaced for which `rule` gives something, and with sums tidied."""
    known: dict[Expr, Expr] = {}

    def visit(part: Expr) -> Expr:
        if part not in known:
            if (new := rule(part)) is None:
                args = [visit(arg) for arg in part.args]
                if all(a is b for a, b in zip(args, part.args, strict=True)):
                    new = part
                else:
                    new = total(args) if part.op == "add" else Expr(part.op, *args, data=part.data, names=part.names)
            known[part] = new
        return known[part]

    return visit(expr)


def total(terms: Iterable[Expr]) -> Expr:
    """A flat sum, with its numbers added up."""
    number, rest = Fraction(0), []
    for sign, term in (pair for each in terms for pair in _signed(each, 1)):
        if term.op == "const" and isinstance(term.data, int | Fraction):
            number += sign * term.data
        else:
            rest.append(term if sign > 0 else -term)
    if number or not rest:
        rest.append(as_number(number) if number >= 0 else -as_number(-number))
    rest.sort(key=lambda term: term.op == "neg")
    return rest[0] if len(rest) == 1 else Expr("add", *rest)


def _signed(expr: Expr, sign: int) -> Iterator[tuple[int, Expr]]:
    if expr.op in ("add", "neg"):
        for part in expr.args:
            yield from _signed(part, -sign if expr.op == "neg" else sign)
    else:
        yield sign, expr
