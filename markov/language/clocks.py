"""Phase-type times in rules. A clock is declared as one more variable, for its phases, and the rules that move it.

A clock that has not moved yet is in phase 0. So no other rule has to start it, and a clock with several copies stores
only how many are in each later phase.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING

from markov.arithmetic.values import Exact, is_symbolic, is_zero, tidy
from markov.errors import InputError
from markov.language.expressions import Compound, Expr, Operand, apply, as_condition, as_number, walk, where
from markov.language.parameters import Parameter
from markov.language.variables import Update, Variable, as_updates

if TYPE_CHECKING:
    from markov.language.declaration import Declaration, Rule
    from markov.times.laws import Time

_MOST_COPIES = 2**16 - 1  # past their first phase


class TimeParameter(Compound):
    """A time distribution, as a parameter. Rules wait for it with `after=`."""

    _not_a_value = "wait for it with rule(..., after=), or use its .mean"

    def __init__(self, source: Parameter | Time) -> None:
        self._source = source

    @property
    def mean(self) -> Expr:
        return self._part("mean")

    @property
    def variance(self) -> Expr:
        return self._part("variance")

    def _part(self, name: str, *position: Expr) -> Expr:
        """An attribute of the law, or of its `Phases`."""
        return Expr("law", *position, data=(self._source, name))

    def __repr__(self) -> str:
        return self._source.name if isinstance(self._source, Parameter) else str(self._source)


@dataclass(frozen=True)
class Phases:
    """A phase-type law that starts in phase 0. The steps out of phase p are those from first[p] up to first[p + 1]."""

    count: int
    first: tuple[int, ...]
    target: tuple[int, ...]
    rate: tuple[Exact, ...]
    exit: tuple[Exact, ...]


@lru_cache(maxsize=64)
def phases(law: Time) -> Phases:
    """Where the first phase is random, phase 0 is a new one that hides the choice until the first uniformised step."""
    from markov.times.laws import Gamma
    from markov.times.phase_laws import PhaseType, erlang

    if isinstance(law, Gamma) and isinstance(law._shape, int):
        law = erlang(law._shape, law.mean)
    if not isinstance(law, PhaseType):
        raise InputError(
            f"{law} is not phase-type, so no Markov chain has it. Use erlang(STAGES,MEAN) for a nearly constant time, "
            "fit(MEAN,SECOND_MOMENT), or markov.times.erlang_approximation"
        )
    exits = list(law.exit_rates)
    rows: list[dict[int, Exact]] = [{} for _ in exits]
    for (source, target), rate in law.moves.items():
        rows[source][target] = rate
    chances = {phase: chance for phase, chance in enumerate(law.initial) if not is_zero(chance)}
    start = next(iter(chances))
    if len(chances) > 1:
        speeds = {phase: exits[phase] + sum(rows[phase].values()) for phase in chances}
        fastest = (sum if any(map(is_symbolic, speeds.values())) else max)(set(speeds.values()))
        hidden = {phase: chance * (fastest - speeds[phase]) for phase, chance in chances.items()}
        for phase, chance in chances.items():
            for target, rate in rows[phase].items():
                hidden[target] = hidden.get(target, 0) + chance * rate
        start = len(rows)
        rows.append({target: rate for target, rate in hidden.items() if not is_zero(rate)})
        exits.append(sum(chance * exits[phase] for phase, chance in chances.items()))
    order = [start, *[phase for phase in range(len(rows)) if phase != start]]
    number, first = {phase: position for position, phase in enumerate(order)}, [0]
    for phase in order:
        first.append(first[-1] + len(rows[phase]))
    steps = [(number[target], tidy(rate)) for phase in order for target, rate in rows[phase].items()] or [(0, 0)]
    targets, rates = zip(*steps, strict=True)
    return Phases(len(order), tuple(first), targets, rates, tuple(tidy(exits[phase]) for phase in order))


class Clock(Compound):
    """A time that runs beside the state. Rules fire when it ends, with `after=`, and then it starts anew."""

    _not_a_value = "wait for it with rule(..., after=)"
    _variable: Variable  # holds the phases
    _pace: Expr  # multiplies the rates of the law
    _leave: Update  # takes one copy out of its phase

    def __init__(
        self, model: Declaration, name: str, time: object, when: Operand, copies: Operand, speed: Operand, resume: bool
    ) -> None:
        self._model, self._name, self._resume, self._many = model, name, resume, copies is not None
        self._time = time = _as_parameter(time)
        self._copies = as_number(copies if self._many else 1)
        self._when = as_condition(when, "when=")
        self._running = Expr("holds", self._when)
        if self._many:
            self._running = _joined("and", self._running, apply("gt", self._copies, 0))
        self._speed = as_number(speed)
        self._rings: list[tuple[Rule, Rule]] = []  # each rule on this clock, and the same with its share as the rate
        self._written: dict[Rule, Rule] = {}  # each rule on this clock, and the same as it was declared
        self._implicit = False  # made by one rule's after=
        self._unused = Expr("unused", data=self)  # the share of the endings at which no rule fires
        free = free_choices(self._running, self._speed)
        self._index = free[0] if free else None  # one clock for each of its values
        if free and (len(free) > 1 or self._many or not _spans_array(free[0])):
            raise InputError(
                f"whether a clock runs may depend on one index of an array, and not on {free[-1]} "
                "here. Declare it with .clock(...) and leave draws to its rules, or make several in a Python loop."
            )
        count = time._part("count")
        if self._many:
            self._cells = cells = model.array(f"{name}_phases", count, (0, _MOST_COPIES))
            self._variable = cells._variable
            phase = cells.index("phase")
            present = where(phase == 0, self._copies - cells.sum(), cells[phase])
            self._pace, self._leave = _joined("mul", self._speed, present), cells[phase].add(-1).when(phase > 0)
        else:
            if self._index is None:
                phase = cell = model.integer(f"{name}_phase", 0, count - 1)
            else:
                phase = cell = model.array(f"{name}_phase", self._index._args[1], (0, count - 1))[self._index]
            self._variable = cell._data[0]
            self._pace, self._leave = self._speed, cell.set(0)
        self._exit = time._part("exit", phase)
        step = Expr("index", time._part("first", phase), time._part("first", phase + 1), data="step")
        target = time._part("target", step)
        moved = [self._leave, cells[target].add(1).when(target > 0)] if self._many else [cell.set(target)]
        several = _joined("and", count > 1, self._running)
        model._add_rule(f"{name} phase", _joined("mul", self._pace, time._part("rate", step)), several, moved)
        model._add_rule(f"{name} unused", _joined("mul", self._pace, self._exit, self._unused), several, self._leave)
        self._step, self._rest = model._rules[-2:]
        model._clocks.append(self)

    def restart(self) -> Update:
        """The update that makes the time start anew, as when one job pushes out another."""
        if self._many:
            raise InputError(f"clock {self._name!r} has copies, and nothing says which to restart; declare one each.")
        return self._leave

    def __repr__(self) -> str:
        return self._name

    def _add_rule(self, name: str, share: Operand, when: Operand, then: object) -> None:
        when = as_condition(when, f"rule {name!r}: when=")
        rules, guard = self._model._rules, _joined("and", self._running, when)
        self._model._add_rule(name, share, guard, then)
        alone = rules.pop()
        self._model._add_rule(
            name, _joined("mul", self._pace, self._exit, share), guard, [*as_updates(then), self._leave]
        )
        self._rings.append((rules[-1], alone))
        self._written[rules[-1]] = replace(alone, guard=when)


def free_choices(*roots: Expr) -> list[Expr]:
    """The draws and indices in these expressions, other than those which their own sums and products run over."""
    exprs = list(walk(*roots))
    bound = {expr._args[0] for expr in exprs if expr._op in ("fold", "expect")}
    return [expr for expr in exprs if expr._op in ("index", "draw") and expr not in bound]


def _spans_array(index: Expr) -> bool:
    if index._op != "index" or any(expr._op in ("load", "length") for expr in walk(*index._args)):
        return False
    return index._args[0]._op == "const" and bool(index._args[0]._data == 0)


def _joined(op: str, *operands: Operand) -> Expr:
    """A product or conjunction without its factors of 1 or true, which would only clutter the printed rules."""
    parts = [as_number(operand) for operand in operands]
    bare = [part._args[0] if part._op == "holds" else part for part in parts]
    kept = [part for part, inner in zip(parts, bare, strict=True) if inner._op != "const" or inner._data != 1]
    return apply(op, *kept) if len(kept) > 1 else (kept or parts)[0]


def _as_parameter(time: object) -> TimeParameter:
    from markov.times.laws import as_time

    return time if isinstance(time, TimeParameter) else TimeParameter(as_time(time))
