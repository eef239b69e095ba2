"""PRISM's and Storm's files: transitions in .tra, states in .sta, labels in .lab, rewards in .srew and .trew."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from markov.analysis.questions import state_set
from markov.errors import InputError
from markov.explore.row_sums import near_whole
from markov.explore.space import Space, States
from markov.formats.entries import Entries, settled_kind, whole_number
from markov.formats.matrices import edges, first_line, full_matrix
from markov.formats.reward_files import read_rewards
from markov.formats.state_table import state_labels, table_path, write_states
from markov.formats.text import content_lines, existing, read_text, unpacked_path
from markov.ground.layout import State
from markov.ground.slack import ROW_SLACK

_STATED = re.compile(r"#\s*Transitions\s*\((\w+)\)", re.IGNORECASE)
_DECLARATION = re.compile(r"\s*#DECLARATION(.*?)#END", re.DOTALL)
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
    entries.rewards = read_rewards(path, entries, counted=not hinted)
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


def _read_states(path: Path, size: int) -> list[Any] | None:
    lines = content_lines(path)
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
    lines = content_lines(path)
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
