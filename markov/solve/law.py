"""The stationary law of one closed class: the proofs found so far, and the means to find sharper ones."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from markov.results import Bounded
from markov.solve.enclosure import Enclosure
from markov.solve.rounding import Indices, Vector
from markov.threads import Lock


@dataclass
class Record:
    """What a solution cost. `history` pairs iteration counts with relative residuals."""

    solver: str = "gth"
    iterations: int = 0
    setup_seconds: float = 0.0
    obstacle: str = ""  # why the last method could not even start
    history: list[tuple[int, float]] = field(default_factory=list)

    @contextmanager
    def setting_up(self) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.setup_seconds += time.perf_counter() - start


# Given f and a relative error for its mean: ever sharper proofs, for as long as there is hope.
Sharpen = Callable[[Vector, float], Iterator[list[Enclosure]]]


class Law:
    def __init__(self, proofs: list[Enclosure], sharpen: Sharpen | None = None) -> None:
        self._proofs, self._sharpen = proofs, sharpen
        self._lock = Lock()  # a proof in the making must keep its vector

    @property
    def best(self) -> Enclosure:
        return min(self._proofs, key=lambda proof: proof.distance)

    def mean(self, f: Vector, f_error: float, tol: float) -> Bounded:
        """The mean of f, to the relative error `tol` if that can be proved."""
        means = []
        with self._lock:
            for proof in self._ever_sharper(f, max(tol - f_error, tol / 2)):
                means.append(mean := proof.mean(f, f_error))
                if mean.error_bound <= tol * (abs(mean) - mean.error_bound):
                    break
        return min(means, key=lambda mean: mean.error_bound)

    def _ever_sharper(self, f: Vector, tol: float) -> Iterator[Enclosure]:
        yield from self._proofs
        for proofs in self._sharpen(f, tol) if self._sharpen else ():
            has_entries = any(proof.entries is not None for proof in proofs)
            best = self.best
            kept = [old for old in self._proofs if old is best or (old.is_entrywise and not has_entries)]
            self._proofs = proofs + kept
            yield from proofs

    def sums(self, labels: Indices, count: int) -> tuple[Vector, Vector]:
        first, *others = self._proofs
        sums, bounds = first.sums(labels, count)
        for proof in others:
            other_sums, other_bounds = proof.sums(labels, count)
            sums, bounds = np.where(other_bounds < bounds, other_sums, sums), np.minimum(other_bounds, bounds)
        return sums, bounds
