"""Laws from what users give: text, or a SciPy distribution."""

import re
import sys
from collections.abc import Callable
from fractions import Fraction

from markov.arithmetic.numerics import real, whole
from markov.arithmetic.values import exact_list, exact_number
from markov.errors import InputError, unknown
from markov.times.arrivals import MarkovianArrivals, markovian, mmpp
from markov.times.laws import Constant, Time, constant, gamma, uniform
from markov.times.lognormal_law import lognormal
from markov.times.phase_fits import fit
from markov.times.phase_laws import (
    MAX_PHASES,
    ErlangMixture,
    coxian,
    erlang,
    erlang_mixture,
    exponential,
    hyperexponential,
    phase_type,
)


def as_time(value: object, what: str = "the time") -> Time:
    """Read the law of a time.

    Args:
        value: A `Time`, a frozen SciPy distribution, or text such as "exp(2)", "det(1/2)" or "erlang(3,1)".
        what: What an error calls the value.
    Returns:
        The law.
    Raises:
        InputError: The value is no law of a time.
    Example:
        >>> markov.times.as_time("erlang(3,1)").variance
        Fraction(1, 3)
    """
    if isinstance(law := as_clock_law(value, what), MarkovianArrivals):
        raise InputError(
            f"{what} is {law}, a stream whose gaps are not independent, so only a clock in a model's rules takes it; "
            "give a time distribution here."
        )
    return law


def as_clock_law(value: object, what: str = "the time") -> Time | MarkovianArrivals:
    """What a clock takes: a time, or a Markovian arrival process."""
    if isinstance(value, Time | MarkovianArrivals):
        return value
    if isinstance(value, str) and (call := re.fullmatch(r"\s*(\w+)\s*\(([^()]*)\)\s*", value)):
        return _from_text(call[1], call[2], what)
    stats = sys.modules.get("scipy.stats")
    if stats is not None and isinstance(getattr(value, "dist", value), stats.rv_continuous):
        from markov.times.scipy_time import from_scipy

        return from_scipy(value, what)
    raise InputError(
        f"{what} must be a time distribution such as exp(MEAN), det(VALUE) or erlang(STAGES,MEAN), or a frozen "
        f"continuous SciPy distribution, not {repr(value)[:60]}."
    )


def _from_text(name: str, inside: str, what: str) -> Time | MarkovianArrivals:
    parts = inside.split(",")
    count, rows = len(parts), inside.split(";")
    forms: dict[str, tuple[str, bool, Callable[[], Time | MarkovianArrivals]]] = {
        "exp": ("MEAN", count == 1, lambda: exponential(*parts)),
        "det": ("VALUE", count == 1, lambda: constant(*parts)),
        "erlang": ("STAGES,MEAN", count == 2, lambda: erlang(*parts)),
        "uniform": ("LOW,HIGH", count == 2, lambda: uniform(*parts)),
        "gamma": ("SHAPE,MEAN", count == 2, lambda: gamma(*parts)),
        "lognormal": ("MEAN,SD", count == 2, lambda: lognormal(*parts)),
        "hyperexp": (
            "PROB,MEAN,PROB,MEAN,...",
            count % 2 == 0,
            lambda: hyperexponential(parts[::2], parts[1::2]),
        ),
        "coxian": ("MEAN,PROB,MEAN,...", count % 2 == 1, lambda: coxian(parts[::2], parts[1::2])),
        "erlangmix": ("PHASES:PROB,...;RATE", len(rows) == 2, lambda: erlang_mixture(*rows)),
        "ph": (
            "INITIAL;ROW;ROW;...",
            len(rows) > 1,
            lambda: phase_type(rows[0], [exact_list(row, "a row") for row in rows[1:]]),
        ),
        "fit": ("MEAN,SECOND_MOMENT[,THIRD_MOMENT]", count in (2, 3), lambda: fit(*parts)),
        "map": (
            "ROW OF D0;...;ROW OF D1;...",
            len(rows) % 2 == 0,
            lambda: markovian(";".join(rows[: len(rows) // 2]), ";".join(rows[len(rows) // 2 :])),
        ),
        "mmpp": ("RATE,RATE,...;ROW;ROW;...", len(rows) > 1, lambda: mmpp(rows[0], ";".join(rows[1:]))),
    }
    if name not in forms:
        raise InputError(f"{what}: {unknown('time distribution', name, forms)}")
    usage, fits, build = forms[name]
    if not fits:
        raise InputError(f"{what} is {name}({inside[:60]}); write it as {name}({usage}).")
    try:
        return build()
    except InputError as error:
        raise InputError(f"{what}: {error}") from None


def erlang_approximation(law: object, phases: int = 20) -> ErlangMixture:
    """Approximate a law by an Erlang mixture with the same mean.

    The time is rounded up to a grid, and each step of the grid becomes one exponential phase.

    Args:
        law: Whatever `as_time` takes.
        phases: The most phases to use. The mixture tends to the law as this grows.
    Returns:
        The mixture.
    Raises:
        InputError: The value is no law of a time.
    Example:
        >>> markov.times.erlang_approximation("det(1)", 10).variance
        Fraction(1, 10)
    """
    import numpy as np

    time, count = as_time(law, "the law to approximate"), whole(phases, "the number of phases", most=MAX_PHASES)
    if isinstance(time, ErlangMixture) and max(time.phases) <= count:
        return time
    if isinstance(time, Constant):
        return erlang(count, time.mean)
    low, high, beyond = 0.0, real(time.mean), 1 / (4 * count)
    while time.tail(high) > beyond:
        low, high = high, 2 * high
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if time.tail(middle) > beyond else (low, middle)
    scale = 10**9
    levels = [0, *(round(p * scale) for p in time.cdf(np.arange(1, count) * high / count)), scale]
    pmf = {k: Fraction(levels[k] - levels[k - 1], scale) for k in range(1, count + 1)}
    mean = exact_number(float(time.mean)) if isinstance(time.mean, float) else time.mean
    return erlang_mixture(pmf, sum(k * p for k, p in pmf.items()) / mean)
