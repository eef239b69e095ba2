"""The transforms of a law on arrays, with no checks, for code that calls them many times."""

from markov.arithmetic.numerics import Array
from markov.times.laws import Time


class Transforms:
    """The numerical methods of one law. `accuracy` is their likely relative error."""

    def __init__(self, law: Time) -> None:
        self._law, self.accuracy = law, law._accuracy

    def laplace(self, s: Array) -> Array:
        """f(s) = E exp(-sT)."""
        return self._law._transform(s)

    def of_tail(self, s: Array) -> Array:
        """(1 - f(s)) / s without cancellation, for s other than 0."""
        return self._law._tail_transform(s)

    def poisson_counts(self, rate: float, size: int) -> Array:
        """P(a Poisson process has n events during T), for n < size."""
        return self._law._poisson_counts(rate, size)
