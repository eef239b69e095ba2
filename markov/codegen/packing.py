"""Where each cell of the flat state lies among 64-bit words. No cell straddles two words."""

from collections.abc import Sequence
from typing import NamedTuple

from markov.ground.layout import Flat
from markov.ground.terms import Column


class Place(NamedTuple):
    """Cell p, less its column's low, is at bit `shift + p % per_word * bits` of word `word + p // per_word`."""

    word: int
    shift: int
    bits: int
    per_word: int


class Packing:
    def __init__(self, columns: Sequence[Column]) -> None:
        self.places: dict[Column, Place] = {}
        used = [0]
        for column in sorted(columns, key=lambda column: -column.size * _bits(column)):
            bits = _bits(column)
            width, per_word = column.size * bits, 64 // max(bits, 1)
            if width == 0:
                self.places[column] = Place(0, 0, 0, max(column.size, 1))
                continue
            word = next((w for w, taken in enumerate(used) if taken + width <= 64 or not taken), len(used))
            count = -(-column.size // per_word)
            used += [0] * (word + count - len(used))
            self.places[column] = Place(word, used[word], bits, per_word)
            used[word : word + count - 1] = [64] * (count - 1)
            used[word + count - 1] += (column.size - (count - 1) * per_word) * bits
        self.words = len(used)
        self.cells = [
            (
                place.word + p // place.per_word,
                place.shift + p % place.per_word * place.bits,
                2**place.bits - 1,
                column.low,
            )
            for column in columns
            for place in [self.places[column]]
            for p in range(column.size)
        ]

    def field(self, column: Column, position: int) -> tuple[int, int, int]:
        """The word, the shift and the mask of one cell."""
        return self.cells[column.base + position][:3]

    def pack(self, flat: Flat) -> list[int]:
        words = [0] * self.words
        for value, (word, shift, _, low) in zip(flat, self.cells, strict=True):
            words[word] |= (value - low) << shift
        return words

    def unpack(self, words: Sequence[int]) -> Flat:
        return tuple([(words[word] >> shift & mask) + low for word, shift, mask, low in self.cells])


def _bits(column: Column) -> int:
    return (column.high - column.low).bit_length()
