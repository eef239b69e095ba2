"""The generic delay of `gi_m_m_batch`, which knows no formula, against the closed forms."""

import pytest

from closedform import BatchServiceQueue
from markov import load

CASES = [(gap, order) for gap in ("erlang(2,1)", "hyperexp(1/4,5/2,3/4,1/2)") for order in ("fcfs", "ros", "lcfs")]


@pytest.mark.parametrize(("gap", "order"), [*CASES, ("det(1)", "fcfs"), ("uniform(1/2,2)", "fcfs")])
def test_batch_wait(gap, order):
    sizes, servers, rate = "1:1/2,3:1/2", 2, "1/2"
    closed = BatchServiceQueue(gap, sizes, servers, rate, order)
    chain = load("gi_m_m_batch").build(
        interarrival=gap, batch_size=sizes, servers=servers, service_rate=rate, discipline=order
    )
    wait = chain.stationary().delay("batch_wait")
    assert [wait.mean(), wait.moment(2)] == pytest.approx([closed.wait_moment(1), closed.wait_moment(2)], rel=1e-9)
    assert wait.tail([0, 3]) == pytest.approx([closed.p_delay, closed.wait_tail(3, "batch")], rel=1e-8)
    assert closed.wait_tail(float(wait.quantile(0.95)), "batch") == pytest.approx(0.05, rel=1e-8)
