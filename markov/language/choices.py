"""Draws and indices in expressions: which are free, and giving them values."""

from markov.language.expressions import Expr, walk


def free_choices(*roots: Expr) -> list[Expr]:
    """The draws and indices in these expressions, other than those which their own sums and products run over."""
    exprs = list(walk(*roots))
    bound = {expr.args[0] for expr in exprs if expr.op in ("fold", "expect")}
    return [expr for expr in exprs if expr.op in ("index", "draw") and expr not in bound]


def substituted(expr: Expr, known: dict[Expr, Expr]) -> Expr:
    """`expr` with the keys of `known` replaced. Parts that hold none stay the same objects. `known` grows."""
    if expr not in known:
        args = [substituted(arg, known) for arg in expr.args]
        same = all(new is old for new, old in zip(args, expr.args, strict=True))
        known[expr] = expr if same else Expr(expr.op, *args, data=expr.data, names=expr.names)
    return known[expr]
