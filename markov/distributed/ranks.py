"""The ranks of the job: what they compute together, and how they fail together.

Before each exchange the ranks hold a roll call. A rank that has failed answers the next one with its error, wherever
the others are, and all raise it. Only arrays and JSON travel.
"""

import atexit
import json
import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from markov.display.tables import plain
from markov.errors import InputError, LimitError, MarkovError, ToleranceError
from markov.solve.petsc import MPI, PETSc, explained

_KINDS = (InputError, LimitError, ToleranceError, MarkovError)
_PATIENCE = 15.0  # seconds. Ranks that wait inside PETSc for the one that failed never come to the roll call


class _Stopped(BaseException):
    """Carries the agreed error past every handler on the way out."""

    def __init__(self, error: MarkovError) -> None:
        self.error = error


class Ranks:
    def __init__(self) -> None:
        self.comm, self._roll = MPI.COMM_WORLD.Dup(), MPI.COMM_WORLD.Dup()
        self.rank: int = self.comm.rank
        self.size: int = self.comm.size
        machine = self.comm.Split_type(MPI.COMM_TYPE_SHARED)
        self.on_this_machine: int = machine.size
        machine.Free()
        self._inside = False
        self._departure: MarkovError | None = None
        atexit.register(self._leave)

    @contextmanager
    def together(self) -> Iterator[None]:
        """Whatever one rank raises in this block, all raise."""
        if self._inside:
            yield
            return
        if self._departure:
            raise self._departure
        self._inside = True
        try:
            self.roll_call()
            yield
            self.roll_call()
        except _Stopped as stopped:
            raise stopped.error from None
        except BaseException as error:
            raise self._fail(self._named(error)) from error
        finally:
            self._inside = False

    def roll_call(self) -> None:
        first = np.array([self.size])
        self._roll.Iallreduce(MPI.IN_PLACE, first, MPI.MIN).Wait()
        if first[0] < self.size:
            raise _Stopped(self._hear(int(first[0]), None))

    def each(self, values: Any) -> NDArray[Any]:
        """Every rank's number or array, all of one shape, along a new first axis."""
        own = np.array(values, order="C")
        everyone = np.empty((self.size, *own.shape), own.dtype)
        self.roll_call()
        self.comm.Allgather([own, MPI.BYTE], [everyone, MPI.BYTE])
        return everyone

    def sum(self, value: float) -> float:
        """With one rounding, and the same on every rank."""
        parts = self.each(float(value))
        return math.fsum(parts) if np.abs(parts).max() < 1e300 else float(parts.sum())

    def count(self, value: Any) -> int:
        return int(self.each(int(value)).sum())

    def max(self, values: Any, initial: float = 0.0) -> float:
        """The largest of every rank's values. It is NaN if one is."""
        return float(self.each(float(np.max(values, initial=initial))).max())

    def joined(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Every rank's rows, in the order of the ranks."""
        counts = self.each(len(rows))
        own, everyone = np.ascontiguousarray(rows), np.empty((counts.sum(), *rows.shape[1:]), rows.dtype)
        with self.exchanging(rows) as row:
            self.comm.Allgatherv([own, len(own), row], [everyone, counts, row])
        return everyone

    @contextmanager
    def exchanging(self, rows: NDArray[Any]) -> Iterator[Any]:
        """The MPI type of one of these rows, once every rank is ready."""
        self.roll_call()
        row = MPI.BYTE.Create_contiguous(rows.itemsize * math.prod(rows.shape[1:])).Commit()
        yield row
        row.Free()

    def _named(self, error: BaseException) -> MarkovError:
        if isinstance(error, MarkovError):
            return error
        if isinstance(error, PETSc.Error):
            return explained(error)
        if isinstance(error, MemoryError):
            return LimitError(f"rank {self.rank} ran out of memory; use more machines or smaller parameters.")
        return MarkovError(f"rank {self.rank} crashed with {type(error).__name__}: {error}")

    def _fail(self, error: MarkovError, *, leaving: bool = False) -> MarkovError:
        first, began = np.array([self.rank]), time.monotonic()
        request = self._roll.Iallreduce(MPI.IN_PLACE, first, MPI.MIN)
        while not request.Test():
            if not leaving and time.monotonic() - began > _PATIENCE + min(self.rank, 10):  # so that one speaks first
                self._abort(error)
            time.sleep(0.001)
        return self._hear(int(first[0]), error, leaving)

    def _hear(self, speaker: int, own: MarkovError | None, leaving: bool = False) -> MarkovError:
        """The error of the first rank that has one."""
        kind = next((number for number, kind in enumerate(_KINDS) if isinstance(own, kind)), 0)
        text = json.dumps([kind, str(own), getattr(own, "error_bound", 0.0)]).encode()
        length = np.array([len(text)])
        self._roll.Bcast(length, speaker)
        heard = bytearray(text if self.rank == speaker else int(length[0]))
        self._roll.Bcast(heard, speaker)
        left = np.array([self.rank if leaving else -1])
        self._roll.Allreduce(MPI.IN_PLACE, left, MPI.MAX)
        if left[0] >= 0:
            self._departure = MarkovError(f"rank {left[0]} has ended early; every rank must make the same calls.")
        kind, message, bound = json.loads(heard)
        if self._departure and not message:
            return self._departure
        return ToleranceError(message, bound) if _KINDS[kind] is ToleranceError else _KINDS[kind](message)

    def _abort(self, error: MarkovError) -> NoReturn:
        print(f"error: {plain(error)}", file=sys.stderr, flush=True)
        MPI.COMM_WORLD.Abort(2 if isinstance(error, InputError) else 3)
        raise error

    def _leave(self) -> None:
        """Tell the ranks that are still at work that this one's program is over."""
        if self.size > 1 and not self._departure and not MPI.Is_finalized():
            self._fail(MarkovError(), leaving=True)


world = Ranks()


class Route:
    """Takes each of some rows to a given rank, and an answer to each back."""

    def __init__(self, destinations: NDArray[Any]) -> None:
        self._order = np.argsort(destinations.astype(np.min_scalar_type(world.size)), kind="stable")
        self._sent = np.bincount(destinations, minlength=world.size)
        self._received = np.empty_like(self._sent)
        world.roll_call()
        world.comm.Alltoall(self._sent, self._received)

    def send(self, rows: NDArray[Any]) -> NDArray[Any]:
        """What arrives, by sender and then in the sender's order."""
        return _exchange(rows.take(self._order, axis=0), self._sent, self._received)

    def reply(self, rows: NDArray[Any]) -> NDArray[Any]:
        arrived = _exchange(np.ascontiguousarray(rows), self._received, self._sent)
        answers = np.empty_like(arrived)
        answers[self._order] = arrived
        return answers


def _exchange(rows: NDArray[Any], sent: NDArray[Any], received: NDArray[Any]) -> NDArray[Any]:
    arrived = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
    with world.exchanging(rows) as row:
        world.comm.Alltoallv([rows, sent, row], [arrived, received, row])
    return arrived
