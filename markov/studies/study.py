"""The same questions at one parameter point after another, without repeating the work that the points share."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any

from markov.analysis.delays.results import parsed
from markov.analysis.stationary import CertifiedStationary, Stationary
from markov.api.chain import Chain, space_of
from markov.api.model import Model, spec_of
from markov.errors import AccuracyWarning, InputError, LimitError, MarkovError, unknown
from markov.explore.limits import Limits
from markov.explore.rule_space import NativeSpace
from markov.ground.program import Program, with_results
from markov.ground.shapes import Shapes
from markov.language.expressions import Expr
from markov.language.parameters import parameter_name, with_entry
from markov.language.spec import ModelSpec
from markov.solve.solvers import find_solver
from markov.solve.solvers.automatic import Automatic
from markov.solve.stationary import check_tolerance, solve_stationary

if TYPE_CHECKING:
    from markov.explore.native.refill import Refiller
    from markov.formats.prism.properties import Properties

_ENTRY = re.compile(r"([^[]+)((?:\[[0-9]{1,9}\])+)")


@dataclass(frozen=True)
class Point:
    """One row of a sweep. A result that could not be had is missing from `results`, and `error` says why."""

    parameters: dict[str, Any]
    results: dict[str, Any] = field(default_factory=dict)
    error: MarkovError | None = None
    states: int | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Settings:
    exact: bool = False
    tol: float = 1e-9
    solver: Any = None
    max_states: Any = None
    max_memory: Any = None
    only: tuple[str, ...] = ()  # picks from the properties
    initial: str | None = None


class Study:
    """`given` holds the fixed values, and one value of each that varies. Slips in the questions are raised at once."""

    def __init__(
        self, model: Model | Chain, given: Mapping[str, Any], measures: Any, properties: Any, settings: Settings
    ) -> None:
        if not isinstance(model, Model | Chain):
            raise InputError(f"give a model, such as markov.load(name) returns, not {model!r}.")
        check_tolerance(settings.tol)
        Limits.given(settings.max_states, settings.max_memory)
        if settings.exact and settings.solver is not None:
            raise InputError("exact solutions always use elimination; leave out the solver.")
        self._solver = find_solver(settings.solver)
        self._model = model if isinstance(model, Model) else None
        self.spec, self._given, self._settings = spec_of(self._model) if self._model else None, dict(given), settings
        self._chain = model if isinstance(model, Chain) else None
        self._values: dict[str, Any] = {}  # those of the chain
        self._refiller: Refiller | None = None
        self._earlier: Any = None  # the last probabilities, if the states are the same
        self._warm: Any = None
        self._sources = self._read(properties)
        self.constants = set(given) - set(self._properties(given).unused) if self._sources else set()
        if self.spec is None and (names := [name for name in given if name not in self.constants]):
            raise InputError(f"this chain is already built, so it has no parameter {names[0]!r}; give a model instead.")
        if self.spec:
            self.spec.bind(self._own(given))
        self._measures, self._all = self._chosen(measures), measures is None and not self._sources
        self.names = list(self._measures)
        if self._sources and self.spec and self.spec.variables:
            self.names += [question.name for question in self._properties(given).select(settings.only)]
        elif not self._sources and not self.names:
            raise InputError("there is nothing to compute; declare a measure in the model, or give a property (-p).")

    def keeps_states(self, name: str, values: list[Any]) -> bool:
        """Whether the first and last values seem to differ in rates only. It is a guide to the order of points."""
        if self.spec is None or not self.spec.variables or self.spec.levels:
            return False
        try:
            first, last = (self._program(self._given | {name: value}) for value in (values[0], values[-1]))
            shapes = Shapes()
            return bool(shapes.structure(first) == shapes.structure(last))
        except MarkovError:
            return False

    def scales_rates(self, name: str, first: Any, second: Any) -> bool:
        """Whether going from one value to the other only multiplies the rates of rules."""
        if self.spec is None or not self.spec.variables:
            return False
        try:
            return Shapes().scales(*(self._program(self._given | {name: v}) for v in (first, second))) is not None
        except MarkovError:
            return False

    def at(self, varied: dict[str, Any]) -> Point:
        given, results, errors, states = self._given | varied, dict[str, Any](), [], None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            try:
                chain = self._build(self._own(given))
                states = None if space_of(chain).unbounded else len(chain)
                for name, answer in self._questions(chain, given).items():
                    if name not in self.names:
                        self.names.append(name)
                    try:
                        results[name] = answer()
                    except MarkovError as error:
                        errors.append(error)
            except MarkovError as error:
                errors.append(error)
            except MemoryError:
                errors.append(LimitError("the machine ran out of memory; use smaller parameters."))
        # A copy without the traceback, whose frames would keep the chain alive.
        first = type(errors[0])(str(errors[0])) if errors else None
        return Point(varied, results, first, states, tuple(dict.fromkeys(str(each.message) for each in caught)))

    def _own(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The model's own values, with each entry such as `rates[0]` put into its list."""
        own = {name: value for name, value in given.items() if name not in self.constants}
        known = self.spec.parameters if self.spec else {}
        for label in list(own):
            entry = _ENTRY.fullmatch(str(label))
            if entry and label not in known and (whole := known.get(entry[1])) and whole.kind in ("list", "matrix"):
                items = whole.convert(own.get(whole.name, whole.default))
                place = [int(position) for position in re.findall(r"\d+", entry[2])]
                own[whole.name] = with_entry(items, place, own.pop(label), label)
        return own

    def _program(self, given: Mapping[str, Any]) -> Program:
        assert self.spec is not None
        return Program(self.spec, self.spec.bind(self._own(given)))

    def _chosen(self, measures: Any) -> dict[str, Any]:
        spec = self.spec or (space_of(self._chain).spec if self._chain is not None else None)
        if self.spec:
            spec = with_results(self.spec, self.spec.bind(self._own(self._given)))
        declared = spec.measures if spec else {}
        if measures is None:
            return {} if self._sources else {name: name for name in declared}
        if not isinstance(measures, Mapping):
            several = isinstance(measures, Iterable) and not isinstance(measures, str | Expr)
            listed = measures if several else [measures]
            measures = {
                each.__name__ if callable(each) and hasattr(each, "__name__") else str(each): each for each in listed
            }
        for measure in measures.values():
            if isinstance(measure, str) and measure not in declared:
                self._check_delay(measure, spec, declared)
            if not (isinstance(measure, str | Expr) or callable(measure)):
                raise InputError(f"a measure is a name, an expression or a function of the chain, not {measure!r}.")
        return {str(name): measure for name, measure in measures.items()}

    def _check_delay(self, name: str, spec: ModelSpec | None, measures: Iterable[str]) -> None:
        """Refuse a name that is not a result of a declared delay either."""
        delays = spec.delays if spec else {}
        if (result := parsed(name)) is None or not delays:
            forms = [f"{delay}.{form}" for delay in delays for form in ("mean", "variance", "tail(T)", "quantile(P)")]
            raise unknown("measure", name, [*measures, *forms])
        if result.delay.partition("[")[0] not in delays:
            raise unknown("delay", result.delay, delays)

    def _read(self, properties: Any) -> list[Any]:
        if not properties:
            return []
        from markov.formats.prism.properties import property_source

        several = isinstance(properties, Iterable) and not isinstance(properties, str | os.PathLike)
        return [property_source(each) for each in (properties if several else [properties])]

    def _properties(self, given: Mapping[str, Any], chain: Chain | None = None) -> Properties:
        from markov.analysis.vocabulary import Vocabulary
        from markov.formats.prism.properties import Properties

        words = Vocabulary(self.spec) if chain is None else Vocabulary(space_of(chain).spec, space_of(chain))
        return Properties(self._sources, words, given)

    def _build(self, values: dict[str, Any]) -> Chain:
        settings = self._settings
        if self._model is not None and (self._chain is None or values != self._values):
            self._chain = None
            if self._refiller and (space := self._refiller.refill(self._program(values))) is not None:
                self._chain = Chain(space)
            else:
                self._refiller = self._earlier = self._warm = None
                self._chain = self._model.build(values, max_states=settings.max_states, max_memory=settings.max_memory)
                if type(fresh := space_of(self._chain)) is NativeSpace and not (
                    fresh.program.spec.levels or settings.exact
                ):
                    from markov.explore.native.refill import Refiller

                    self._refiller = Refiller(fresh)
            self._values = values
        assert self._chain is not None
        if settings.initial is not None:
            from markov.api.loading import start_at

            start_at(self._chain, settings.initial)
        return self._chain

    def _questions(self, chain: Chain, given: Mapping[str, Any]) -> dict[str, Callable[[], Any]]:
        settings = self._settings

        @cache
        def solved() -> Stationary | MarkovError:
            try:
                return self._stationary(chain)
            except MarkovError as error:
                return error

        def measure(wanted: Any) -> Any:
            if callable(wanted):
                return wanted(chain)
            if isinstance(law := solved(), MarkovError):
                raise law
            if isinstance(wanted, str) and declared and wanted not in declared.measures and (result := parsed(wanted)):
                return result.of(law.delay(result.delay))
            return law[wanted]

        declared = space_of(chain).spec  # how many results it has may depend on the point
        asked = {name: name for name in declared.measures} if self._all and declared else self._measures
        questions = {name: _later(measure, wanted) for name, wanted in asked.items()}
        if self._sources:
            from markov.logic.choice import checker_for

            solver = self._warmed(chain)[1] if self._refiller else settings.solver
            checker = checker_for(space_of(chain), None, exact=settings.exact, tol=settings.tol, solver=solver)
            chosen = self._properties(given, chain).select(settings.only)
            questions |= {question.name: _later(checker.answer, question) for question in chosen}
        return questions

    def _warmed(self, chain: Chain) -> Any:
        """The classes and the solver, which last for as long as the edges do."""
        from markov.solve.continuation import Continuation

        if self._warm is None:
            suits = type(self._solver) is Automatic and len(space_of(chain).classes.closed) == 1
            self._warm = space_of(chain).classes, Continuation() if suits else self._solver
        return self._warm

    def _stationary(self, chain: Chain) -> Stationary:
        settings, space = self._settings, space_of(chain)
        if self._refiller is None:
            return chain.stationary(exact=settings.exact, tol=settings.tol, solver=settings.solver)
        (classes, solver), numeric = self._warmed(chain), space.transitions
        start = space_of(chain).dense(space.initial) if space.initial and len(classes.closed) > 1 else None
        solution = solve_stationary(
            numeric.rates,
            start,
            rate_error=numeric.error,
            tol=settings.tol,
            solver=solver,
            guess=self._earlier if solver is self._solver else None,
            classes=classes,
        )
        self._earlier = solution.probabilities
        return CertifiedStationary(space, solution, settings.tol)


def _later(function: Callable[[Any], Any], argument: Any) -> Callable[[], Any]:
    def answer() -> Any:
        if isinstance(value := function(argument), tuple | list | Mapping):
            raise InputError("a sweep needs one number for each result, not several; use a filter, or pick one.")
        return value

    return answer


def fixed_values(parameters: object, values: Mapping[str, Any], varied: Iterable[str]) -> dict[str, Any]:
    if not isinstance(parameters, Mapping | None):
        raise InputError(f"give fixed parameters by name, as in capacity=10, not as {parameters!r}.")
    fixed = {parameter_name(name): value for name, value in {**(parameters or {}), **values}.items()}
    for name in varied:
        if name in fixed:
            raise InputError(f"{name!r} is both fixed and varied; leave out one of the two.")
    return fixed
