"""Exact numbers, their passage to floats, and the table of operators."""
