"""`markov solve` with properties."""

from __future__ import annotations

from typing import Any

from markov.analysis.vocabulary import Vocabulary
from markov.api.chain import Chain, space_of
from markov.api.model import Model, spec_of
from markov.cli.solution import Report
from markov.errors import InputError, LimitError, MarkovError
from markov.extend.options import parse_constants
from markov.formats.prism.properties import Properties, property_source, read_properties
from markov.language.expressions import walk
from markov.language.measures import probability
from markov.logic.choice import checker_for
from markov.logic.properties import LEAVES, Property


class Questions:
    """Reads the properties before the model is built, so that a slip costs no time. `rest` is the model's own -c."""

    def __init__(self, model: Any, given: list[str], only: list[str], constants: list[str] | None) -> None:
        values, declared = parse_constants(constants), spec_of(model) if isinstance(model, Model) else None
        self._sources, self._only = [property_source(text) for text in given], only
        properties = Properties(self._sources, Vocabulary(declared), values)
        self._refused: list[MarkovError] = []
        self._chosen = properties.select(only, self._refused) if declared and declared.variables else None
        self._constants = {name: value for name, value in values.items() if name not in properties.unused}
        self.rest = [f"{name}={value}" for name, value in properties.unused.items()]

    def report(self, chain: Chain, states: bool, exact: bool, tol: float, solver: Any) -> Report:
        if self._chosen and (spec := space_of(chain).spec) and spec.families:  # only now is it known which exist
            Properties(self._sources, Vocabulary(spec), self._constants).select(self._only, [])
        if (
            (space_of(chain).unbounded or space_of(chain).general)
            and self._chosen
            and all(map(_is_long_run, self._chosen))
        ):
            whole = chain.stationary(exact=exact, tol=tol, solver=solver)
            return Report(chain, whole, {q.name: whole[probability(q.expr.args[0])] for q in self._chosen}, {}, states)
        checker = checker_for(space_of(chain), None, exact=exact, tol=tol, solver=solver)
        chosen = self._chosen or read_properties(
            self._sources, space_of(chain), self._constants, self._only, self._refused
        )
        results = {}
        for question in chosen:
            try:
                results[question.name] = checker.answer(question)
            except MarkovError as error:
                self._refused.append(error)
        if not results:
            self.finish()
        law = chain.stationary(exact=exact, tol=tol, solver=solver) if states else None
        return Report(chain, law, results, {}, states, method=checker.method())

    def finish(self) -> None:
        """Raise for the properties that got no answer, once the others are printed."""
        if self._refused:
            kind = InputError if any(isinstance(error, InputError) for error in self._refused) else LimitError
            raise kind("\nerror: ".join(map(str, self._refused)))


def _is_long_run(question: Property) -> bool:
    """A plain S=? [ condition ], which a chain with an unbounded level or a general clock can answer."""
    expr = question.expr
    return expr.op == "operator" and expr.data.letter == "S" and not any(e.op in LEAVES for e in walk(*expr.args))
