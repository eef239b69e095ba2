"""A law as the tables that the rules of a clock read."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate

from markov.arithmetic.values import Exact, is_symbolic, is_zero, tidy
from markov.errors import InputError
from markov.times.arrivals import MarkovianArrivals
from markov.times.laws import Gamma, Time
from markov.times.phase_laws import PhaseType, erlang


@dataclass(frozen=True)
class Phases:
    """A phase-type law that starts in phase 0. The steps out of phase p are those from first[p] up to first[p + 1]."""

    count: int
    first: tuple[int, ...]
    target: tuple[int, ...]
    rate: tuple[Exact, ...]
    exit: tuple[Exact, ...]


@dataclass(frozen=True)
class StreamPhases(Phases):
    """The phases of an arrival stream. Endings are listed as steps are, each with the phase that it leads to."""

    first_ending: tuple[int, ...]
    ending_target: tuple[int, ...]
    ending_rate: tuple[Exact, ...]


# A general time has no phases, but its rules need to say when it starts, goes on and ends. In this stand-in, phase 1
# means that the time is under way, and each rate is the clock's speed.
_STAND_IN = Phases(2, (0, 1, 1), (1,), (1,), (0, 1))


def is_general(law: Time | MarkovianArrivals) -> bool:
    """Whether no Markov chain has this law."""
    return not isinstance(law, PhaseType | MarkovianArrivals) and not _is_erlang(law)


def clock_phases(law: Time | MarkovianArrivals) -> Phases:
    if isinstance(law, MarkovianArrivals):
        return _stream_phases(law)
    return _STAND_IN if is_general(law) else phases(law)


def _is_erlang(law: Time) -> bool:
    return isinstance(law, Gamma) and isinstance(law.shape, int)


@lru_cache(maxsize=64)
def _stream_phases(stream: MarkovianArrivals) -> StreamPhases:
    steps = [{j: rate for j, rate in enumerate(row) if j != i and not is_zero(rate)} for i, row in enumerate(stream.d0)]
    endings = [{j: rate for j, rate in enumerate(row) if not is_zero(rate)} for row in stream.d1]
    return StreamPhases(len(steps), *_listed(steps), tuple(tidy(sum(row)) for row in stream.d1), *_listed(endings))


def _listed(rows: list[dict[int, Exact]]) -> tuple[tuple[int, ...], tuple[int, ...], tuple[Exact, ...]]:
    """Where each row starts, and the targets and rates of all rows."""
    targets, rates = zip(*[(j, tidy(rate)) for row in rows for j, rate in row.items()] or [(0, 0)], strict=True)
    return tuple(accumulate(map(len, rows), initial=0)), targets, rates


@lru_cache(maxsize=64)
def phases(law: Time) -> Phases:
    """Where the first phase is random, phase 0 is a new one that hides the choice until the first uniformised step."""
    if isinstance(law, Gamma) and isinstance(law.shape, int):
        law = erlang(law.shape, law.mean)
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
    number = {phase: position for position, phase in enumerate(order)}
    steps = [{number[target]: rate for target, rate in rows[phase].items()} for phase in order]
    return Phases(len(order), *_listed(steps), tuple(tidy(exits[phase]) for phase in order))
