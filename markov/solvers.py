"""The solvers that `solver=` accepts, by name or as objects with options, and the parts to build your own."""

from markov.solve.products import Product
from markov.solve.solvers.arnoldi import Arnoldi
from markov.solve.solvers.base import Solver
from markov.solve.solvers.bicgstab import BiCGStab
from markov.solve.solvers.gmres import GMRES
from markov.solve.solvers.gth import GTH
from markov.solve.solvers.jacobi import Jacobi
from markov.solve.solvers.multilevel import Multilevel
from markov.solve.solvers.petsc import PETScBiCGStab, PETScGMRES
from markov.solve.solvers.power import Power
from markov.solve.solvers.sor import SOR, GaussSeidel
from markov.solve.solvers.superlu import SuperLU
from markov.solve.transient_methods import TransientMethod

__all__ = [
    "GMRES",
    "GTH",
    "SOR",
    "Arnoldi",
    "BiCGStab",
    "GaussSeidel",
    "Jacobi",
    "Multilevel",
    "PETScBiCGStab",
    "PETScGMRES",
    "Power",
    "Product",
    "Solver",
    "SuperLU",
    "TransientMethod",
]
