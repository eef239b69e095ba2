"""A chain that is spread over the ranks, and its long-run distribution."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from markov.api.model import Model, spec_of
from markov.distributed.certifier import Certifier
from markov.distributed.classes import recurrent_states
from markov.distributed.exploration import explore
from markov.distributed.methods import ladder
from markov.distributed.partition import deal
from markov.distributed.patches import Surveyor
from markov.distributed.ranks import world
from markov.distributed.share import Share
from markov.distributed.stationary import DistributedStationary, SharedSolution, SomeStates
from markov.errors import InputError
from markov.explore.interpreter import Interpreter
from markov.explore.limits import Limits
from markov.explore.native.explorer import Successors
from markov.explore.space import States
from markov.ground.program import Program
from markov.solve.rounding import quietly
from markov.solve.solvers.base import Solver
from markov.solve.stationary import check_tolerance


class DistributedChain:
    """Get one from `markov.distributed.build`. `len(chain)` and `transitions` count the whole chain.

    `states` are those of this rank alone, which is number `rank` of `ranks`.
    """

    _unbounded = False

    def __init__(self, model: Model, given: Any, values: Mapping[str, object], max_states: Any, max_memory: Any):
        program, limits = _program(model, given, values), Limits.given(max_states, max_memory)
        most_memory = limits.memory or limits.most_memory() // world.on_this_machine
        successors = Successors(Interpreter(program))
        packing, surveyor = successors.packing, Surveyor(successors, most_memory)
        starts = np.array([packing.pack(start) for start in program.starts], np.uint64)
        directory = explore(surveyor, starts, limits, most_memory)
        words, numbers = deal(directory.rows(), packing, surveyor)
        self._share = Share.of(words, surveyor, directory, numbers)
        self._space = SomeStates(successors.interpreter, packing, words)
        self.kind, self.parameters, self.states = program.kind, dict(program.values), States(self._space)
        self.transitions, self.rank, self.ranks = self._share.transitions, world.rank, world.size

    def __len__(self) -> int:
        return self._share.size

    def stationary(self, *, tol: float = 1e-9, solver: str | Solver | None = None) -> DistributedStationary:
        """The long-run distribution, to within `tol` in the L1 norm, or a ToleranceError. It needs one closed class."""
        with world.together():
            check_tolerance(tol)
            methods = ladder(solver, self._share)
            solution = quietly(SharedSolution)(Certifier(self._share, self._recurrent, methods), self._share, tol)
            return DistributedStationary(self._space, solution, tol)

    def __repr__(self) -> str:
        size = f"{len(self):,} states, {self.transitions:,} transitions, on {self.ranks} ranks"
        return f"<DistributedChain {self._space.program.spec.name}: {self.kind.upper()}, {size}>"

    @cached_property
    def _recurrent(self) -> NDArray[np.bool_]:
        def describe(number: int) -> str:
            own = self._space.words[self._share.numbers[self._share.own] == number]
            return f"({self._space.of(world.joined(own)).state(0)})"

        return recurrent_states(self._share, describe)


def _program(model: Model, given: Any, values: Mapping[str, object]) -> Program:
    if not isinstance(model, Model):
        raise InputError(
            "only a model can be distributed; a matrix or a built chain is in one machine's memory already."
        )
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"give parameters by name, as in build(model, capacity=10), not as {given!r}.")
    if spec_of(model).function or not spec_of(model).variables:
        raise InputError(f"model {model.name!r} has no variables and rules to compile; solve it on one machine.")
    if spec_of(model).levels:
        raise InputError(
            f"{spec_of(model).levels[0].name} has no bound; give it one, or solve the model on one machine."
        )
    program = Program(spec_of(model), spec_of(model).bind({**(given or {}), **values}))
    if program.symbolic:
        raise InputError("a rate is symbolic; give its symbols values, or solve the model on one machine.")
    return program
