"""Long-run PRISM properties as measures. With one closed class, S and R [ S ] have one value in all states."""

from typing import Any

from markov.analysis.measures import Measure
from markov.analysis.vocabulary import STATISTICS
from markov.distributed.stationary import DistributedStationary
from markov.errors import InputError
from markov.formats.prism.properties import LEAVES, Property
from markov.ground.closures import deep_recursion
from markov.language.expressions import Expr, apply, walk
from markov.language.measures import probability
from markov.language.variables import Variable

_NAMES = {"filter": "a filter", "initial": 'the label "init"', "deadlock": 'the label "deadlock"'}


def as_measure(question: Property) -> Expr:
    """Or an InputError that names what cannot be distributed."""

    def refuse(part: Expr, place: str = "") -> InputError:
        what = _NAMES.get(part._op, "a statistic" if part._op in STATISTICS else "a variable outside S [ ... ]")
        if part._op == "operator":
            letter, path = part._data.letter, part._data.path
            what = f"the operator {letter}" + (f" [ {path} ]" if letter == "R" else "")
        return InputError(
            f"property {question.name[:80]!r} uses {what}{place}, but only the long-run properties S and R [ S ] can "
            "be distributed; pick those with --only, or ask this one on one machine."
        )

    def convert(expr: Expr) -> Expr:
        if expr._op == "operator" and expr._data.letter == "S":
            for part in walk(*expr._args):
                if part._op in LEAVES and part._op != "python":
                    raise refuse(part, " inside S")
            return probability(expr._args[0])
        if expr._op == "operator" and (expr._data.letter, expr._data.path) == ("R", "S"):
            return apply("add", *expr._data.reward or [0])
        if expr._op in STATISTICS:
            return expr
        if expr._op in LEAVES or _is_variable(expr):
            raise refuse(expr)
        if not any(part._op in LEAVES or _is_variable(part) for part in walk(expr)):
            return expr
        return Expr(expr._op, *map(convert, expr._args), data=expr._data, names=expr._names)

    with deep_recursion():
        return convert(question.expr)


def _is_variable(expr: Expr) -> bool:
    data = expr._data
    return any(isinstance(item, Variable) for item in (data if isinstance(data, tuple) else [data]))


def answer(law: DistributedStationary, question: Property) -> Any:
    value = law._evaluate(Measure(as_measure(question), law._space.stateless, question.name[:80]))
    return bool(value) if question.kind == "bool" else int(value) if question.kind == "int" else value
