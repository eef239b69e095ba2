"""The Numba explorer, which calls a model's compiled rules by address."""
