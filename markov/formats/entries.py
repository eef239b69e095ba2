"""The entries of a matrix file, from text to a checked chain."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse

from markov.arithmetic.floats import LARGEST, Floats
from markov.arithmetic.values import Exact, exact_number, tidy
from markov.errors import InputError, LimitError
from markov.explore.matrix_space import MatrixSpace
from markov.explore.rates import Row
from markov.explore.row_sums import Reading
from markov.formats.rewards import Reward

MAX_IDLE_STATES = 10_000_000  # that no entry mentions; a short file must not claim all memory
_WHOLE = re.compile(r"\d{1,18}", re.ASCII)
_DATE = re.compile(r"\d+[-./ ]+\w+[-./]\d+|\d+[-. ]+[^\W\d]{3,}|[^\W\d]{3,}[-. ]+\d+$")
_FULL_WIDTH = {code + 0xFEE0: code for code in b"0123456789.+-/%"}  # as East Asian keyboards type them


def exact_value(text: str) -> Exact:
    """A decimal, fraction or percentage. A double that was printed in full means what it does in Python."""
    text = text.strip().translate(_FULL_WIDTH).replace("\N{MINUS SIGN}", "-")
    if text.endswith("%"):
        return tidy(Fraction(exact_number(text[:-1], "an entry")) / 100)
    value = exact_number(text, "an entry")
    printed = len(text) > 16 and "/" not in text and repr(float(text)) == text
    return exact_number(float(text)) if printed else value


def float_values(texts: Sequence[str], place: Callable[[int], str]) -> Floats:
    """The nearest doubles. `place` says where an entry stands in the file."""
    try:
        values = np.fromiter(map(float, texts), np.float64, len(texts))
        joined = "".join(texts)
        usual = (np.abs(values) > 1e-300) & (np.abs(values) < LARGEST) & (joined.isascii() and "_" not in joined)
    except ValueError:
        values, usual = np.zeros(len(texts)), np.zeros(len(texts), bool)
    known: dict[str, float] = {}
    for k in np.flatnonzero(~usual).tolist():
        if (text := texts[k]) not in known:
            try:
                known[text] = _checked(text)
            except InputError as error:
                hint = " A spreadsheet may have turned a fraction into a date." if _DATE.match(text) else ""
                raise InputError(f"{place(k)}: {error}{hint}") from None
        values[k] = known[text]
    return values


def _checked(text: str) -> float:
    value = exact_value(text)
    if abs(value) > LARGEST:
        raise InputError(f"{text[:60]} is beyond the range of floating point; rescale the entries.")
    return float(value) or (5e-324 if value > 0 else -5e-324 if value else 0.0)  # too small, but not nothing


def whole_number(text: str, line: int) -> int:
    if not _WHOLE.fullmatch(text):
        raise InputError(f"line {line}: expected a whole number, not {text[:60]!r}.")
    return int(text)


def settled_kind(stated: str | None, asked: str | None) -> str | None:
    if stated and asked and stated != asked:
        raise InputError(f"the file says that it holds a {stated}, but the kind was given as {asked}; change one.")
    return stated or asked


def check_size(size: int, entries: int) -> None:
    if size > 2 * entries + MAX_IDLE_STATES:
        raise LimitError(f"{size:,} states are declared for only {entries:,} entries; correct the size.")


@dataclass
class Entries:
    """Entries at one place add up. `texts` are kept for exact mode."""

    size: int
    sources: Any
    targets: Any
    texts: Sequence[str]
    values: Floats
    kind: str | None = None
    labels: Sequence[Hashable] | None = None
    initial: Row | None = None
    state_sets: dict[str, Any] = field(default_factory=dict)
    rewards: dict[str, Reward] = field(default_factory=dict)
    listed: bool = False  # these three are as in a `Reading`
    dead_ends: bool = False
    counts: bool = False
    doubt: str = ""  # a warning, if the rows are accepted

    @classmethod
    def from_lines(
        cls, body: str, first_line: int, size: int | None, base: int, comment: str, spare: int = 0
    ) -> Entries:
        """From lines of `source target value`, which `spare` more words may follow. States count from `base`."""

        def numbered() -> list[tuple[int, list[str]]]:
            lines = enumerate(body.split("\n"), first_line)
            return [(number, words) for number, line in lines if (words := line.partition(comment)[0].split())]

        columns = np.dtype([("source", np.int64), ("target", np.int64), ("value", object)])
        try:
            with warnings.catch_warnings(action="ignore"):  # about a file with no entries
                table = np.loadtxt(io.StringIO(body), columns, comments=comment, ndmin=1)
        except (ValueError, OverflowError):
            rows = []
            for number, words in numbered():
                if not 3 <= len(words) <= 3 + spare:
                    text = " ".join(words)[:60]
                    raise InputError(f"line {number}: expected a source, a target and a value, not {text!r}.") from None
                rows.append((whole_number(words[0], number), whole_number(words[1], number), words[2]))
            table = np.array(rows, columns)
        if size is None:
            size = int(max(table["source"].max(initial=0), table["target"].max(initial=0))) + 1 - base
        check_size(size, len(table))
        sources, targets, texts = table["source"] - base, table["target"] - base, table["value"].tolist()
        for k in np.flatnonzero((np.minimum(sources, targets) < 0) | (np.maximum(sources, targets) >= size))[:1]:
            raise InputError(f"line {numbered()[k][0]}: states must be numbered from {base} to {size - 1 + base}.")
        return cls(
            size, sources, targets, texts, float_values(texts, lambda k: f"line {numbered()[k][0]}"), listed=True
        )

    def expect(self, count: int) -> None:
        if len(self.texts) != count:
            raise InputError(
                f"the header promises {count:,} entries, but there are {len(self.texts):,}; "
                "check that the file is complete."
            )

    def add(self, sources: Any, targets: Any, texts: list[str], values: Floats) -> None:
        self.sources, self.targets = np.append(self.sources, sources), np.append(self.targets, targets)
        self.texts, self.values = [*self.texts, *texts], np.append(self.values, values)

    def label_states(self, sets: dict[str, Any]) -> None:
        """Name some sets of states. The chain starts in those of `init`."""
        self.state_sets, starts = sets, np.flatnonzero(sets.get("init", [])).tolist()
        self.initial = dict.fromkeys(starts, tidy(Fraction(1, len(starts)))) if starts else None

    def space(self, normalise: bool) -> MatrixSpace:
        def exact() -> Any:
            values = {text: exact_value(text) for text in set(self.texts)}
            return zip(self.sources.tolist(), self.targets.tolist(), map(values.get, self.texts), strict=True)

        matrix = sparse.coo_array((self.values, (self.sources, self.targets)), shape=(self.size, self.size))
        dead_ends = self.dead_ends or (self.listed and self.kind == "dtmc")
        reading = Reading(self.kind, normalise, dead_ends, self.listed, self.counts)
        space = MatrixSpace.from_rounded(matrix, exact, self.labels, reading)
        space.initial, space.state_sets = self.initial, self.state_sets
        if self.doubt:
            warnings.warn(self.doubt, stacklevel=2)
        return space
