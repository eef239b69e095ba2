"""Proofs of a stationary law for every size, from a model's rules and a formula alone."""
