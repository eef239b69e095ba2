"""Laws of service, think and interarrival times, phase-type fits to them, and arrival streams."""

from markov.times.arrivals import MarkovianArrivals, markovian, mmpp
from markov.times.laws import Time, constant, gamma, uniform
from markov.times.lognormal_law import lognormal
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
    "MarkovianArrivals",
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
    "lognormal",
    "markovian",
    "mmpp",
    "phase_type",
    "uniform",
]
