"""The long-run distribution of a chain."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Protocol, cast

from markov.analysis.distribution import CertifiedDistribution, Distribution, ExactDistribution
from markov.arithmetic.values import Exact
from markov.errors import InputError
from markov.results import Bounded, Number, Value

if TYPE_CHECKING:
    from markov.analysis.delays.law import Delay
    from markov.explore.rates import Row
    from markov.explore.space import Space
    from markov.solve.solvers.base import Solver
    from markov.solve.stationary import Solution


class StabilityProof(Protocol):
    """A Lyapunov function of an unbounded chain. `str()` gives its formula, and a call its exact value in a state."""

    @property
    def drift(self) -> str:
        """A formula that its drift is proved not to exceed, outside a finite set."""

    @property
    def exceptions(self) -> int:
        """The number of states in that set."""

    def __call__(self, state: Mapping[str, object]) -> int | Fraction: ...


class Stationary(Distribution[Value]):
    """The long-run share of time in each state.

    `probabilities` follows the order of `chain.states`, and is within `error_bound` of the truth in the L1 norm.
    Every number read from it is exact, or a `Bounded` float. Where the bounds of an unbounded chain rest on a
    Lyapunov function, that is `lyapunov`.
    """

    lyapunov: StabilityProof | None = None

    def delay(self, name: str) -> Delay:
        """The law of a delay that the model declares, over all the customers of the long run.

        Args:
            name: As given to `model.delay`, with a position such as "wait[2]" for one that has `per=`.
        Returns:
            Its mean, variance, moments, tail and quantiles, each worked out when it is asked for.
        Raises:
            InputError: There is no such delay, it never starts or never ends, or a rule loses or doubles a customer.
        Example:
            >>> queue = markov.load("mmck").build(capacity=3, servers=1, arrival_rate=1, service_rate=2)
            >>> queue.stationary(exact=True).delay("wait").mean()
            Fraction(2, 7)
        """
        from markov.analysis.delays.law import Delay

        known = vars(self).setdefault("_delays", {})
        if not isinstance(name, str) or name not in known:
            known[name] = Delay(cast("Distribution[Number]", self), name)
        return cast(Delay, known[name])

    def _title(self) -> str:
        return "Stationary"


class ExactStationary(ExactDistribution, Stationary[Exact]):
    pass


class CertifiedStationary(CertifiedDistribution, Stationary[Bounded]):
    _solution: Solution


def stationary(
    space: Space, initial: Row | None, exact: bool = False, tol: float = 1e-9, solver: str | Solver | None = None
) -> Stationary:
    if exact or space.symbolic:
        from markov.solve.exact import solve_exact

        if solver is not None:
            raise InputError("exact and symbolic solutions always use elimination; leave out the solver.")
        rows = [{j: rate for j, rate in row.items() if j != i} for i, row in enumerate(space.rows)]
        return ExactStationary(space, solve_exact(rows, initial))
    from markov.explore.rates import raised_mass
    from markov.solve.stationary import solve_stationary

    start, numeric = space.dense(initial) if initial else None, space.transitions
    solution = solve_stationary(numeric.rates, start, rate_error=numeric.error, tol=tol, solver=solver)
    return CertifiedStationary(space, solution, tol, raised_mass(initial))
