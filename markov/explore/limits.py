"""Limits on exploration, which stop a runaway model while the machine still has memory."""

import re
from dataclasses import dataclass

from markov.arithmetic.values import exact_number
from markov.errors import InputError, LimitError
from markov.machine import free_memory

NATIVE_STATES = 100_000_000
PYTHON_STATES = 5_000_000
MOST_ITEMS = 2**31 - 2  # states and transitions are numbered in 32 bits

_SHARE_OF_FREE_MEMORY = 0.8
_SIZE = re.compile(r"\s*(\d{1,20}\.?\d{0,20})\s*([kmgt]?)(?:i?b)?\s*", re.IGNORECASE)
_REMEDY = "Check that every variable is bounded, use smaller parameters, or raise"


@dataclass(frozen=True)
class Limits:
    states: int | None = None
    memory: int | None = None  # bytes

    @classmethod
    def given(cls, states: object = None, memory: object = None) -> "Limits":
        count = None if states is None else exact_number(states, "max_states")
        if count is not None and (not isinstance(count, int) or count < 1):
            raise InputError(f"max_states must be a positive whole number, not {states!r}.")
        return cls(count, None if memory is None else parse_bytes(memory))

    def most_states(self, default: int) -> int:
        return min(self.states or default, MOST_ITEMS)

    def most_memory(self) -> int:
        return self.memory or int(_SHARE_OF_FREE_MEMORY * free_memory())


def too_many_states(limit: int) -> LimitError:
    return LimitError(f"the model has more than {limit:,} states. {_REMEDY} the limit with --max-states (max_states=).")


def too_much_memory(states: int, limit: int) -> LimitError:
    return LimitError(
        f"at {states:,} states, with more to come, the model would need over {limit / 2**30:.3g} GB to build and "
        f"solve. {_REMEDY} the limit with --max-memory (max_memory=)."
    )


def parse_bytes(size: object) -> int:
    match = _SIZE.fullmatch(str(int(size) if isinstance(size, float) and size < 1e20 else size))
    count = int(float(match[1]) * 1024 ** " kmgt".index(match[2].lower() or " ")) if match else 0
    if count < 1:
        raise InputError(f"a memory limit must be a size such as 500MB or 6GB, not {size!r}.")
    return count


def resident_memory() -> int:
    import psutil

    return int(psutil.Process().memory_info().rss)
