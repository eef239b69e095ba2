"""Quantities that are no single value, and that the prover can still read."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Column:
    """One field of all the entries of a sequence."""

    sequence: str
    field: str

    def __call__(self, state: Any) -> tuple[Any, ...]:
        return tuple(getattr(entry, self.field) for entry in state[self.sequence])
