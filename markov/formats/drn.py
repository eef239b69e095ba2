"""Storm's direct encoding, .drn: each state with its labels and rewards, and under it its transitions."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np

from markov.arithmetic.values import Exact
from markov.errors import InputError
from markov.formats.entries import Entries, check_size, exact_value, float_values, settled_kind, whole_number
from markov.formats.rewards import Reward

_SECTION = re.compile(r"^[ \t]*@(\w+):?([^@]*)", re.MULTILINE)
_MODEL = re.compile(r"^[ \t]*@model\b.*", re.MULTILINE)
_COMMENT = re.compile(r"^[ \t]*//.*", re.MULTILINE)
_STATE = re.compile(r"state\s+(\S+)\s*(?:!(\S+))?\s*(?:\[([^]]*)\])?(.*)")
_ACTION = re.compile(r"action\s+[^[]*(?:\[([^]]*)\])?")
_LABEL = re.compile(r'"([^"]*)"|(\S+)')


def read_drn(text: str, kind: str | None) -> Entries:
    text = _COMMENT.sub("", text)
    if not (model := _MODEL.search(text)):
        raise InputError("the line @model is missing; check that this is a complete DRN file.")
    header = {name: value.split() for name, value in _SECTION.findall(text, 0, model.start())}
    stated = " ".join(header.get("type", ["unknown"])).lower()
    if stated not in ("ctmc", "dtmc"):
        raise InputError(f"this is a model of type {stated.upper()[:40]}; only a CTMC or a DTMC can be read.")
    if header.get("parameters") or "interval" in "".join(header.get("value_type", [])).lower():
        raise InputError("parametric and interval models are not supported; export it with a number for each value.")
    first = text.count("\n", 0, model.start()) + 1
    body = _Body(header.get("reward_models", []))
    for number, line in enumerate(text[model.end() :].split("\n"), first):
        try:
            body.read(line.strip(), number)
        except InputError as error:
            raise InputError(f"line {number}: {str(error).removeprefix(f'line {number}: ')}") from None
    size = body.state + 1
    if header.get("nr_states", [str(size)]) != [str(size)]:
        raise InputError(f"@nr_states does not match the {size:,} states listed; check that the file is complete.")
    check_size(size, len(body.texts))
    sources, targets = np.array(body.sources, np.int64), np.array(body.targets, np.int64)
    for k in np.flatnonzero(targets >= size)[:1]:
        raise InputError(f"line {body.lines[k]}: states must be numbered from 0 to {size - 1}.")
    values = float_values(body.texts, lambda k: f"line {body.lines[k]}")
    if stated == "ctmc":
        _check_exit_rates(body.exits, np.bincount(sources, values, size))
    entries = Entries(size, sources, targets, body.texts, values, settled_kind(stated, kind))
    entries.label_states({name: np.isin(np.arange(size), members) for name, members in body.labels.items()})
    entries.rewards = body.rewards
    return entries


def _check_exit_rates(exits: dict[int, float], sums: np.ndarray) -> None:
    """They show a file that was cut short, or that has probabilities in place of rates."""
    for state, rate in exits.items():
        if abs(sums[state] - rate) > 1e-4 * rate:  # older versions print six digits
            raise InputError(
                f"state {state} has the exit rate {rate:g}, but its rates sum to {sums[state]:g}; export it again."
            )


class _Body:
    def __init__(self, names: list[str]) -> None:
        self.rewards = {name: Reward() for name in names}
        self.labels: dict[str, list[int]] = defaultdict(list)
        self.exits: dict[int, float] = {}
        self.sources: list[int] = []
        self.targets: list[int] = []
        self.lines: list[int] = []
        self.texts: list[str] = []
        self.state, self._actions = -1, 0

    def read(self, line: str, number: int) -> None:
        target, colon, value = line.partition(":")
        if line[:1].isdigit() and colon and self.state >= 0:
            self.sources.append(self.state)
            self.targets.append(whole_number(target.strip(), number))
            self.texts.append(value.strip())
            self.lines.append(number)
        elif found := _STATE.fullmatch(line):
            self.state, self._actions = self.state + 1, 0
            if found[1] != str(self.state):
                raise InputError(f"expected state {self.state}, since states are listed in order.")
            if found[2]:
                self.exits[self.state] = float(float_values([found[2]], lambda _: "the exit rate")[0])
            for reward, amount in self._amounts(found[3]):
                reward.states[self.state] = amount
            for quoted, bare in _LABEL.findall(found[4]):
                self.labels[quoted or bare].append(self.state)
        elif (found := _ACTION.fullmatch(line)) and self.state >= 0:
            self._actions += 1
            if self._actions > 1:
                raise InputError("a state has a second action, as in an MDP; only a CTMC or a DTMC can be read.")
            for reward, amount in self._amounts(found[1]):
                reward.actions[self.state] = amount
        elif line:
            raise InputError(f"expected a state, an action or a transition such as 1 : 0.5, not {line[:60]!r}.")

    def _amounts(self, text: str | None) -> list[tuple[Reward, Exact]]:
        words = text.split(",") if text and text.strip() else []
        if len(words) == len(self.rewards) + 1 and self.state == 0 and not self.rewards:
            self.rewards["#1"] = Reward()  # its name is empty
        if words and len(words) != len(self.rewards):
            raise InputError(f"there are {len(words)} rewards, but @reward_models names {len(self.rewards)}.")
        pairs = zip(self.rewards.values(), words, strict=False)
        return [(reward, amount) for reward, word in pairs if word.strip() != "0" and (amount := exact_value(word))]
