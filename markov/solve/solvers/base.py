"""What a solver is. A solver only proposes vectors; the proof that follows trusts none of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import TYPE_CHECKING, ClassVar, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from markov import progress
from markov.errors import InputError
from markov.solve.brackets import Bracket, by_residual
from markov.solve.enclosure import Enclosure
from markov.solve.law import Law, Record
from markov.solve.monitor import Inverse
from markov.solve.rounding import Vector
from markov.solve.system import System, Unsuitable

if TYPE_CHECKING:
    from markov.solve.certifier import Certifier, Ladder

Fallback: TypeAlias = Callable[[System], "Ladder"]  # the solvers that find a certificate, or sharpen one


@dataclass(frozen=True, kw_only=True)
class Solver(ABC):
    """A way to approximate the stationary vector of an irreducible chain. Subclass it and write `iterate`."""

    name: ClassVar[str] = "custom"
    max_iterations: int = 20_000

    def __post_init__(self) -> None:
        if not self.max_iterations >= 1:
            raise InputError(f"max_iterations must be at least 1, not {self.max_iterations!r}.")

    @abstractmethod
    def iterate(self, rates: csr_array, start: Vector) -> Iterator[Vector]:
        """Yield ever better multiples of the stationary vector; a direct method yields once.

        `rates` holds the off-diagonal rates, with a row for each source, and must not be changed. `start` is a
        distribution. The caller stops asking as soon as a vector is proved good enough.
        """

    def _law(self, system: System, tol: float, guess: Vector | None, record: Record, fallback: Fallback) -> Law:
        start = as_distribution(guess, system.size)
        if start is None:
            start = np.full(system.size, 1 / system.size)
        law, certifier = Law([Enclosure(start, math.inf)]), None
        goal, next_look, earlier = tol, 1, record.iterations

        def certify(x: Vector) -> Law:
            nonlocal certifier
            certifier = certifier or checker(system, x, fallback)
            return Law(certifier.check(x), certifier.sharpen)

        latest, count = start, 0
        with record.setting_up():  # whatever a solver prepares comes before its first vector
            proposed: object = self.iterate(system.rates, start.copy())
            if not isinstance(proposed, Iterable) or (isinstance(proposed, np.ndarray) and proposed.ndim < 2):
                raise InputError(
                    f"{type(self).__name__}.iterate must yield its vectors; write yield in place of return."
                )
            vectors = iter(proposed)
            first = list(islice(vectors, 1))
        for count, latest in enumerate(chain(first, vectors), 1):
            record.iterations = earlier + count
            if count >= self.max_iterations:
                break
            if count < next_look:
                continue
            next_look = count + 1 + min(count // 8, 50)
            if (x := as_distribution(latest, system.size)) is None:
                return law
            imbalance = system.imbalance(x)
            record.history.append((record.iterations, imbalance))
            progress.report(f"{self.name}: iteration {count:,}, residual {imbalance:.0e}")
            if imbalance <= goal:
                law = certify(x)
                if law.best.distance <= tol or imbalance == 0:
                    return law
                goal = imbalance * max(0.5 * tol / law.best.distance, 1e-4)
        if (x := as_distribution(latest, system.size)) is None:
            return law
        record.history.append((record.iterations, system.imbalance(x)))
        return certify(x)


@dataclass(frozen=True, kw_only=True)
class LinearSolver(Solver):
    """A solver for any right-hand side. It can refine its answer past a double, and find its own certificate."""

    max_iterations: int = 2000

    @abstractmethod
    def _prepare(self, system: System) -> Inverse: ...

    def iterate(self, rates: csr_array, start: Vector) -> Iterator[Vector]:
        yield self._law(System.irreducible(rates), 1e-12, start, Record(), lambda _: [(self, math.inf)]).best.x

    def _law(self, system: System, tol: float, guess: Vector | None, record: Record, fallback: Fallback) -> Law:
        from markov.solve.certifier import Certifier

        certifier = Certifier(system, [(self, math.inf)], record, as_distribution(guess, system.size), trusted=False)
        proofs = certifier.solve(tol)
        if any(math.isfinite(proof.distance) for proof in proofs):
            certifier.fall_back_on(fallback(system))
        elif not record.obstacle:  # it may have failed on the certificate alone
            certifier = checker(system, proofs[0].x, fallback)
            proofs = certifier.check(proofs[0].x)
        return Law(proofs, certifier.sharpen)

    def _brackets(self, system: System) -> Iterator[Bracket]:
        return self._sparse_brackets(system, math.inf)

    def _sparse_brackets(self, system: System, patience: float) -> Iterator[Bracket]:
        from markov.solve.refinement import Method

        try:
            yield by_residual(system, Method(self._prepare(system), self.max_iterations, patience))
        except Unsuitable:
            return


def checker(system: System, x: Vector, fallback: Fallback) -> "Certifier":
    from markov.solve.certifier import Certifier

    return Certifier(system, fallback(system), Record(), x, trusted=True)


def as_distribution(vector: Vector | None, size: int) -> Vector | None:
    """A normalised copy without negative entries, or None if the vector holds no information."""
    if vector is None:
        return None
    if np.shape(vector) != (size,):
        raise InputError(f"a solver must yield one number for each of the {size:,} states, not {np.shape(vector)}.")
    x = np.real(vector / np.sum(vector)).astype(np.float64).clip(min=0)
    x /= x.sum()
    return x if np.isfinite(x).all() else None
