"""A phase-type law as the tables that the rules of a clock read."""

from dataclasses import dataclass
from functools import lru_cache

from markov.arithmetic.values import Exact, is_symbolic, is_zero, tidy
from markov.errors import InputError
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
    number, first = {phase: position for position, phase in enumerate(order)}, [0]
    for phase in order:
        first.append(first[-1] + len(rows[phase]))
    steps = [(number[target], tidy(rate)) for phase in order for target, rate in rows[phase].items()] or [(0, 0)]
    targets, rates = zip(*steps, strict=True)
    return Phases(len(order), tuple(first), targets, rates, tuple(tidy(exits[phase]) for phase in order))
