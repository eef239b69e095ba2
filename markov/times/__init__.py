"""Laws of service, think and interarrival times, and phase-type fits to them."""

from markov.times.laws import Time, constant, gamma, uniform
from markov.times.parsing import as_time, erlang_approximation
from markov.times.phase_fits import fit
from markov.times.phase_laws import (
    PhaseType,
    coxian,
    erlang,
    erlang_mixture,
    exponential,
    hyperexponential,
    phase_type,
)

__all__ = [
    "PhaseType",
    "Time",
    "as_time",
    "constant",
    "coxian",
    "erlang",
    "erlang_approximation",
    "erlang_mixture",
    "exponential",
    "fit",
    "gamma",
    "hyperexponential",
    "phase_type",
    "uniform",
]
