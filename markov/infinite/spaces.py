"""State spaces for unbounded chains: the whole, which cannot be listed, and finite lists of its states."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NoReturn

from markov.errors import InputError
from markov.explore.interpreter import Interpreter
from markov.explore.limits import Limits
from markov.explore.rule_space import RuleSpace
from markov.ground.layout import Flat


class ListedSpace(RuleSpace):
    """Some states of a model, over which quantities can be observed."""

    def __init__(self, interpreter: Interpreter, flats: Sequence[Flat]) -> None:
        super().__init__(interpreter, len(flats), Limits())
        self.flats = flats

    def flat(self, number: int) -> Flat:
        return self.flats[number]

    def exact_rows(self) -> NoReturn:
        raise needs_finite(self)


class UnboundedSpace(ListedSpace):
    """Numbers states as they are asked about, so that their moves can be shown. Whatever needs them all is refused."""

    unbounded = True

    def __init__(self, interpreter: Interpreter) -> None:
        self._asked = list(interpreter.program.starts)
        super().__init__(interpreter, self._asked)

    def __len__(self) -> NoReturn:
        raise needs_finite(self)

    def find(self, flat: Flat) -> int:
        if flat not in self._asked:
            self._asked.append(flat)
        return self._asked.index(flat)


def needs_finite(space: RuleSpace) -> InputError:
    spec = space.program.spec
    return InputError(
        f"{spec.levels[0].name} has no bound, and this needs a list of all the states of model {spec.name!r}. Declare "
        "it with .integer(...), or in Python use chain.truncated(LEVEL)."
    )
