"""Markovian arrival processes: streams whose gaps hang together through a hidden phase."""

from collections.abc import Sequence
from functools import cached_property

from markov.arithmetic.numerics import divide, not_negative
from markov.arithmetic.values import Exact, exact_list, is_zero, tidy
from markov.errors import InputError
from markov.times.phase_laws import PhaseType

Matrix = tuple[tuple[Exact, ...], ...]


class MarkovianArrivals:
    """A stream that moves among phases at the rates `d0` without an arrival, and at the rates `d1` with one.

    It is no `Time`, since its gaps are not independent. `str` gives the text that the command line reads.
    """

    def __init__(self, d0: Matrix, d1: Matrix, text: str) -> None:
        self.d0, self.d1, self._text = d0, d1, text

    @property
    def mean(self) -> Exact:
        """The long-run mean of the gaps between arrivals."""
        return self._gap.mean

    @property
    def variance(self) -> Exact:
        """The long-run variance of the gaps between arrivals."""
        return self._gap.variance

    @cached_property
    def _gap(self) -> PhaseType:
        """The law of one gap in the long run."""
        phases = range(len(self.d0))
        shares = _stationary([[self.d0[i][j] + self.d1[i][j] for j in phases] for i in phases])
        entries = [sum(shares[i] * self.d1[i][j] for i in phases) for j in phases]
        moves = {(i, j): self.d0[i][j] for i in phases for j in phases if i != j}
        return PhaseType([divide(entry, sum(entries)) for entry in entries], moves, map(sum, self.d1), self._text)

    def __repr__(self) -> str:
        return self._text

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MarkovianArrivals) and (self.d0, self.d1) == (other.d0, other.d1)

    def __hash__(self) -> int:
        return hash((self.d0, self.d1))


def markovian(d0: object, d1: object) -> MarkovianArrivals:
    """A Markovian arrival process (MAP), for a clock. It starts in its first phase.

    Args:
        d0: The rates between phases without an arrival, with minus the total rate out on the diagonal.
        d1: The rates between phases with an arrival.
    Returns:
        A stream that goes wherever a clock takes a time.
    Raises:
        InputError: A rate is negative, a row of d0 + d1 does not sum to 0, or some phase cannot reach another.
    Example:
        >>> markov.times.markovian([[-3, 1], [0, -1]], [[2, 0], ["1/2", "1/2"]]).mean
        Fraction(3, 4)
    """
    quiet, arriving = _square(d0, "D0"), _square(d1, "D1")
    if len(quiet) != len(arriving):
        raise InputError(f"D0 has {len(quiet)} rows and D1 has {len(arriving)}; give both a row for each phase.")
    return _checked(quiet, arriving, "D0 + D1", f"map({_text([*quiet, *arriving])})")


def mmpp(rates: object, generator: object) -> MarkovianArrivals:
    """A Markov-modulated Poisson process, for a clock. It starts in its first phase.

    Args:
        rates: The arrival rate in each phase.
        generator: The rates between phases, with minus the total rate out on the diagonal.
    Returns:
        A stream that goes wherever a clock takes a time.
    Raises:
        InputError: A rate is negative, a row does not sum to 0, or some phase cannot reach another.
    Example:
        >>> markov.times.mmpp([3, "1/2"], [[-1, 1], [2, -2]]).mean
        Fraction(6, 13)
    """
    speeds, rows = exact_list(rates, "the arrival rates"), _square(generator, "the generator")
    if len(speeds) != len(rows) or isinstance(speeds[0], tuple):
        raise InputError(f"the generator has {len(rows)} phases; give a list with one arrival rate for each.")
    d1 = tuple(tuple(rate * int(i == j) for j in range(len(rows))) for i, rate in enumerate(speeds))
    d0 = tuple(tuple(tidy(a - b) for a, b in zip(*pair, strict=True)) for pair in zip(rows, d1, strict=True))
    return _checked(d0, d1, "the generator", f"mmpp({_text([speeds, *rows])})")


def _square(value: object, what: str) -> Matrix:
    rows = exact_list(value.tolist() if hasattr(value, "tolist") else value, what)
    if len(rows) == 1 and not isinstance(rows[0], tuple):
        return (rows,)
    if not all(isinstance(row, tuple) and len(row) == len(rows) for row in rows):
        raise InputError(f"{what} is not square; give it a row and a column for each phase.")
    return rows


def _checked(d0: Matrix, d1: Matrix, whole: str, text: str) -> MarkovianArrivals:
    phases, links = range(len(d0)), set()
    for i in phases:
        for j in phases:
            rate = not_negative(d1[i][j], f"the rate of arrivals from phase {i} to phase {j}")
            if i != j and not is_zero(rate + not_negative(d0[i][j], f"the rate from phase {i} to phase {j}")):
                links.add((i, j))
        if not is_zero(total := tidy(sum(d0[i]) + sum(d1[i]))):
            raise InputError(
                f"row {i} of {whole} sums to {total}, not 0; put minus the total rate out on the diagonal."
            )
    if all(is_zero(rate) for row in d1 for rate in row):
        raise InputError("the stream has no arrivals; give some phase a positive arrival rate.")
    for pairs in (links, {(j, i) for i, j in links}):
        reached = {0}
        while more := {j for i, j in pairs if i in reached} - reached:
            reached |= more
        if apart := set(phases) - reached:
            raise InputError(
                f"phases 0 and {min(apart)} do not lead to each other, so {whole} is not irreducible; link them, or "
                "leave one out."
            )
    return MarkovianArrivals(d0, d1, text)


def _stationary(rates: list[list[Exact]]) -> list[Exact]:
    """Up to a factor, by GTH elimination, which ignores the diagonal."""
    for k in reversed(range(1, len(rates))):
        out = sum(rates[k][:k])
        for i in range(k):
            rates[i][k] = divide(rates[i][k], out)
            for j in range(k):
                rates[i][j] += rates[i][k] * rates[k][j]
    shares: list[Exact] = [1]
    for k in range(1, len(rates)):
        shares.append(sum(shares[i] * rates[i][k] for i in range(k)))
    return shares


def _text(rows: Sequence[Sequence[Exact]]) -> str:
    return ";".join(",".join(map(str, row)) for row in rows)
