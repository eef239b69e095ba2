"""An order of elimination that makes little fill."""

import numpy as np

from markov.solve.rounding import Indices
from markov.solve.system import System

# M is diagonally dominant, so the diagonal pivots are safe, and they let one order serve rows and columns.
LU_OPTIONS = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


def minimum_degree_order(system: System) -> Indices:
    """SciPy offers SuperLU's ordering only with a factorisation, so ask for one that drops everything."""
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import spilu

    pattern = system.rates.copy()
    pattern.data[:] = 1e-20
    order: Indices = np.argsort(spilu((pattern + eye_array(system.size)).T, 1, 1, **LU_OPTIONS).perm_c)
    return order
