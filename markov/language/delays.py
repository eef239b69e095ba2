"""A delay as it was declared. The rules say when a count rises and falls; this says who leaves."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

from markov.errors import InputError, unknown
from markov.language.expressions import Expr, Operand, as_number, lookup
from markov.language.ranges import Range
from markov.language.variables import Array, Rows, Sequence

ORDERS = ("fcfs", "lcfs", "ros", "lcfs_preemptive", "ps")
ENDINGS = ("served", "abandoned", "all")

Line: TypeAlias = "Expr | Array | Sequence | Rows[Sequence] | list[Expr] | tuple[Expr, ...]"
Names: TypeAlias = str | Iterable[str]


@dataclass(frozen=True, eq=False)
class DelaySpec:
    """The arguments of `model.delay`. With `per`, it stands for one delay at each position."""

    name: str
    line: Any
    servers: Any
    order: str | Expr
    until: Any
    start: Any
    ends: tuple[str, ...]
    abandons: tuple[str, ...]
    among: str
    per: Range[Any] | None = None

    def at(self, position: int) -> DelaySpec:
        """The member of a family at one position."""
        line = self.line(position)
        servers, until, start = self.servers, self.until, self.start
        if not isinstance(line, Array | Rows | list | tuple):
            servers = self.servers_at(position)
        if not holds_entries(line):
            until, start = (each(position) if callable(each) else each for each in (until, start))
        name = f"{self.name}[{position}]"
        return checked(replace(self, name=name, line=line, servers=servers, until=until, start=start, per=None))

    def servers_at(self, position: int) -> Expr | None:
        """The most that are in service at one line."""
        servers: Operand | Callable[[int], Operand] = self.servers
        return None if servers is None else as_number(servers(position) if callable(servers) else servers)


def holds_entries(line: object) -> bool:
    """Whether a line is a sequence or several, and not counts."""
    return isinstance(line, Sequence) or (isinstance(line, Rows) and line._kind is Sequence)


def rule_names(given: Names | None, what: str) -> tuple[str, ...]:
    """One name or several, as a tuple."""
    if given is None:
        return ()
    names: list[Any] = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f'{what} takes the name of a rule in quotes, or a list of names, as in {what}"leave".')
    return tuple(dict.fromkeys(names))


def checked(delay: DelaySpec) -> DelaySpec:
    """Refuse what is wrong whatever the parameters are. A list of servers becomes a function of the position."""
    if isinstance(listed := delay.servers, list | tuple | Range):
        delay = replace(delay, servers=listed.__getitem__ if isinstance(listed, Range) else partial(lookup, listed))
    try:
        _check_choices(delay)
        if delay.per is not None:
            if not callable(delay.line) or not isinstance(delay.per, Range) or isinstance(delay.per, Sequence):
                raise InputError(
                    "per= takes an array, a list parameter or a span, and the line is then a function of the "
                    'position, as in delay("wait", lambda k: at[k], servers=1, per=at).'
                )
        elif holds_entries(delay.line):
            _check_sequence(delay)
        else:
            _check_counts(delay)
    except InputError as error:
        raise InputError(f"delay {delay.name!r}: {error}") from None
    return delay


def _check_choices(delay: DelaySpec) -> None:
    if isinstance(delay.order, Expr):
        if not delay.order.names:
            raise InputError(f"order= takes a name such as 'lcfs', or a parameter with choices, not {delay.order}.")
    elif delay.order not in ORDERS:
        raise unknown("order", delay.order, ORDERS)
    if not isinstance(delay.among, str) or delay.among not in ENDINGS:
        raise unknown("value of among=", delay.among, ENDINGS)
    if delay.among == "abandoned" and not delay.abandons:
        raise InputError("nobody abandons it; name the rules by which customers give up, with abandons=.")
    if both := [name for name in delay.ends if name in delay.abandons]:
        raise InputError(f"rule {both[0]!r} is in both ends= and abandons=; keep it in one.")
    if isinstance(delay.until, str) and delay.until != "service":
        raise InputError(
            f'until= takes "service", the position of a line, or a condition on an entry, not {delay.until!r}.'
        )


def _check_sequence(delay: DelaySpec) -> None:
    if delay.line._sliced:
        raise InputError("a slice is no line; give the whole sequence, and pick entries with start= and until=.")
    if isinstance(delay.order, Expr) or delay.order != "fcfs":
        raise InputError("a sequence holds its own order, which its rules decide; leave out order=.")
    if isinstance(delay.until, str) != (delay.servers is not None):
        raise InputError(
            'in a sequence, until="service" and servers= go together, and mean that the first entries are in '
            "service. Give both or neither, or a condition such as until=lambda job: job.position == 0."
        )
    for what, given in (("start=", delay.start), ("until=", delay.until)):
        row = isinstance(delay.line, Rows) and isinstance(given, int | Expr) and not isinstance(given, bool)
        if not (given is None or row or callable(given) or (what == "until=" and isinstance(given, str))):
            raise InputError(f"in a sequence, {what} takes a function of the entry, as in lambda job: job.size == 1.")


def _check_counts(delay: DelaySpec) -> None:
    line = delay.line
    parts = line if isinstance(line, list | tuple) else [line]
    if not isinstance(line, Array) and not (parts and all(isinstance(part, Expr) and not part.names for part in parts)):
        remedy = "; a function of the position needs per=" * callable(line)
        raise InputError(f"its line must be a count, an array or list of counts, or a sequence{remedy}.")
    for what, given in (("start=", delay.start), ("until=", delay.until)):
        named = what == "until=" and isinstance(given, str)
        if not (given is None or named or isinstance(given, int | Expr)) or isinstance(given, bool):
            raise InputError(f"for counts, {what} takes the position of a line, such as 0, not {given!r}.")
