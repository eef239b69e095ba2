"""Kernels: Python functions that Numba compiles once, and that later runs load as machine code, without Numba.

A kernel takes NumPy arrays, numbers and tuples of them, and returns the same. It runs without the interpreter's lock.
Python handles Ctrl-C between calls only, so a kernel does a bounded slice of work and returns.
A module of kernels takes what it needs of Numba from here, so that importing it does not load Numba.
"""

from markov.jit.kernels import bare_kernel, cgutils, int64, intrinsic, kernel, types, uint64

__all__ = ["bare_kernel", "cgutils", "int64", "intrinsic", "kernel", "types", "uint64"]
