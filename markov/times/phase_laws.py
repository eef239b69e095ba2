"""Phase-type laws: the time until a finite chain, started from `initial`, leaves its phases."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

from markov.arithmetic.numerics import Array, divide, not_negative, positive, real, whole
from markov.arithmetic.values import Exact, exact_list, exact_pmf, is_symbolic, is_zero, tidy
from markov.errors import InputError
from markov.times.laws import Gamma, Time

MAX_PHASES = 100_000


class PhaseType(Time):
    """Phases are numbered from 0, and every rate is exact.

    `initial[i]` is the probability of starting in phase i, `moves[i, j]` the rate from phase i to another phase j (zero
    rates are absent), and `exit_rates[i]` the rate at which the time ends from phase i.
    """

    def __init__(
        self, initial: Iterable[Exact], moves: Mapping[tuple[int, int], Exact], exit_rates: Iterable[Exact], text: str
    ) -> None:
        self.initial = tuple(initial)
        self.moves = {pair: tidy(rate) for pair, rate in moves.items() if not is_zero(rate)}
        self.exit_rates = tuple(map(tidy, exit_rates))
        self._text = text

    def __str__(self) -> str:
        return self._text

    @property
    def subgenerator(self) -> tuple[tuple[Exact, ...], ...]:
        """The rates between phases as a square matrix, with minus the total rate out on the diagonal."""
        phases = range(len(self.initial))
        rows = [[self.moves.get((i, j), 0) for j in phases] for i in phases]
        for i, row in enumerate(rows):
            row[i] = tidy(-sum(row) - self.exit_rates[i])
        return tuple(map(tuple, rows))

    def _resolvent(self, s: Exact, vector: Sequence[Exact]) -> list[Exact]:
        """Solve (s - subgenerator) x = vector. The matrix is an M-matrix, so it needs no pivoting."""
        rows = [
            [s * int(i == j) - t for j, t in enumerate(row)] + [vector[i]] for i, row in enumerate(self.subgenerator)
        ]
        for k in reversed(range(len(rows))):
            pivot = rows[k] = [_reduced(divide(entry, rows[k][k])) if entry != 0 else 0 for entry in rows[k]]
            for i, row in enumerate(rows):
                if i != k and row[k] != 0:
                    rows[i] = [_reduced(a - row[k] * b) if b != 0 else a for a, b in zip(row, pivot, strict=True)]
        return [row[-1] for row in rows]

    def _average(self, vector: Sequence[Exact]) -> Exact:
        return _reduced(sum(p * x for p, x in zip(self.initial, vector, strict=True)))

    def _moment(self, order: int) -> Exact:
        vector = [1] * len(self.initial)
        for k in range(1, order + 1):
            vector = self._resolvent(0, [k * x for x in vector])
        return self._average(vector)

    def _exact_transform(self, s: Exact) -> Exact:
        return self._average(self._resolvent(s, self.exit_rates))

    @cached_property
    def _floats(self) -> tuple[Array, Array, Array]:
        import numpy as np

        initial, exits, *rows = ([real(x) for x in row] for row in (self.initial, self.exit_rates, *self.subgenerator))
        return np.array(initial), np.array(rows), np.array(exits)

    def _float_resolvent(self, s: Array, vector: Array) -> Array:
        import numpy as np

        initial, matrix, _ = self._floats
        values = np.empty(s.size, s.dtype)
        step = max(1, 2**20 // matrix.size)
        for start in range(0, s.size, step):
            shifted = s.ravel()[start : start + step, None, None] * np.eye(len(matrix)) - matrix
            values[start : start + step] = np.linalg.solve(shifted, vector) @ initial
        return values.reshape(s.shape)

    def _transform(self, s: Array) -> Array:
        return self._float_resolvent(s, self._floats[2])

    def _tail_transform(self, s: Array) -> Array:
        return self._float_resolvent(s, [1.0] * len(self.initial))

    def _poisson_counts(self, rate: float, size: int) -> Array:
        import numpy as np

        row, matrix, exits = self._floats
        stay = np.linalg.inv(rate * np.eye(len(matrix)) - matrix).clip(0)
        counts = np.empty(size)
        for n in range(size):
            row = row @ stay
            counts[n], row = row @ exits, row * rate
        return counts

    def _occupancy(self, x: Array) -> Array:
        """The law of the phase at each time, with the end as the last phase."""
        import numpy as np
        from scipy.linalg import expm

        initial, matrix, exits = self._floats
        full = np.vstack([np.column_stack([matrix, exits]), np.zeros(len(matrix) + 1)])
        horizon = 2000 * np.linalg.solve(-matrix, np.ones(len(matrix))).max()  # later tails underflow
        laws = [initial @ expm(full * t)[:-1] for t in x.clip(0, horizon)]
        return np.reshape(laws, (x.size, len(full))).clip(0, 1)

    def _cdf(self, x: Array) -> Array:
        return self._occupancy(x)[:, -1]

    def _tail(self, x: Array) -> Array:
        return self._occupancy(x)[:, :-1].sum(axis=1).clip(0, 1)

    def _sample(self, rng: Any, size: int) -> Array:
        import numpy as np

        initial, matrix, exits = self._floats
        rates = -matrix.diagonal()
        jumps = (np.column_stack([matrix + np.diag(rates), exits]) / rates[:, None]).cumsum(axis=1)[:, :-1]
        times, running, phase = np.zeros(size), np.arange(size), rng.choice(len(rates), size, p=initial)
        while running.size:
            times[running] += rng.exponential(1 / rates[phase])
            phase = (rng.random(running.size)[:, None] >= jumps[phase]).sum(axis=1)
            running, phase = running[phase < len(rates)], phase[phase < len(rates)]
        return times


class ErlangMixture(PhaseType):
    """A number of phases drawn from the pmf `phases`, each exponential with `rate`."""

    def __init__(self, phases: dict[int, Exact], rate: Exact, text: str) -> None:
        self.phases, self.rate = phases, rate
        longest = max(phases)
        super().__init__(
            (phases.get(longest - i, 0) for i in range(longest)),
            {(i, i + 1): rate for i in range(longest - 1)},
            [0] * (longest - 1) + [rate],
            text,
        )
        self._parts = [(p, Gamma(count, divide(count, rate))) for count, p in phases.items()]

    def _moment(self, order: int) -> Exact:
        return sum(p * part._moment(order) for p, part in self._parts)

    def _exact_transform(self, s: Exact) -> Exact:
        return _reduced(sum(p * part._exact_transform(s) for p, part in self._parts))

    def _transform(self, s: Array) -> Array:
        return sum(real(p) * part._transform(s) for p, part in self._parts)

    def _tail_transform(self, s: Array) -> Array:
        return sum(real(p) * part._tail_transform(s) for p, part in self._parts)

    def _poisson_counts(self, rate: float, size: int) -> Array:
        return sum(real(p) * part._poisson_counts(rate, size) for p, part in self._parts)

    def _cdf(self, x: Array) -> Array:
        return sum(real(p) * part._cdf(x) for p, part in self._parts)

    def _tail(self, x: Array) -> Array:
        return sum(real(p) * part._tail(x) for p, part in self._parts)

    def _sample(self, rng: Any, size: int) -> Array:
        counts = rng.choice(list(self.phases), size, p=[real(p) for p in self.phases.values()])
        return rng.gamma(counts, 1 / real(self.rate))


def exponential(mean: object) -> ErlangMixture:
    """An exponential time with this mean (not rate)."""
    mean = positive(mean, "the mean of an exponential time")
    return ErlangMixture({1: 1}, divide(1, mean), f"exp({mean})")


def erlang(stages: object, mean: object) -> ErlangMixture:
    """The sum of `stages` equal exponential times. `mean` is that of the sum."""
    count = whole(stages, "the number of Erlang stages", most=MAX_PHASES)
    mean = positive(mean, "the mean of an Erlang time")
    return ErlangMixture({count: 1}, divide(count, mean), f"erlang({count},{mean})")


def erlang_mixture(phases: object, rate: object) -> ErlangMixture:
    """A number of phases drawn from the pmf `phases`, each exponential with `rate`."""
    pmf, rate = exact_pmf(phases, "the pmf of phases"), positive(rate, "the phase rate")
    for count in pmf:
        whole(count, "a number of phases", most=MAX_PHASES)
    return ErlangMixture(pmf, rate, f"erlangmix({','.join(f'{count}:{p}' for count, p in pmf.items())};{rate})")


def hyperexponential(probabilities: object, means: object) -> PhaseType:
    """An exponential time whose mean is `means[i]` with probability `probabilities[i]`."""
    initial, times = _probabilities(probabilities, "the list of branch probabilities"), _means(means)
    if len(initial) != len(times):
        raise InputError(f"there are {len(initial)} probabilities for {len(times)} means; give one for each.")
    text = ",".join(f"{p},{mean}" for p, mean in zip(initial, times, strict=True))
    return PhaseType(initial, {}, (divide(1, mean) for mean in times), f"hyperexp({text})")


def coxian(means: object, continuing: object) -> PhaseType:
    """Exponential phases in a row. After phase i the time goes on with probability `continuing[i]`, or else ends."""
    times = _means(means)
    none = isinstance(continuing, Sequence) and not continuing
    onward = [] if none else [not_negative(p, "a probability of going on") for p in exact_list(continuing)]
    if len(onward) != len(times) - 1:
        raise InputError(f"{len(times)} Coxian phases need {len(times) - 1} probabilities of going on; give as many.")
    stops = [not_negative(1 - p, "1 minus a probability of going on") for p in onward] + [1]
    return PhaseType(
        [1] + [0] * len(onward),
        {(i, i + 1): divide(p, times[i]) for i, p in enumerate(onward)},
        map(divide, stops, times),
        f"coxian({''.join(f'{times[i]},{p},' for i, p in enumerate(onward))}{times[-1]})",
    )


def phase_type(initial: object, subgenerator: object) -> PhaseType:
    """The general law. Row i of `subgenerator` holds the rates to other phases, and minus the total rate out at i."""
    start = _probabilities(initial, "the initial vector")
    if hasattr(subgenerator, "tolist"):  # a SymPy matrix iterates over entries, not rows
        subgenerator = subgenerator.tolist()
    rows, size = exact_list(subgenerator, "the sub-generator"), len(start)
    if len(rows) != size or not all(isinstance(row, tuple) and len(row) == size for row in rows):
        raise InputError(f"the initial vector has {size} entries; give a sub-generator of {size} rows of {size}.")
    moves = {
        (i, j): not_negative(rate, f"the rate from phase {i} to phase {j}")
        for i, row in enumerate(rows)
        for j, rate in enumerate(row)
        if i != j
    }
    exits = [not_negative(-sum(row), f"the exit rate of phase {i} (minus its row sum)") for i, row in enumerate(rows)]
    law = PhaseType(start, moves, exits, f"ph({';'.join(','.join(map(str, row)) for row in (start, *rows))})")
    ending = {i for i, rate in enumerate(exits) if not is_zero(rate)}
    while more := {i for i, j in law.moves if j in ending} - ending:
        ending |= more
    if stuck := set(range(size)) - ending:
        raise InputError(f"from phase {min(stuck)} the time never ends; give it a path to a row whose sum is negative.")
    return law


def _probabilities(value: object, what: str) -> list[Exact]:
    entries = exact_list(value, what)
    pmf = exact_pmf(dict(enumerate(value if isinstance(value, list | tuple) else entries)), what)
    return [pmf.get(i, 0) for i in range(len(entries))]


def _means(value: object) -> list[Exact]:
    return [positive(mean, "the mean of a phase") for mean in exact_list(value, "the list of means")]


def _reduced(value: Exact) -> Exact:
    return tidy(value.cancel() if is_symbolic(value) else value)
