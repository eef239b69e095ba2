"""Which solvers run on which chains. Bad input is refused before the first run; what fails later is a row."""

from __future__ import annotations

import itertools
import math
import os
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from markov import progress
from markov.api.catalogue import catalogue
from markov.api.chain import Chain, space_of
from markov.api.loading import load, start_at
from markov.api.model import Model, spec_of
from markov.arithmetic.floats import Floats
from markov.arithmetic.values import exact_number, is_symbolic
from markov.bench.gallery import gallery
from markov.bench.isolation import Sandbox, find_solver, packed
from markov.bench.problems import Problem
from markov.bench.results import Benchmark, Row
from markov.errors import InputError, LimitError, ToleranceError, unknown
from markov.explore.limits import Limits
from markov.results import NumberLike
from markov.solve.classes import needs_a_start
from markov.solve.rounding import SLACK, UNIT
from markov.solve.solvers import SOLVERS
from markov.solve.solvers.base import Solver
from markov.solve.stationary import check_tolerance
from markov.solve.system import System
from markov.solve.transient_methods import METHODS, TransientMethod
from markov.studies.tables import setting_text

Method: TypeAlias = str | Solver | TransientMethod

_DEFAULT_STATES = 10_000
_ANSWER_ROUNDING = 1e-13  # a known answer is itself computed in floats


def benchmark(
    models: object = None,
    solvers: Method | Iterable[Method] | Mapping[str, Method] | None = None,
    *,
    sizes: NumberLike | Iterable[NumberLike] | None = None,
    parameters: Mapping[str, object] | None = None,
    vary: Mapping[str, Iterable[object]] | None = None,
    tol: float = 1e-9,
    time_limit: float = 10,
    max_memory: int | str | None = None,
    max_states: int | None = None,
    time: NumberLike | None = None,
) -> Benchmark:
    """Run each solver on each model, every run in a process of its own.

    Args:
        models: One, a list, or {label: model}. A model is a gallery name, whatever `load` takes, a Model, a Chain
            or a Problem. The default is the gallery.
        solvers: One, a list, or {label: solver}. A solver is a name, "FILE.py:NAME" or a Solver. The default is
            all.
        sizes: About how many states each problem of the gallery is to have.
        parameters: Fixed values, by name.
        vary: Lists of values, by name. Every combination is run.
        tol: The error that a run must prove.
        time_limit: Seconds after which a run is stopped.
        max_memory: The memory beyond which a run is stopped.
        max_states: The largest chain to build.
        time: Compare transient methods instead, on the distribution of a CTMC at this time.
    Returns:
        A row for each run. A run that fails is recorded, and raises nothing.
    Raises:
        InputError: There is no such model or solver.
    Example:
        >>> len(markov.benchmark("mmck", ["gth", "power"]).to_pandas())
        2
    """
    chosen = cases(default_models(time) if models is None else models, sizes, parameters or {}, vary or {})
    plan = Plan(chosen, solvers, tol, time_limit, max_memory, max_states, time)
    plan.run()
    return Benchmark(plan.rows)


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    source: Model | Chain
    values: dict[str, Any]
    problem: Problem | None
    initial: str | None


def default_models(time: object) -> dict[str, Problem]:
    return {name: each for name, each in gallery().items() if time is None or spec_of(each.model).kind == "ctmc"}


def cases(
    models: Any,
    sizes: Any,
    fixed: Mapping[str, object],
    vary: Mapping[str, Any],
    kind: str | None = None,
    initial: str | None = None,
    normalise: bool = False,
) -> list[Case]:
    """A parameter goes to every model that has it."""
    from markov.studies.sweeps import axis

    if both := fixed.keys() & vary.keys():
        raise InputError(f"{min(both)!r} is both set and varied; keep one.")
    counts = [_count(size) for _, size in _labelled(_DEFAULT_STATES if sizes is None else sizes, "size")]
    given = _labelled(models, "model")
    items = [_find_model(item, kind, normalise) for _, item in given]
    if sizes is not None and not any(isinstance(item, Problem) for item in items):
        raise InputError("sizes are for problems of the gallery; scale another model with --vary NAME=1,2,3 (vary=).")
    names = _distinct([label or _model_name(item) for label, item in given])
    found: list[Case] = []
    known: dict[str, Any] = {}
    for name, item in zip(names, items, strict=True):
        problem, source = (item, item.model) if isinstance(item, Problem) else (None, item)
        own = spec_of(source).parameters if isinstance(source, Model) else {}
        known |= own
        axes = {key: axis(own[key], values) for key, values in vary.items() if key in own}
        settings = {key: own[key].convert(value) for key, value in fixed.items() if key in own}
        seen = []
        for count, *point in itertools.product(counts, *axes.values()):
            values = {**(problem.size(count) if problem else {}), **settings, **dict(zip(axes, point, strict=True))}
            if values not in seen:
                seen.append(values)
        found += [Case(name, source, values, problem, initial) for values in seen]
    for key in {**fixed, **vary}.keys() - known.keys():
        raise unknown("parameter", key, known)
    for case in found:
        if isinstance(case.source, Model):
            spec_of(case.source).bind(case.values)
    return found


class Plan:
    def __init__(
        self,
        cases: list[Case],
        solvers: Any,
        tol: float,
        time_limit: float,
        max_memory: Any,
        max_states: Any,
        time: Any,
    ) -> None:
        check_tolerance(tol)
        if not (isinstance(time_limit, int | float) and 0 < time_limit < math.inf):
            raise InputError(f"the time limit must be a positive number of seconds, not {time_limit!r}.")
        self._cases, self._tol, self._time_limit = cases, tol, time_limit
        self._limits = Limits.given(max_states, max_memory)
        self._time = None if time is None else _time(time)
        labels, self._solvers = [], []
        for label, given in _labelled(
            list(SOLVERS if time is None else METHODS) if solvers is None else solvers, "solver"
        ):
            solver = find_solver(given, transient=time is not None)
            labels.append(label or (type(solver).__name__ if solver.name == "custom" else str(solver.name)))
            self._solvers.append(given if isinstance(given, str) else packed(solver))
        self._labels = _distinct(labels)
        self.rows: list[Row] = []

    def run(self) -> None:
        with tempfile.TemporaryDirectory(prefix="markov-bench-") as folder:
            sandbox = Sandbox(Path(folder), self._tol, self._time_limit, self._limits.most_memory(), self._time)
            try:
                for number, case in enumerate(self._cases, 1):
                    with progress.within(f"{case.name} ({number} of {len(self._cases)})"):
                        self._run_case(case, sandbox)
            finally:
                sandbox.close()

    def _run_case(self, case: Case, sandbox: Sandbox) -> None:
        place: dict[str, Any] = {
            "problem": case.name,
            "parameters": " ".join(f"{name}={setting_text(value)}" for name, value in case.values.items()),
        }
        try:
            chain = self._build(case)
            answer = case.problem.answer(chain) if case.problem and self._time is None else None
            proved = None if self._time is None else chain.transient(Fraction(self._time), tol=self._tol / 2)
            sandbox.load(chain)
        except (InputError, LimitError, ToleranceError) as error:
            if isinstance(error, InputError) and len(self._cases) == 1:
                raise
            self.rows += [Row(**place, solver=label, status="unbuilt", note=str(error)) for label in self._labels]
            return
        place |= {"states": len(chain), "transitions": chain.transitions}
        for label, solver in zip(self._labels, self._solvers, strict=True):
            with progress.within(label):
                state = sandbox.run(solver)
            state["history"] = tuple((count, norm) for count, norm in state.get("history", ()) if math.isfinite(norm))
            if state["status"] == "ok" and proved is not None:
                state |= _distance(sandbox.solution(), proved.probabilities, proved.error_bound, self._tol)
            elif state["status"] == "ok":
                state |= _errors(chain, sandbox.solution(), answer, state["error_bound"])
            elif state["history"]:
                state["residual"] = state["history"][-1][1]
            measured = {field.name: state[field.name] for field in fields(Row) if field.name in state}
            self.rows.append(Row(**place, solver=label, **measured))

    def _build(self, case: Case) -> Chain:
        source = case.source
        chain = source.build(case.values, max_states=self._limits.states) if isinstance(source, Model) else source
        if space_of(chain).unbounded or space_of(chain).symbolic:
            raise InputError(f"{case.name} is unbounded or symbolic; solvers need finitely many states and numbers.")
        if case.initial is not None:
            start_at(chain, case.initial)
        if self._time is not None and chain.kind != "ctmc":
            raise InputError(f"{case.name} is a DTMC, which just takes its steps; compare transient methods on a CTMC.")
        if self._time is not None and not space_of(chain).initial:
            raise InputError(f"{case.name} has no start, which a time needs; give one with --initial STATE.")
        if not space_of(chain).initial and len(space_of(chain).classes.closed) > 1:
            raise needs_a_start(len(space_of(chain).classes.closed))
        return chain


def _errors(chain: Chain, x: Floats, answer: Floats | None, bound: float) -> dict[str, Any]:
    """Measured here, out of the solver's reach."""
    found: dict[str, Any] = {"residual": System.irreducible(space_of(chain).transitions.rates).imbalance(x)}
    if answer is not None:
        found["true_error"] = float(np.abs(x - answer).sum())
        if not found["true_error"] <= bound + _ANSWER_ROUNDING:
            note = (
                "it is further from the known answer than its bound: that answer is wrong, or the rates were changed."
            )
            found |= {"status": "mismatch", "note": note}
    return found


def _distance(x: Floats, proved: Floats, bound: float, tol: float) -> dict[str, Any]:
    """A transient method proves nothing itself. Its distance from a proved distribution bounds its error."""
    distance = float(np.abs(x - proved).sum())
    found: dict[str, Any] = {
        "true_error": distance,
        "error_bound": (distance + bound + UNIT) * SLACK,
        "iterations": None,
    }
    note = f"its distance from the proved distribution leaves an error above {tol:g}."
    return found if found["error_bound"] <= tol else found | {"status": "failed", "note": note}


def _time(given: object) -> float:
    time = exact_number(given, "the time")
    if is_symbolic(time) or not 1e-100 <= time <= 1e100:
        raise InputError(f"the time must be a number from 1e-100 to 1e100, not {given!r}.")
    return float(time)


def _find_model(given: Any, kind: str | None, normalise: bool) -> Any:
    if isinstance(given, Model | Chain | Problem):
        return given
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"a model is a name, a path, a Model, a Chain or a Problem, not a {type(given).__name__}. "
            "For a matrix, use Chain.from_matrix."
        )
    if not Path(given).suffix and not os.path.exists(given):
        if given in (problems := gallery()):
            return problems[str(given)]
        if given not in catalogue():
            raise unknown("model", given, {**problems, **catalogue()})
    return load(given, kind=kind, normalise=normalise)


def _model_name(given: Any) -> str:
    if isinstance(given, str | os.PathLike):
        return Path(given).name
    model = given.model if isinstance(given, Problem) else space_of(given).spec if isinstance(given, Chain) else given
    return str(model.name) if model else "matrix"


def _labelled(given: Any, what: str) -> list[tuple[str, Any]]:
    if isinstance(given, Mapping):
        pairs = [(str(label), item) for label, item in given.items()]
    else:
        several = isinstance(given, Iterable) and not isinstance(given, str | Model) and getattr(given, "ndim", 1) < 2
        pairs = [("", item) for item in (given if several else [given])]
    if not pairs:
        raise InputError(f"give at least one {what}.")
    return pairs


def _distinct(labels: list[str]) -> list[str]:
    return [f"{label} #{n + 1}" if (n := labels[:i].count(label)) else label for i, label in enumerate(labels)]


def _count(size: object) -> int:
    count = exact_number(size, "a size")
    if not isinstance(count, int) or not 2 <= count <= 2**31:
        raise InputError(f"a size is a whole number of states from 2 to 2e9, such as 1e5, not {size!r}.")
    return count
