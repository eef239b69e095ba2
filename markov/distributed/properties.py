"""Long-run PRISM properties as measures. With one closed class, S and R [ S ] have one value in all states."""

from typing import Any

from markov.analysis.vocabulary import STATISTICS
from markov.distributed.stationary import DistributedStationary
from markov.errors import InputError
from markov.ground.closures import deep_recursion
from markov.language.expressions import Expr, apply, walk
from markov.language.measures import probability
from markov.language.variables import Variable
from markov.logic.properties import LEAVES, Property

_NAMES = {"filter": "a filter", "initial": 'the label "init"', "deadlock": 'the label "deadlock"'}


def as_measure(question: Property) -> Expr:
    """Or an InputError that names what cannot be distributed."""

    def refuse(part: Expr, place: str = "") -> InputError:
        what = _NAMES.get(part.op, "a statistic" if part.op in STATISTICS else "a variable outside S [ ... ]")
        if part.op == "operator":
            letter, path = part.data.letter, part.data.path
            what = f"the operator {letter}" + (f" [ {path} ]" if letter == "R" else "")
        return InputError(
            f"property {question.name[:80]!r} uses {what}{place}, but only the long-run properties S and R [ S ] can "
            "be distributed; pick those with --only, or ask this one on one machine."
        )

    def convert(expr: Expr) -> Expr:
        if expr.op == "operator" and expr.data.letter == "S":
            for part in walk(*expr.args):
                if part.op in LEAVES and part.op != "python":
                    raise refuse(part, " inside S")
            return probability(expr.args[0])
        if expr.op == "operator" and (expr.data.letter, expr.data.path) == ("R", "S"):
            return apply("add", *expr.data.reward or [0])
        if expr.op in STATISTICS:
            return expr
        if expr.op in LEAVES or _is_variable(expr):
            raise refuse(expr)
        if not any(part.op in LEAVES or _is_variable(part) for part in walk(expr)):
            return expr
        return Expr(expr.op, *map(convert, expr.args), data=expr.data, names=expr.names)

    with deep_recursion():
        return convert(question.expr)


def _is_variable(expr: Expr) -> bool:
    data = expr.data
    return any(isinstance(item, Variable) for item in (data if isinstance(data, tuple) else [data]))


def answer(law: DistributedStationary, question: Property) -> Any:
    value = law.labelled(as_measure(question), question.name[:80])
    return bool(value) if question.kind == "bool" else int(value) if question.kind == "int" else value
