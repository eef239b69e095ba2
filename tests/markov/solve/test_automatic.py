from contextlib import suppress

import numpy as np
import pytest
from scipy.sparse import csr_array

from markov import CTMC, ToleranceError, solvers
from markov.api.chain import space_of
from markov.solve.law import Record
from markov.solve.stationary import solve_stationary


@pytest.mark.parametrize(("size", "decades"), [(10_000, 24), (50_000, 16)])
def test_a_stiff_random_graph(size, decades):
    """Flows round cycles balance in every state, so dividing them by any weights gives a chain with that law."""
    rng = np.random.default_rng(0)
    cycles = [rng.permutation(size), *rng.integers(size, size=(size // 25, 40))]
    sources, targets = np.concatenate(cycles), np.concatenate([np.roll(cycle, -1) for cycle in cycles])
    bits = round(decades * np.log2(10) / 2)
    flows = np.repeat(2.0 ** rng.integers(bits, size=len(cycles)), list(map(len, cycles))) * (sources != targets)
    weights = 2.0 ** rng.integers(bits, size=size)
    rates = csr_array((flows / weights[sources], (sources.astype(np.int32), targets.astype(np.int32))))
    rates.eliminate_zeros()
    found = solve_stationary(rates, rate_error=2.0**-53)
    assert np.abs(found.probabilities - weights / weights.sum()).sum() <= found.error_bound <= 1e-9


@pytest.mark.parametrize("most", [10, 20])
def test_max_iterations_holds_when_the_anchor_moves(most):
    m = CTMC("tandem")
    x, y = m.integer("x", 0, 30), m.integer("y", 0, 30)
    m.rule("arrive", rate="1/2", when=x < 30, then=x.add(1))
    m.rule("move", rate=2, when=(x > 0) & (y < 30), then=[x.add(-1), y.add(1)])
    m.rule("leave", rate=1, when=y > 0, then=y.add(-1))
    rates, record = space_of(m.build()).transitions.rates, Record()
    with suppress(ToleranceError):
        solve_stationary(rates, solver=solvers.BiCGStab(max_iterations=most), record=record)
    assert 0 < record.iterations <= most
