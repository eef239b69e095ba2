"""The rewards beside a .tra file: in states from .srew, and on transitions from .trew."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from markov.arithmetic.values import Exact
from markov.errors import InputError
from markov.formats.entries import Entries, exact_value, whole_number
from markov.formats.rewards import Reward
from markov.formats.text import content_lines, existing, read_text

_REWARD_NAME = re.compile(r'#\s*Reward structure:?\s*"([^"\n]+)"', re.IGNORECASE)


def _reward_files(path: Path) -> Iterator[tuple[int, str, Path]]:
    """Each with the position of its structure and its ending. PRISM numbers the files if there are several."""
    pattern = re.compile(rf"{re.escape(path.stem)}(\d{{0,6}})(?i:\.(srew|trew)(\.gz)?)")
    for file in path.parent.iterdir():
        if found := pattern.fullmatch(file.name):
            longer = [path.with_stem(path.stem + found[1][:k]) for k in range(1, len(found[1]) + 1)]
            if not existing(*longer):  # or it belongs to that model
                yield int(found[1] or 1), found[2].lower(), file


def read_rewards(path: Path, entries: Entries, *, counted: bool) -> dict[str, Reward]:
    """With `counted`, each file starts with its size, as PRISM's do and Storm's do not."""
    files = [(number, ending, file, read_text(file)) for number, ending, file in sorted(_reward_files(path))]
    names = {number: found[1] for number, _, _, text in files if (found := _REWARD_NAME.search(text, 0, 4096))}
    rewards: dict[str, Reward] = {}
    edges = set(zip(entries.sources.tolist(), entries.targets.tolist(), strict=True)) if files else set()
    for number, ending, file, text in files:
        found = _REWARD_NAME.search(text, 0, 4096)
        reward = rewards.setdefault(found[1] if found else names.get(number, f"#{number}"), Reward())
        values: dict[Any, Exact] = reward.states if ending == "srew" else reward.transitions
        try:
            if values:
                raise InputError("another file gives the same rewards; remove one of the two.")
            for line, key, value in _reward_lines(content_lines(file), entries.size, 1 + (ending == "trew"), counted):
                if key in values and values[key] != value:
                    raise InputError(f"line {line} gives a second reward for the same place; keep one.")
                if ending == "trew" and value and key not in edges:
                    raise InputError(f"line {line}: the chain has no such transition; export the files together.")
                values[key] = value
        except InputError as error:
            raise InputError(f"{file.name}: {error}") from None
    return rewards


def _reward_lines(
    lines: Iterator[tuple[int, str]], size: int, states: int, counted: bool
) -> Iterator[tuple[int, Any, Exact]]:
    rows = [(number, line.split()) for number, line in lines]
    if counted and (not rows or rows.pop(0)[1] != [str(size), str(len(rows))]):
        raise InputError(f"it must start with the numbers of states and of rewards, here {size} {len(rows)}.")
    for line, (*ends, value) in rows:
        key = tuple(whole_number(word, line) for word in ends)
        if len(key) != states or max(key) >= size:
            raise InputError(
                f"line {line}: expected {'two states' if states > 1 else 'a state'} below {size} and a reward."
            )
        yield line, key if states > 1 else key[0], exact_value(value)
