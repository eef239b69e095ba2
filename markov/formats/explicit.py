"""PRISM's and Storm's files: transitions in .tra, states in .sta, labels in .lab, rewards in .srew and .trew."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from markov.analysis.questions import state_set
from markov.arithmetic.values import Exact
from markov.errors import InputError
from markov.explore.row_sums import near_whole
from markov.explore.space import Space, States
from markov.formats.entries import Entries, exact_value, settled_kind, whole_number
from markov.formats.matrices import edges, first_line, full_matrix
from markov.formats.rewards import Reward
from markov.formats.state_table import state_labels, table_path, write_states
from markov.formats.text import existing, read_text, unpacked_path
from markov.ground.layout import State
from markov.ground.slack import ROW_SLACK

_STATED = re.compile(r"#\s*Transitions\s*\((\w+)\)", re.IGNORECASE)
_DECLARATION = re.compile(r"\s*#DECLARATION(.*?)#END", re.DOTALL)
_REWARD_NAME = re.compile(r'#\s*Reward structure:?\s*"([^"\n]+)"', re.IGNORECASE)
_STATE = re.compile(r"(\d{1,18})\s*:\s*\((.*)\)")
_INTEGER = re.compile(r"-?\d{1,100}", re.ASCII)
_NAME = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_NUMBERED = "state_index"  # the one variable of a .sta file whose states PRISM has no notation for


def read_explicit(path: Path, kind: str | None) -> Entries:
    text, path = read_text(path), unpacked_path(path)
    line, header, end = first_line(text, 0, "#")
    hinted = len(header) == 1 and header[0].isalpha()  # Storm states the kind, and no size
    stated = _STATED.search(text, 0, end)
    name = stated[1].lower() if stated else "mdp" if len(header) == 3 and "".join(header).isdecimal() else None
    if (name := header[0].lower() if hinted else name) not in (None, "ctmc", "dtmc"):
        raise InputError(f"this is a model of type {str(name).upper()[:40]}; only a CTMC or a DTMC can be read.")
    if hinted:
        entries = Entries.from_lines(text[end:], line, None, 0, "#")
    elif len(header) == 2:
        entries = Entries.from_lines(text[end:], line, whole_number(header[0], line), 0, "#", spare=1)
        entries.expect(whole_number(header[1], line))
    else:
        raise InputError(f"line {line}: expected the numbers of states and of transitions, or dtmc or ctmc.")
    entries.kind = settled_kind(name, kind) or _evident_kind(entries.sources, entries.values)
    sums = np.bincount(entries.sources, entries.values).astype(float)
    if entries.kind is None and not near_whole(sums[sums > 0]):  # rounded probabilities are for the judge of rows
        raise InputError(
            "the values could be rates, or probabilities whose rows do not all sum to 1; say which with --kind ctmc "
            "or --kind dtmc (kind=)."
        )
    entries.dead_ends = True
    if states := _companion(path, ".sta"):
        entries.labels = _read_states(states, entries.size)
    if labels := _companion(path, ".lab"):
        entries.label_states(_read_labels(labels, entries.size))
    entries.rewards = _read_rewards(path, entries, counted=not hinted)
    return entries


def write_explicit(space: Space, path: Path) -> dict[Path, Iterable[str]]:
    files: dict[Path, Iterable[str]] = {path: _transitions(space), _beside(path, ".lab"): _labels(space)}
    first = space.state(0)
    names = list(first.keys()) if isinstance(first, State) else []
    if names and all(_NAME.fullmatch(name) and isinstance(first[name], int) for name in names):
        rows = (",".join(str(state[name]).lower() for name in names) for state in States(space))
        return files | {_beside(path, ".sta"): _states(names, rows)}
    files[_beside(path, ".sta")] = _states([_NUMBERED], map(str, range(len(space))))
    return files | {table_path(path): write_states(space, state_labels(space))}


def _beside(path: Path, suffix: str) -> Path:
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)


def _companion(path: Path, suffix: str) -> Path | None:
    """Windows ignores the case of an ending, so files that come from there may mix them."""
    return existing(_beside(path, suffix), path.with_suffix(suffix), path.with_suffix(suffix.upper()))


def _evident_kind(sources: Any, values: Any) -> str | None:
    if (values > 1 + ROW_SLACK).any() or not len(values):
        return "ctmc"
    return "dtmc" if (np.abs(np.bincount(sources, values)[sources] - 1) <= ROW_SLACK).all() else None


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    lines = enumerate(map(str.strip, read_text(path).split("\n")), 1)
    return ((number, line) for number, line in lines if line and not line.startswith("#"))


def _read_states(path: Path, size: int) -> list[Any] | None:
    lines = _lines(path)
    header = next(lines, (0, ""))[1]
    names = [name.strip() for name in header[1:-1].split(",")]
    if header[:1] + header[-1:] != "()" or not all(names) or len(set(names)) < len(names):
        raise InputError(f"{path.name} must start with the names of its variables, as in (x,y).")
    states: dict[int, State] = {}
    known: dict[str, Any] = {"true": True, "false": False}
    for number, line in lines:
        found = _STATE.fullmatch(line)
        if not found or len(words := found[2].split(",")) != len(names) or not int(found[1]) < size:
            raise InputError(
                f"{path.name}, line {number}: expected a state below {size} and its values, as in 0:(1,2)."
            )
        for word in words:
            if word not in known:
                text = word.strip()
                known[word] = int(text) if _INTEGER.fullmatch(text) else known.get(text.lower(), text)
        states[int(found[1])] = State(dict(zip(names, map(known.get, words), strict=True)))
    if len(states) != size:
        raise InputError(f"{path.name} lists {len(states):,} of the {size:,} states; export the files together.")
    return None if names == [_NUMBERED] else [states[k] for k in range(size)]


def _read_labels(path: Path, size: int) -> dict[str, Any]:
    lines = _lines(path)
    declared = _DECLARATION.match(text := read_text(path))
    if declared:  # Storm's form, which has the names themselves beside each state
        names = {name: name for name in declared[1].split()}
        lines = (
            (n, re.sub(r"\s|$", ":", line, count=1)) for n, line in lines if n > text.count("\n", 0, declared.end()) + 1
        )
    else:
        names = dict(re.findall(r'(\d+)\s*=\s*"([^"]*)"', next(lines, (0, ""))[1]))
    if not names:
        raise InputError(f'{path.name} must start with its labels, as in 0="init" 1="deadlock".')
    sets = {name: np.zeros(size, bool) for name in names.values()}
    for number, line in lines:
        state, colon, keys = (part.strip() for part in line.partition(":"))
        known = colon and state.isdecimal() and len(state) < 19 and int(state) < size
        if not known or not names.keys() >= set(keys.split()):
            raise InputError(f"{path.name}, line {number}: expected a state below {size} and its labels, as in 0: 0 2.")
        for key in keys.split():
            sets[names[key]][int(state)] = True
    return sets


def _reward_files(path: Path) -> Iterator[tuple[int, str, Path]]:
    """Each with the position of its structure and its ending. PRISM numbers the files if there are several."""
    pattern = re.compile(rf"{re.escape(path.stem)}(\d{{0,6}})(?i:\.(srew|trew)(\.gz)?)")
    for file in path.parent.iterdir():
        if found := pattern.fullmatch(file.name):
            longer = [path.with_stem(path.stem + found[1][:k]) for k in range(1, len(found[1]) + 1)]
            if not existing(*longer):  # or it belongs to that model
                yield int(found[1] or 1), found[2].lower(), file


def _read_rewards(path: Path, entries: Entries, *, counted: bool) -> dict[str, Reward]:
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
            for line, key, value in _reward_lines(_lines(file), entries.size, 1 + (ending == "trew"), counted):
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


def _transitions(space: Space) -> Iterator[str]:
    matrix = full_matrix(space)
    # Older readers take no comments, so the kind is stated only where the values do not show it.
    if _evident_kind(matrix.tocoo().row, matrix.data) != space.kind:
        yield f"# Transitions ({space.kind.upper()})\n"
    yield f"{len(space)} {matrix.nnz}\n"
    for i, j, value in edges(matrix):
        yield f"{i} {j} {value!r}\n"


def _states(names: list[str], rows: Iterable[str]) -> Iterator[str]:
    yield f"({','.join(names)})\n"
    for number, row in enumerate(rows):
        yield f"{number}:({row})\n"


def _labels(space: Space) -> Iterator[str]:
    sets = {"init": np.zeros(len(space), bool), "deadlock": np.diff(full_matrix(space).indptr) == 0}
    sets["init"][list(space.initial or ())] = True
    declared = {name: state_set(space, expr) for name, expr in (space.spec.labels if space.spec else {}).items()}
    sets |= {name: mask for name, mask in (space.state_sets | declared).items() if name != "init"}
    names = (re.sub(r'["\x00-\x1f]', "_", name) for name in sets)
    yield " ".join(f'{key}="{name}"' for key, name in enumerate(names)) + "\n"
    table = np.array(list(sets.values())).T
    for state in np.flatnonzero(table.any(axis=1)).tolist():
        yield f"{state}: {' '.join(str(key) for key, holds in enumerate(table[state].tolist()) if holds)}\n"
