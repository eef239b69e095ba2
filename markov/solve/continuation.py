"""Solves a series of chains that share their edges, each from what was learnt on those before.

The best mix of earlier solutions is a far better start than the nearest one, above all between them. So points should
come coarse first and fine last. All of this is guesswork: each vector gets a proof of its own.
"""

from dataclasses import dataclass, field

import numpy as np
from threadpoolctl import threadpool_limits

from markov.solve.certifier import Certifier, Ladder
from markov.solve.law import Law, Record
from markov.solve.refinement import Iterate, Majorant, Method, level
from markov.solve.rounding import Vector
from markov.solve.solvers.automatic import Automatic, ladder
from markov.solve.solvers.base import Fallback, as_distribution
from markov.solve.solvers.gth import eliminate_first
from markov.solve.sweeps import multiply
from markov.solve.system import System

_MOST_VECTORS = 32
_BASIS_BYTES = 1 << 28
_MOST_ANCHORS = 4
_FAIR_ANCHOR = 0.02  # of the busiest state's flow
_ROUGH, _SHARP = 0.6, 0.003  # residuals of hitting times: enough for a proof, and enough to be mixed


class Basis:
    """Spans the steps between earlier solutions. When it is full, the oldest make room."""

    def __init__(self, first: Vector) -> None:
        self._last = first
        self._most = int(np.clip(_BASIS_BYTES // (2 * first.nbytes), 3, _MOST_VECTORS))
        self._vectors = np.empty((self._most, len(first)))  # orthonormal
        self._images = np.empty_like(self._vectors)  # kept, as fresh memory costs more than the products
        self._steps = np.zeros((0, 0))  # a column for each step, in terms of the vectors

    def add(self, x: Vector) -> None:
        if len(self._steps) == self._most:
            rotation, self._steps = np.linalg.qr(self._steps[:, -(3 * self._most // 4) :])
            self._vectors[: len(self._steps)] = rotation.T @ self._vectors
        count = len(self._steps)
        known, step, self._last = self._vectors[:count], x - self._last, x
        along = np.zeros(count)
        for _ in range(2):  # once is not enough for vectors this close to dependent
            along += (more := known @ step)
            step -= more @ known
        if (size := float(np.linalg.norm(step))) > 1e-16 * np.linalg.norm(x):
            self._vectors[count] = step / size
            self._steps = np.block([[self._steps, along[:, None]], [np.zeros((1, count)), size]])

    def guess(self, system: System, left: bool, b: Vector | float) -> Vector:
        """The mix with the least residual in x M = b or M x = b."""
        known = self._vectors[: len(self._steps)]
        x, product, images = self._last.copy(), np.empty(system.size), self._images[: len(known)]
        for vector, image in zip(known, images, strict=True):
            multiply(system, vector, left, image)
        if len(known) and np.isfinite(gram := images @ images.T).all():
            inverse = np.linalg.pinv(gram, hermitian=True)
            for _ in range(2):  # the second round makes up for the normal equations
                multiply(system, x, left, product)
                x -= inverse @ (images @ (product - b)) @ known
        return x


@dataclass
class _Memory:
    size: int | None = None
    laws: Basis | None = None
    times: dict[int, Basis] = field(default_factory=dict)  # by anchor
    rung: Ladder = ()  # the method that worked last


class _Resumed(Certifier):
    """Prefers an anchor for which hitting times are known."""

    def __init__(self, system: System, record: Record, start: Vector | None, memory: _Memory) -> None:
        super().__init__(system, list(dict.fromkeys([*memory.rung, *ladder(system)])), record, start, trusted=True)
        self._known = memory.times
        if start is not None and self._known:
            flows = start * system.out
            if flows[anchor := max(self._known, key=flows.__getitem__)] > _FAIR_ANCHOR * flows.max():
                self._system = self._system.anchored(anchor)
                self._restart(start)

    def _reduce(self, method: Method, mass: float, record: Record) -> None:
        system, anchor = self._system, self._system.anchor
        if self._times is None and anchor in self._known:
            ones = np.ones(system.size)
            found = Iterate(system, ones, False, self._known[anchor].guess(system, False, ones))
            if not np.abs(found.residual).max() <= _ROUGH:
                found = level(found, method, ones, _SHARP)
                self._known[anchor].add(found.high)
            majorant = Majorant.proved(found)
            self._times = majorant.w / float(majorant.gain.min())
        super()._reduce(method, mass, record)
        if anchor is not None and anchor not in self._known and self._times is not None:
            if len(self._known) == _MOST_ANCHORS:
                del self._known[next(iter(self._known))]
            self._known[anchor] = Basis(self._times)


@dataclass(frozen=True, kw_only=True)
class Continuation(Automatic):
    """The automatic choice, made once. Give it one closed class over and over, with other rates."""

    _memory: _Memory = field(default_factory=_Memory)

    def _law(self, system: System, tol: float, guess: Vector | None, record: Record, fallback: Fallback) -> Law:
        with threadpool_limits(1, "blas"):  # its products are short, and on a busy machine threads cost tenfold
            return self._resume(system, tol, guess, record, fallback)

    def _resume(self, system: System, tol: float, guess: Vector | None, record: Record, fallback: Fallback) -> Law:
        memory = self._memory
        if memory.size not in (None, system.size):  # another class of the same chain
            return Automatic()._law(system, tol, guess, record, fallback)
        memory.size = system.size

        def iterate(start: Vector | None) -> Law:
            certifier = _Resumed(system, record, start, memory)
            law = Law(certifier.solve(tol), certifier.sharpen)
            if law.best.distance <= tol:
                memory.rung = certifier._ladder[:1]
                if memory.laws is None:
                    memory.laws = Basis(law.best.x)
                elif record.iterations:
                    memory.laws.add(law.best.x)
            return law

        def climb(eliminated: Vector | None) -> Law:
            return iterate(None) if eliminated is None else Automatic()._law(system, tol, guess, record, fallback)

        if memory.laws is None:
            return eliminate_first(system, tol, record, fallback, climb)
        law = iterate(as_distribution(memory.laws.guess(system.anchored(None), True, 0.0), system.size))
        return law if law.best.distance <= tol else Automatic()._law(system, tol, guess, record, fallback)
