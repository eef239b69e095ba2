"""The PETSc methods to try, cheapest first."""

import numpy as np

from markov.distributed.certifier import Method
from markov.distributed.ranks import world
from markov.distributed.share import Share
from markov.errors import InputError
from markov.solve.solvers import SOLVERS, find_solver
from markov.solve.solvers.automatic import Automatic
from markov.solve.solvers.base import Solver
from markov.solve.solvers.petsc import PETScSolver

_LIGHT = "-ksp_type bcgs -pc_type bjacobi -ksp_max_it 100"
_MULTIGRID = (  # plain aggregation along strong edges: smoothed aggregation assumes symmetry
    "-ksp_type bcgs -ksp_max_it 300 -pc_type gamg -pc_gamg_agg_nsmooths 0 -pc_gamg_threshold 0.02 "
    "-pc_gamg_aggressive_coarsening 0 -mg_levels_ksp_type richardson -mg_levels_ksp_max_it 1 -mg_levels_pc_type bjacobi"
)
_BANDED = "-ksp_type fgmres -ksp_max_it 120 -pc_type asm -sub_pc_type lu -sub_pc_factor_mat_ordering_type natural"
_PATIENT = "-ksp_type bcgsl -pc_type asm -ksp_max_it 2000"
_NARROW = 8  # a bandwidth at which exact factors cost little more than incomplete ones
_BAND_ENTRIES = 30_000_000  # in each factor of a rank's block


def ladder(solver: str | Solver | None, share: Share) -> list[Method]:
    chosen = find_solver(solver)
    if isinstance(chosen, PETScSolver):
        return [Method(chosen.defaults(1000), chosen.options, chosen.max_iterations)]
    if not isinstance(chosen, Automatic):
        names = ", ".join(name for name, known in SOLVERS.items() if isinstance(known, PETScSolver))
        raise InputError(f"the solver {chosen.name!r} needs one machine; leave it out, or choose from: {names}.")
    width, rungs = _bandwidth(share), [Method(_LIGHT, least_gain=1000), Method(_MULTIGRID), Method(_PATIENT)]
    if width <= _NARROW:
        rungs[0] = Method(_BANDED, least_gain=1000)
    elif width * share.size / world.size <= _BAND_ENTRIES:
        rungs.insert(2, Method(_BANDED))
    return rungs


def _bandwidth(share: Share) -> float:
    """How far the longest edge reaches in the order of the states."""
    rates = share.system.rates
    rows = np.flatnonzero(np.diff(rates.indptr))
    first, last = rates.indices[rates.indptr[rows]], rates.indices[rates.indptr[rows + 1] - 1]
    return world.max(np.maximum(rows - first, last - rows))
