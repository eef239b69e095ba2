"""Product forms and recursions of finite buffers with batch input (van Dijk 1987, 1989, 1991).

The buffer holds K jobs. A batch has k jobs with probability b(k), and is lost whole unless it fits. With

    V(k, l) = b(k) + ... + b(K - l),

a stack of batches that have k1, ..., kn jobs left weighs rho^n V(k1, 0) V(k2, k1) ... under preemptive LCFS. All
weights here are unnormalised, the empty buffer weighing 1, and no recursion subtracts rounded numbers.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import accumulate, zip_longest

from closedform.formulas.arithmetic import Arithmetic, Number
from markov.extend import Exact, is_symbolic, progress

_BLOCK = 24  # below this many levels, direct sums beat polynomial products


class BatchBuffer:
    def __init__(self, field: Arithmetic, capacity: int, batch_size: Mapping[int, Exact]) -> None:
        self.field, self.capacity, self.batch_size = field, capacity, batch_size
        self.largest = max((k for k in batch_size if k <= capacity), default=0)
        self.b = [field.lift(batch_size.get(k, 0)) for k in range(self.largest + 1)]
        self._zero, self._one = field.lift(0), field.lift(1)
        # Differences of prefix sums are taken exactly, in integers where possible, and rounded afterwards.
        masses = [batch_size.get(k, 0) for k in range(self.largest + 1)]
        scale = 1 if any(map(is_symbolic, masses)) else math.lcm(*{p.denominator for p in masses})
        self._below = list(accumulate(p if scale == 1 else p.numerator * (scale // p.denominator) for p in masses))
        self._scale = field.lift(scale)
        self._known: dict[tuple[int, int], Number] = {}

    def fits(self, k: int, below: int) -> Number:
        """V(k, below): the probability that a batch has k jobs or more and fits on top of `below` jobs."""
        room = min(self.capacity - below, self.largest)
        if k > room:
            return self._zero
        if (value := self._known.get((k, room))) is None:
            value = self._known[k, room] = self.field.lift(self._below[room] - self._below[k - 1]) / self._scale
        return value

    def job_weights(self, rho: Number) -> list[Number]:
        """g(j) = rho sum_i g(i) V(j - i, i), the weight of j jobs."""
        return self._sweep(0, self.capacity + 1, lambda j, flow: rho * flow if j else self._one)[0]

    def joint_weights(self, rho: Number, sources: int | None = None) -> Iterator[list[Number]]:
        """For n = 0, 1, ... batches, the weights h(n, j) of j = n, n + 1, ... jobs, as far as they can be positive."""
        row = [self._one]
        yield row
        for n in range(1, self.most_batches(sources) + 1):
            progress.report(f"{n:,} of {self.most_batches(sources):,} batches")
            factor = rho if sources is None else rho * (sources - n + 1)
            row = [factor * flow for flow in self._one_more_batch(n, row)]
            yield row

    def most_batches(self, sources: int | None = None) -> int:
        return min(self.capacity, sources or self.capacity)

    def batch_weights(self, rho: Number, sources: int | None = None) -> list[Number]:
        """rho^n Phi_n(K), times M! / (M - n)! with M sources: the papers' own scheme, repaired, in O(K^3)."""
        spaces = range(self.capacity + 1)
        phi, factor, weights = [self._one for _ in spaces], self._one, [self._one]
        for n in range(1, self.most_batches(sources) + 1):
            phi = [
                self.field.total(self.fits(k, self.capacity - t) * phi[t - k] for k in range(1, t + 1)) for t in spaces
            ]
            factor *= rho if sources is None else rho * (sources - n + 1)
            weights.append(factor * phi[-1])
        return weights

    def losses(self, met: Sequence[Number]) -> tuple[Number, Number]:
        """The fractions of batches and of jobs lost, when an offered batch meets j jobs with weight met[j]."""
        field, size = self.field, self.capacity
        at_least = list(accumulate(reversed(met)))  # a batch of k is lost on the top k levels
        lost = [(k, field.lift(p), at_least[min(k - 1, size)]) for k, p in self.batch_size.items()]
        return (
            field.total(p * weight for _, p, weight in lost) / at_least[size],
            field.total(k * p * weight for k, p, weight in lost)
            / (at_least[size] * field.total(k * p for k, p, _ in lost)),
        )

    def lcfs_segment_weights(self, rho: Number, segments: Sequence[Number]) -> list[Number]:
        """The weights of the total work, when a job needs r segments with probability segments[r]."""
        field = self.field
        mean = field.total(r * p for r, p in enumerate(segments))
        residual = [self._zero, *(rho * tail / mean for tail in reversed(list(accumulate(reversed(segments[1:])))))]
        by_jobs = [[self._one]]
        total = by_jobs[0]
        for j in range(1, self.capacity + 1):
            progress.report(f"segments of {j:,} of {self.capacity:,} jobs")
            horner = [self._zero]
            for i in range(max(0, j - self.largest), j):
                share = self.fits(j - i, i)
                horner = self._add(field.convolve(horner, segments), [share * x for x in by_jobs[i]])
            by_jobs.append(field.convolve(horner, residual))
            total = self._add(total, by_jobs[j])
            if j >= self.largest:
                by_jobs[j - self.largest] = []
        return self._add(total, [self._zero] * (size := self.capacity * (len(segments) - 1) + 1))[:size]

    def fcfs_weights(self, alpha: Number, theta: Number, segments: Sequence[Number]) -> list[list[Number]]:
        """w[j][r]: the weight of j packets whose head has r segments left, under FCFS. w[0] is [1].

        A batch is offered at rate `alpha` and a segment is sent at rate `theta`.
        """
        total, longest = self.field.total, len(segments) - 1
        w, g = [[self._one]], [self._one]
        for j in range(1, self.capacity + 1):
            progress.report(f"{j:,} of {self.capacity:,} packets")
            accept, lowest = alpha * self.fits(1, j), max(0, j - self.largest)
            # x is fed by batches that join a head packet, and y by one fresh head packet in unit time.
            x, y = [self._zero] * (longest + 2), [self._zero] * (longest + 2)
            for r in range(longest, 0, -1):
                joining = total(w[i][r] * self.b[j - i] for i in range(max(1, lowest), j))
                x[r] = (theta * x[r + 1] + alpha * joining) / (theta + accept)
                y[r] = (theta * y[r + 1] + segments[r]) / (theta + accept)
            passing = total(g[i] * self.fits(j + 1 - i, i) for i in range(lowest, j))
            opening = self.b[j] if j <= self.largest else self._zero
            fresh = (alpha * (opening + passing) + accept * total(x)) / (theta * y[1])
            w.append([x[r] + fresh * y[r] for r in range(longest + 1)])
            g.append(total(w[j]))
        return w

    def fcfs_segment_weights(self, w: Sequence[Sequence[Number]], segments: Sequence[Number]) -> list[Number]:
        horner = list(w[-1])
        for row in reversed(w[1:-1]):
            horner = self._add(self.field.convolve(horner, segments), row)
        return self._add(horner, w[0])

    def _add(self, first: Sequence[Number], second: Sequence[Number]) -> list[Number]:
        return [x + y for x, y in zip_longest(first, second, fillvalue=self._zero)]

    def _one_more_batch(self, n: int, row: Sequence[Number]) -> list[Number]:
        stop = min(self.capacity, n * self.largest) + 1
        return self._sweep(n - 1, stop, lambda i, _: row[i] if i < len(row) else self._zero)[1][1:]

    def _sweep(self, base: int, stop: int, weigh: Callable[[int, Number], Number]) -> tuple[list[Number], list[Number]]:
        """Weights g and flows f(j) = sum_(i<j) g(i) V(j - i, i) on the levels from `base`, where g(j) = weigh(j, f(j)).

        Lists and the index given to `weigh` count from `base`. Halving the range lets one polynomial product carry the
        lower half's weights to the upper half, which makes the cost nearly linear however many batch sizes there are.
        """
        size = max(0, stop - base)
        weights, flows = [self._zero] * size, [self._zero] * size

        def solve(low: int, high: int) -> None:
            if high - low <= _BLOCK or self.largest <= _BLOCK // 3:
                for i in range(low, high):
                    weight = weights[i] = weigh(i, flows[i])
                    for k in range(1, min(self.largest + 1, high - i)):
                        flows[i + k] += weight * self.fits(k, base + i)
                return
            middle = (low + high) // 2
            solve(low, middle)
            first = max(low, middle - self.largest)
            # In overload only the last weights count, and products of wildly unequal numbers are slow.
            least = weights[middle - 1] * self.fits(min(high - middle, self.largest), base + middle - 1)
            dropped, flow = self.field.negligible(weights[first:middle], least)
            first += dropped
            landing = self.field.convolve(weights[first:middle], self.b[: high - first])
            flow += self.field.total(weights[i] * self.fits(high - i, base + i) for i in range(first, middle))
            for j in reversed(range(middle, min(high, first + len(landing)))):
                flow += landing[j - first]
                flows[j] += flow
            solve(middle, high)

        solve(0, size)
        return weights, flows
