"""The report of `markov solve`, printed by rank 0. The states pass through it in batches."""

import io
import sys
from contextlib import redirect_stdout
from dataclasses import replace
from json import dumps
from typing import Any, TextIO, cast

from markov.cli.solution import Report
from markov.display.numbers import float_json, value_text
from markov.display.tables import print_table
from markov.distributed.ranks import world


class _Output(io.TextIOBase):
    """Rank 0's text. It is never styled: mpiexec poses as a terminal even when its own output goes to a file."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        return len(text) if world.rank else self._stream.write(text)


class DistributedReport(Report):
    def print(self, json: bool) -> None:
        with redirect_stdout(cast(TextIO, _Output(sys.stdout))):
            if json and self.states:
                self._print_json_with_states(self.law)
            else:
                super().print(json)

    def _print_states(self, law: Any) -> None:
        for batch in filter(None, law.batches()):
            print_table(["state", "probability"], [(state, value_text(p)) for state, p in batch])

    def _print_json_with_states(self, law: Any) -> None:
        head = dumps(replace(self, states=False)._json(), indent=1, allow_nan=False)
        print(head.removesuffix("\n}"), end=',\n "stationary": [')
        separator = ""
        for batch in law.batches():
            for state, p in batch:
                print(separator, dumps({"state": str(state), "probability": float_json(p)}), sep="\n  ", end="")
                separator = ","
        print("\n ]\n}")
