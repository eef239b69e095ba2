"""The four finite batch queues, from parameters to results. The mathematics is in `batch_recursions.py`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction

from closedform.formulas.answer import FormulaResult
from closedform.formulas.arithmetic import Number, arithmetic
from closedform.formulas.batch_recursions import BatchBuffer
from closedform.formulas.checks import counts_pmf, pmf_mean
from markov import Estimate, InputError, LimitError
from markov.extend import Array, Exact, divide, exact_number, is_symbolic, not_negative, positive, whole
from markov.times import as_time

BATCH_SIZE = "1:1/2,2:1/3,3:1/6"
PHASES = "1:1/4,2:3/4"
_MAX_CAPACITY = 1_000_000
_MAX_SEGMENTS = 100_000
_OPTIONAL_WORK = 1_000_000  # operations, about a second, for a distribution that no result needs
_MAX_EXACT_BITS = 5 * 10**9  # each level lengthens the fractions by about the size of a parameter
_MAX_WORK = 500_000_000


def lcfs_batch(
    exact: bool,
    *,
    capacity: object = 4,
    arrival_rate: object = "2/3",
    batch_size: object = BATCH_SIZE,
    phases: object = None,
    phase_rate: object = None,
    service: object = None,
    complete: object = 0,
) -> FormulaResult:
    """Poisson batches, a finite buffer and preemptive last come, first served (van Dijk 1989)."""
    work, doubt = _service_mean(service, phases, phase_rate)
    rho = not_negative(arrival_rate, "arrival_rate") * work
    with _buffer(exact, capacity, batch_size, rho) as buffer:
        return _doubted(_lcfs(buffer, rho, complete), doubt, exact)


def lcfs_finite_source(
    exact: bool,
    *,
    capacity: object = 3,
    sources: object = 3,
    batch_size: object = BATCH_SIZE,
    think_phases: object = None,
    think_rate: object = None,
    phases: object = None,
    phase_rate: object = None,
    think: object = None,
    service: object = None,
) -> FormulaResult:
    """Batches from finitely many sources, a finite buffer and preemptive last come, first served (van Dijk 1987)."""
    count = whole(sources, "sources")
    work, doubt = _service_mean(service, phases, phase_rate)
    rest, more = _mean_time(
        ("think", think), ("think_phases", think_phases, "1:1/3,2:2/3"), ("think_rate", think_rate, "3/4")
    )
    rho = divide(work, rest)
    with _buffer(exact, capacity, batch_size, rho) as buffer:
        _require(_joint_work(buffer, count), "capacity or sources")
        field = buffer.field
        jobs, met = ([field.lift(0)] * (buffer.capacity + 1) for _ in range(2))
        batches = []
        for n, row in enumerate(buffer.joint_weights(field.lift(rho), count)):
            batches.append(field.total(row))
            for j, weight in enumerate(row, n):
                jobs[j] += weight
                met[j] += (count - n) * weight  # only idle sources offer batches
        return _doubted(_summary(buffer, jobs, met, batches=batches), doubt + more, exact)


def slotted_lcfs(
    exact: bool,
    *,
    capacity: object = 4,
    arrival_prob: object = "1/4",
    send_prob: object = "2/3",
    batch_size: object = BATCH_SIZE,
    segments: object = PHASES,
    complete: object = 0,
) -> FormulaResult:
    """A slotted server of packets made of segments, last come, first served (van Dijk 1991, corrected)."""
    alpha, theta, lengths = _slot(arrival_prob, send_prob, segments)
    rho = divide(alpha * pmf_mean(lengths), theta)
    with _buffer(exact, capacity, batch_size, rho, *lengths.values()) as buffer:
        return _lcfs(buffer, rho, complete, lengths)


def slotted_fcfs(
    exact: bool,
    *,
    capacity: object = 4,
    arrival_prob: object = "1/4",
    send_prob: object = "2/3",
    batch_size: object = BATCH_SIZE,
    segments: object = PHASES,
    complete: object = 0,
) -> FormulaResult:
    """The slotted server with first come, first served, which has a recursion but no product form."""
    alpha, theta, lengths = _slot(arrival_prob, send_prob, segments)
    with _buffer(exact, capacity, batch_size, alpha, theta, *lengths.values()) as buffer:
        field, law = buffer.field, _listed(buffer, lengths)
        _require(buffer.capacity * (buffer.largest + 8) * len(law), "capacity, batch_size or segments")
        w = buffer.fcfs_weights(field.lift(alpha), field.lift(theta), law)
        jobs = [field.total(row) for row in w]
        wanted = _affordable(buffer.capacity**2 * max(lengths), complete)
        return _summary(buffer, jobs, jobs, segments=buffer.fcfs_segment_weights(w, law) if wanted else None)


def slotted_fcfs_table(
    capacity: int, arrival_prob: object, send_prob: object, batch_size: object, segments: object
) -> Array:
    """The probability of each number of jobs and of segments left, in floats."""
    import numpy as np

    alpha, theta, lengths = _slot(arrival_prob, send_prob, segments)
    table = np.zeros((capacity + 1, max(lengths) + 1))
    with _buffer(False, capacity, batch_size) as buffer:
        field = buffer.field
        rows = buffer.fcfs_weights(field.lift(alpha), field.lift(theta), _listed(buffer, lengths))
        scale = 1 / field.total(field.total(row) for row in rows)
        for jobs, row in enumerate(rows):
            table[jobs, : len(row)] = [float(weight * scale) for weight in row]
    return table


@contextmanager
def _buffer(exact: bool, capacity: object, batch_size: object, *values: Exact) -> Iterator[BatchBuffer]:
    size, pmf = whole(capacity, "capacity", most=_MAX_CAPACITY), counts_pmf(batch_size, "batch_size")
    if exact:
        rationals = [value for value in (*values, *pmf.values()) if not is_symbolic(value)]
        bits = max((value.numerator.bit_length() + value.denominator.bit_length() for value in rationals), default=1)
        if size**2 * bits > _MAX_EXACT_BITS:
            raise LimitError(
                f"exact fractions at capacity {size} would fill gigabytes; lower it, or compute in floats."
            )
    with arithmetic([*values, *pmf.values()], exact) as field:
        yield BatchBuffer(field, size, pmf)


def _lcfs(buffer: BatchBuffer, load: Exact, complete: object, lengths: dict[int, Exact] | None = None) -> FormulaResult:
    rho = buffer.field.lift(load)
    others: dict[str, list[Number] | None] = {"batches": None}
    if _affordable(_joint_work(buffer), complete):
        others["batches"] = [buffer.field.total(row) for row in buffer.joint_weights(rho)]
    if lengths is not None:
        wanted = _affordable(buffer.capacity**2 * (buffer.largest + 1) * max(lengths), complete)
        others["segments"] = buffer.lcfs_segment_weights(rho, _listed(buffer, lengths)) if wanted else None
    jobs = buffer.job_weights(rho)
    return _summary(buffer, jobs, jobs, **others)


def _summary(
    buffer: BatchBuffer, jobs: Sequence[Number], met: Sequence[Number], **others: Sequence[Number] | None
) -> FormulaResult:
    field = buffer.field
    empty = 1 / field.total(jobs)
    batch_loss, job_loss = buffer.losses(met)
    mean = field.total(j * weight for j, weight in enumerate(jobs)) * empty
    results = {"p_empty": empty, "mean_jobs": mean, "batch_loss": batch_loss, "job_loss": job_loss}
    return FormulaResult(
        {name: field.result(value) for name, value in results.items()},
        {
            name: {value: field.result(weight * empty) for value, weight in enumerate(weights)}
            for name, weights in {"jobs": jobs, **others}.items()
            if weights is not None
        },
        tuple(
            f"The distribution of {name} is left out, since it is slow at this size. Set complete=1 to compute it."
            for name, weights in others.items()
            if weights is None
        ),
    )


def _joint_work(buffer: BatchBuffer, sources: int | None = None) -> int:
    size, largest = buffer.capacity, buffer.largest
    levels = sum(max(1, min(size, n * largest) - n + 1) for n in range(buffer.most_batches(sources) + 1))
    return levels * (min(largest, 30) + 2)


def _affordable(work: int, complete: object) -> bool:
    if whole(complete, "complete", least=0, most=1):
        _require(work, "capacity, or leave complete at 0")
        return True
    return work <= _OPTIONAL_WORK


def _require(work: int, remedy: str) -> None:
    if work > _MAX_WORK:
        raise LimitError(
            f"the recursion needs {work:.1e} operations, over the limit of {_MAX_WORK:.0e}; lower {remedy}."
        )


def _listed(buffer: BatchBuffer, pmf: dict[int, Exact]) -> list[Number]:
    return [buffer.field.lift(pmf.get(r, 0)) for r in range(max(pmf) + 1)]


def _slot(arrival_prob: object, send_prob: object, segments: object) -> tuple[Exact, Exact, dict[int, Exact]]:
    """The probabilities that a slot brings a batch and that it sends a segment, and the pmf of segments."""
    alpha, nu = not_negative(arrival_prob, "arrival_prob"), positive(send_prob, "send_prob")
    if (1 - alpha).is_positive is False if is_symbolic(alpha) else alpha >= 1:
        raise InputError(f"arrival_prob is {alpha}; make it less than 1, since a slot with an arrival sends nothing.")
    if (1 - nu).is_negative if is_symbolic(nu) else nu > 1:
        raise InputError(f"send_prob is {nu}; a probability is at most 1.")
    return alpha, (1 - alpha) * nu, counts_pmf(segments, "segments", _MAX_SEGMENTS)


def _service_mean(service: object, phases: object, phase_rate: object) -> tuple[Exact, float]:
    return _mean_time(("service", service), ("phases", phases, PHASES), ("phase_rate", phase_rate, "5/2"))


def _mean_time(
    law: tuple[str, object], phases: tuple[str, object, str], rate: tuple[str, object, str]
) -> tuple[Exact, float]:
    """The mean of a time given as a law, or as phases and their rate (name, value, default), and its relative doubt."""
    if law[1] is None:
        pmf, speed = (default if value is None else value for _, value, default in (phases, rate))
        return divide(pmf_mean(counts_pmf(pmf, phases[0])), positive(speed, rate[0])), 0.0
    if phases[1] is not None or rate[1] is not None:
        raise InputError(f"{law[0]} replaces {phases[0]} and {rate[0]}; give one or the other.")
    mean = as_time(law[1], law[0]).mean
    if isinstance(mean, Estimate):
        return Fraction(mean), mean.uncertainty / mean
    return exact_number(mean), 0.0


def _doubted(answer: FormulaResult, doubt: float, exact: bool) -> FormulaResult:
    """Label results that rest on an estimated mean. Each is a ratio of positive polynomials of degree K in the load."""
    if not doubt:
        return answer
    if exact or any(map(is_symbolic, answer.results.values())):
        raise InputError("a SciPy distribution has no exact mean; give det(MEAN), since only the mean matters here.")
    spread = doubt * (len(answer.distributions["jobs"]) - 1)

    def label(value: float) -> Estimate:
        return Estimate(value, spread * value, "the mean that SciPy reports")

    return replace(
        answer,
        results={name: label(value) for name, value in answer.results.items()},
        distributions={name: {k: label(p) for k, p in law.items()} for name, law in answer.distributions.items()},
    )
