"""The two queues with unbounded waits, from parameters to results."""

import math
from typing import Any

from closedform.formulas.answer import FormulaResult
from closedform.formulas.arithmetic import arithmetic
from closedform.formulas.gi_m_m_batch import VIEWS, BatchServiceQueue
from closedform.formulas.tandem import APPROXIMATION, SharedBufferTandem
from markov import LimitError
from markov.extend import real, whole

_NOT_RATIONAL = "Results without an exact value are not rational, and stay floats."
_LISTED = 10_000


def gi_m_m_batch(
    exact: bool,
    *,
    interarrival: object = "exp(1)",
    batch_size: object = "1:1/2,4:1/2",
    servers: object = 2,
    service_rate: object = "1/4",
    discipline: str = "fcfs",
    at: object = 1,
) -> FormulaResult:
    """GI/M/m with service in full batches of random size (Zhang and Chen 1986, corrected)."""
    queue = BatchServiceQueue(interarrival, batch_size, servers, service_rate, discipline)
    results = {
        "p_delay": queue.p_delay,
        **{f"{of}_wait_mean": queue.wait_moment(1, of) for of in VIEWS},
        **{f"{of}_wait_tail": queue.wait_tail(at, of) for of in VIEWS},
        "omega": queue.omega,
        "mean_batches_after": queue.mean_batches_after,
    }
    beyond = math.log(1e-12 / queue.p_delay) / math.log(queue.omega) if queue.p_delay > 1e-12 else 0
    last = whole(servers, "servers") + 1 + min(int(beyond), _LISTED)
    distributions = {}
    try:
        distributions["batches_after"] = {k: queue.batches_after(k) for k in range(1, last + 1)}
        note = f"batches_after counts just after a batch forms. Past {last} each probability is omega times the last."
    except LimitError:
        note = "The distribution batches_after is left out, since it is slow at this size."
    return FormulaResult(results, distributions, (note, _NOT_RATIONAL) if exact else (note,))


def shared_buffer_tandem(
    exact: bool,
    *,
    times: object = "0.6,1,0.4",
    capacity: object = 4,
    arrival_rate: object = "0.8",
    node: int = 1,
    at: object = 1,
    target: object = None,
) -> FormulaResult:
    """Constant-time servers in a line with one shared buffer (Yang and Seo 2017)."""
    line = SharedBufferTandem(times, capacity, arrival_rate)
    results = {
        "p_full": line.p_full,
        "mean_sojourn": line.mean_sojourn,
        "wait_mean": line.wait_moment(1, node),
        "wait_tail": line.wait_tail(at, node),
        "load": line.load,
    }
    notes = [_NOT_RATIONAL] if exact else []
    if getattr(loss := line.p_loss, "method", "") == APPROXIMATION:
        results["p_loss_approximation"] = loss
        notes.append(f"p_loss_approximation, for a line that loses blocked jobs, is {APPROXIMATION}.")
    else:
        results["p_loss"] = loss
    if not exact:
        results = {name: _rounded(value, name) for name, value in results.items()}
    if target is not None:
        results["smallest_capacity"] = line.smallest_capacity(target)
    return FormulaResult(results, notes=tuple(notes))


def _rounded(value: Any, name: str) -> Any:
    if isinstance(value, float):
        return value
    real(value, name)
    with arithmetic() as balls:
        return balls.result(balls.lift(value))
