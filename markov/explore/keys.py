"""Many quantities depend on the state only through one small number, such as the total of a queue.

That key is found once in every state. Each such quantity then needs to be evaluated only once for each of its values.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from markov.arithmetic.floats import Floats
from markov.ground.terms import Term
from markov.solve.crew import in_chunks

MOST_VALUES = 256
_LARGEST_TERM = 500
_STATES_AT_ONCE = 1 << 16


class Keyed(NamedTuple):
    """Each state's code for its value of the key, the codes that occur, and the first state that has each."""

    codes: Any
    used: list[int]
    examples: list[int]

    @classmethod
    def of(cls, values: Floats, low: float) -> Keyed:
        """From whole numbers, `low` and up, of which a byte holds the rest."""
        codes, first = np.empty(len(values), np.uint8), dict[int, int]()
        for start in range(0, len(values), _STATES_AT_ONCE):
            part = codes[start : start + _STATES_AT_ONCE]
            part[:] = values[start : start + _STATES_AT_ONCE] - low
            for code in np.flatnonzero(np.bincount(part)).tolist():
                if code not in first:
                    first[code] = start + int((part == code).argmax())
        used = sorted(first, key=first.__getitem__)
        return cls(codes, used, [first[code] for code in used])

    def spread(self, items: Any) -> Any:
        """From an item for each example, one for each state."""
        table = np.zeros(MOST_VALUES, np.asarray(items).dtype)
        table[self.used] = items
        spread = np.empty(len(self.codes), table.dtype)
        in_chunks(lambda span: table.take(self.codes[span], out=spread[span], mode="wrap"), len(spread))
        return spread


def key_of(term: Term) -> Term | None:
    """The one loop through which a term reads the state, if that has few values."""
    keys, waiting = set(), [term] if term.size < _LARGEST_TERM else []
    while waiting:
        part = waiting.pop()
        if part.op == "fold" and not part.free and part.narrow and part.high - part.low < MOST_VALUES:
            keys.add(part)
        elif part.op == "load":
            return None
        else:
            waiting += part.args
    key = keys.pop() if len(keys) == 1 else None
    return key if key is not None and max(-key.low, key.high) < 2**53 else None
