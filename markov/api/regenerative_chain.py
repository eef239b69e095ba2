"""A model with a clock that is not phase-type, as far as it can be asked what a chain is asked."""

from __future__ import annotations

from typing import Any

from markov.analysis.stationary import Stationary
from markov.api.chain import Chain
from markov.arithmetic.numerics import whole
from markov.errors import InputError
from markov.regenerative.cycles import Table
from markov.regenerative.process import Process
from markov.regenerative.space import ClockSpace
from markov.regenerative.stationary import RegenerativeStationary
from markov.solve.stationary import check_tolerance


class RegenerativeChain(Chain):
    """It has states and a long-run distribution. Whatever needs rates between the states is refused."""

    _space: ClockSpace

    def __init__(self, process: Process) -> None:
        super().__init__(ClockSpace(process, process.states or None))
        self._process = process

    @property
    def transitions(self) -> int:
        """The number of edges between different states."""
        process = self._process
        return self._space.require_rates() if process.blocks else int(Table(process, process.states).graph.nnz)

    def stationary(
        self, *, exact: bool = False, tol: float = 1e-9, solver: Any = None, initial: Any = None, lyapunov: Any = None
    ) -> Stationary[Any]:
        """By Markov regeneration. `solver` is for the chain of regenerations; a clock starts afresh at `initial`."""
        if exact:
            self._space.require_rates()
        if lyapunov is not None:
            raise InputError("a chain with a general clock takes no Lyapunov function; leave out lyapunov=.")
        check_tolerance(tol)
        if self._process.blocks and initial is not None:
            raise InputError("a chain with an unbounded level starts where its variables say; set their start=.")
        return RegenerativeStationary(
            self._process, None if self._process.blocks else self._initial(initial), tol, solver
        )

    def truncated(self, level: int) -> Chain:
        """The finite model in which a move that would take a level above `level` changes nothing."""
        process = self._process
        if not process.blocks:
            raise InputError("this chain is finite already, so there is nothing to truncate.")
        top = whole(level, "the level to truncate at", least=process.program.starts[0][process.blocks.cell])
        return RegenerativeChain(Process(process.program, process.limits, top))

    def __bool__(self) -> bool:
        return True

    def __repr__(self) -> str:
        return f"<Chain {self._process.program.spec.name}: {self.structure()}>"

    def structure(self) -> str:
        program, blocks = self._process.program, self._process.blocks
        names = ", ".join(repr(clock.name) for clock in program.general)
        size = f"unbounded in {program.spec.levels[0].name}" if blocks else f"{len(self):,} states"
        return f"{size}, with the general clock{'s' * (len(program.general) > 1)} {names}"
