"""Times in rules. A clock is a record that keeps its law, and one more variable, for its phases.

A clock that has not moved yet is in phase 0. So no other rule has to start it, and a clock with several copies stores
only how many are in each later phase. `ground/clocks.py` makes the rules that move the phases.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from markov.arithmetic.operators import Op
from markov.errors import InputError
from markov.language.choices import free_choices
from markov.language.expressions import Compound, Expr, Operand, apply, as_condition, as_number, walk
from markov.language.parameters import Parameter
from markov.language.variables import Update, Variable

if TYPE_CHECKING:
    from markov.language.declaration import Declaration
    from markov.times.arrivals import MarkovianArrivals
    from markov.times.laws import Time

_MOST_COPIES = 2**16 - 1  # past their first phase


class TimeParameter(Compound):
    """A time distribution, as a parameter. Rules wait for it with `after=`."""

    _not_a_value = "wait for it with rule(..., after=), or use its .mean"

    def __init__(self, source: Parameter | Time | MarkovianArrivals) -> None:
        self._source = source

    @property
    def mean(self) -> Expr:
        """The mean of the time."""
        return law_part(self, "mean")

    @property
    def variance(self) -> Expr:
        """The variance of the time."""
        return law_part(self, "variance")

    def __repr__(self) -> str:
        return self._source.name if isinstance(self._source, Parameter) else str(self._source)


def law_part(time: TimeParameter, name: str, *position: Expr) -> Expr:
    """An attribute of the law, or of its `Phases`."""
    return Expr("law", *position, data=(time._source, name))


def law_source(time: TimeParameter) -> Parameter | Time | MarkovianArrivals:
    """The law, or the parameter that holds it."""
    return time._source


@dataclass(frozen=True, eq=False)
class Timer:
    """A clock as it was declared."""

    name: str
    time: TimeParameter
    when: Expr
    copies: Expr | None
    speed: Expr
    resume: bool
    running: Expr  # `when` holds, and there is a copy
    index: Expr | None  # there is one clock for each of its values
    variable: Variable  # holds the phases
    phase: Expr  # of the copy that a rule is about
    leave: Update  # takes that copy out of its phase
    place: int  # how many rules were declared before it
    implicit: bool  # made by one rule's after=


class Clock(Compound):
    """A time that runs beside the state. Rules fire when it ends, with `after=`, and then it starts anew."""

    _not_a_value = "wait for it with rule(..., after=)"

    def __init__(self, timer: Timer) -> None:
        self.timer = timer

    def restart(self) -> Update:
        """The update that makes the time start anew, as when one job pushes out another."""
        if self.timer.copies is not None:
            raise InputError(f"clock {str(self)!r} has copies, and nothing says which to restart; declare one each.")
        return self.timer.leave

    def __repr__(self) -> str:
        return self.timer.name


def add_clock(
    model: Declaration,
    name: str,
    time: object,
    when: Operand,
    copies: Operand | None = None,
    speed: Operand = 1,
    *,
    resume: bool = False,
    implicit: bool = False,
) -> Clock:
    from markov.times.parsing import as_clock_law

    law = time if isinstance(time, TimeParameter) else TimeParameter(as_clock_law(time))
    many, pace = None if copies is None else as_number(copies), as_number(speed)
    running = Expr("holds", condition := as_condition(when, "when="))
    if many is not None:
        running = joined("and", running, apply("gt", many, 0))
    free = free_choices(running, pace)
    if free and (len(free) > 1 or many is not None or not _spans_array(free[0])):
        raise InputError(
            f"whether a clock runs may depend on one index of an array, and not on {free[-1]} "
            "here. Declare it with .clock(...) and leave draws to its rules, or make several in a Python loop."
        )
    index, count = free[0] if free else None, law_part(law, "count")
    if many is not None:
        cells = model.array(f"{name}_phases", count, (0, _MOST_COPIES))
        phase = cells.index("phase")
        leave = cells[phase].add(-1).when(phase > 0)
    else:
        if index is None:
            phase = cell = model.integer(f"{name}_phase", 0, count - 1)
        else:
            phase = cell = model.array(f"{name}_phase", index.args[1], (0, count - 1))[index]
        leave = cell.set(0)
    spec = model._spec
    timer = Timer(
        name,
        law,
        condition,
        many,
        pace,
        resume,
        running,
        index,
        leave.variable,
        phase,
        leave,
        len(spec.rules),
        implicit,
    )
    spec.clocks.append(timer)
    return Clock(timer)


def _spans_array(index: Expr) -> bool:
    if index.op != "index" or any(expr.op in ("load", "length") for expr in walk(*index.args)):
        return False
    return index.args[0].op == "const" and bool(index.args[0].data == 0)


def joined(op: Op, *operands: Operand) -> Expr:
    """A product or conjunction without its factors of 1 or true."""
    parts = [as_number(operand) for operand in operands]
    bare = [part.args[0] if part.op == "holds" else part for part in parts]
    kept = [part for part, inner in zip(parts, bare, strict=True) if inner.op != "const" or inner.data != 1]
    return apply(op, *kept) if len(kept) > 1 else (kept or parts)[0]
