"""A JANI file as JSON, and errors that name the part of the model where they arise."""

from __future__ import annotations

import json
import re
from typing import Any, TypeVar

import numpy as np

from markov.errors import InputError, LimitError, MarkovError
from markov.formats.prism.expressions import MAX_NESTING
from markov.formats.prism.source import Source

Json = dict[str, Any]
Field = TypeVar("Field")

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"')
_WORDING = {dict: "an object", list: "a list", str: "text in quotes", bool: "true or false"}


class Decimal(str):
    """A number with a point or an exponent, as it was written."""


class Document(Source):
    """A position is the number that `mark` gave to a part of the model."""

    def __init__(self, text: str, name: str) -> None:
        super().__init__(text, name)
        self._places = ["the model"]

    def parse(self) -> Json:
        codes = np.frombuffer(_STRING.sub("", self.text).encode(errors="replace"), np.uint8)
        codes = codes[np.isin(codes, list(b"[]{}"))]
        if np.cumsum(np.where(np.isin(codes, list(b"[{")), 1, -1)).max(initial=0) > MAX_NESTING:
            raise LimitError(f"{self.name} nests over {MAX_NESTING:,} levels deep; write its expressions flatter.")
        try:
            model = json.loads(self.text, parse_float=Decimal)
        except ValueError as error:
            raise InputError(f"{self.name} is not JSON ({error}); correct it there, or export it again.") from None
        if not isinstance(model, dict) or "jani-version" not in model:
            raise InputError(f'{self.name} has no "jani-version", so it is not a JANI model.')
        return model

    def mark(self, place: str) -> int:
        self._places.append(place)
        return len(self._places) - 1

    def place(self, at: int) -> str:
        return f"{self.name}, {self._places[at]}"

    def error(self, at: int, message: object, kind: type[MarkovError] = InputError) -> MarkovError:
        return kind(f"{self.place(at)}: {message}")

    def lacks(self, at: int, what: str) -> MarkovError:
        return self.error(at, f"{what} not supported.")

    def words(self) -> set[str]:
        return {node.value for node in self.parsed or () if node.op == "constant"}

    def allow(self, owner: Json, keys: str, at: int) -> None:
        """A field that is passed over could change the meaning."""
        for key in sorted(owner.keys() - {"comment", *keys.split()})[:1]:
            raise self.lacks(at, f'the field "{key[:40]}" is')

    def need(self, owner: Json, key: str, at: int) -> Any:
        if key not in owner:
            raise self.error(at, f'"{key}" is missing; add it.')
        return owner[key]

    def get(self, owner: Json, key: str, kind: type[Field], at: int, default: Field | None = None) -> Field:
        """A field of one type. Without a default it must be there."""
        value = self.need(owner, key, at) if default is None else owner.get(key, default)
        if type(value) is not kind:
            raise self.error(at, f'"{key}" must be {_WORDING[kind]}; correct it.')
        return value

    def objects(self, owner: Json, key: str, at: int) -> list[Json]:
        items = self.get(owner, key, list, at, [])
        if not all(isinstance(item, dict) for item in items):
            raise self.error(at, f'each item of "{key}" must be an object; correct it.')
        return items

    def named(self, owner: Json, key: str, at: int) -> dict[str, Json]:
        found: dict[str, Json] = {}
        for item in self.objects(owner, key, at):
            if found.setdefault(name := self.get(item, "name", str, at), item) is not item:
                raise self.error(at, f'two items of "{key}" are called {name!r}; rename one of them.')
        return found
