"""The search for a counterexample. An open case only suggests where to look: the exact checker has the last word."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from fractions import Fraction
from typing import Any, TypeAlias

from closedform.check.verdict import Verdict
from closedform.proving import terms as t
from closedform.proving.lemmas import support
from closedform.proving.obligations import Open
from closedform.proving.stores import is_cell
from closedform.proving.symbols import numbers_in
from closedform.proving.terms import Term
from markov import InputError, LimitError, Model, ToleranceError
from markov.extend import progress, spec_of

Values: TypeAlias = Mapping[str, Any]
Checker: TypeAlias = Callable[[Values, str | None, int | None], Verdict]  # values, level, and the highest level checked

_MOST_STATES = (300, 4000, 20_000)  # in turn, so that small counterexamples are found first
_STEPS = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 24, 32, 48, 64, 100, 160, 250, 500, 1000)
_FACTORS = [Fraction(prime - 1, prime) for prime in (7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47)]


class Refuted(Exception):
    def __init__(self, verdict: Verdict) -> None:
        self.verdict = verdict


class Search:
    """Each method raises `Refuted` as soon as a check fails. `held` keeps the checks that passed."""

    def __init__(self, model: Model, check: Checker, example: Values, fixed: Collection[str]) -> None:
        self._model, self._check, self.example = model, check, dict(example)
        self._kinds = {name: p.kind for name, p in spec_of(model).parameters.items() if name not in fixed}
        self._levels = len(spec_of(model).levels)
        self.sizes = [name for name in self._kinds if type(example[name]) is int]
        self.held: list[Verdict] = []
        self._tried: dict[str, float] = {}  # the limit that it exceeded, or infinity if it held
        self._deadline, self._most = float("inf"), _MOST_STATES[-1]

    def at_example(self) -> bool:
        """Whether the claim was seen to hold there. Values that the model refuses raise InputError."""
        return self._run(self.example, None) and bool(self.held)

    def further(self, failures: Iterable[Open], seconds: float) -> None:
        self._deadline = time.process_time() + seconds
        base = {**self.example, **self._unequal()}
        base = base if self._try(base) else self.example
        suggestions = [found for failure in failures if (found := self._suggested(failure))]
        for self._most in _MOST_STATES:
            for rise, (values, within) in itertools.product((0, 1, 2), suggestions):
                sizes = {name: values[name] + rise for name in self.sizes if name in values}
                for variant in ({**base, **sizes}, *self._variants({**base, **values, **sizes})):
                    self._try(variant, within + rise + 2)
            self._try(self.example, level="symbolic")
            directions = list(self._directions(base))
            for step in _STEPS:
                directions = [grow for grow in directions if self._try(*grow(step)) is not False]

    def _try(self, values: Values, within: int | None = None, level: str = "exact") -> bool | None:
        """True if it holds, False if it is too large or time is up, and None if the model refuses the values."""
        within = within if self._levels else None
        if time.process_time() > self._deadline:
            return False
        if self._tried.get(key := repr((values, within, level)), 0) < self._most:
            try:
                self._tried[key] = math.inf if self._run(values, within, level) else self._most
            except InputError:
                return None
        return self._tried[key] == math.inf

    def _run(self, values: Values, within: int | None, level: str = "exact") -> bool:
        progress.report(f"checking small sizes: {len(self._tried)} tried")
        try:
            if not self._levels:
                len(self._model.build(values, max_states=self._most))
            elif (within or 0) ** self._levels > self._most:
                return False
            try:
                verdict = self._check(values, level, within)
            except InputError:  # such as irrational rates, which have no exact level
                verdict = self._check(values, None, within)
        except (LimitError, ToleranceError):
            return False
        if not verdict and verdict.level != "numeric":
            raise Refuted(verdict)
        self.held += [verdict] * verdict.holds
        return verdict.holds

    def _unequal(self) -> dict[str, Any]:
        """Rates and functions with no coincidences among them."""
        found: dict[str, Any] = {}
        for (name, kind), factor in zip(self._kinds.items(), itertools.cycle(_FACTORS)):
            if kind == "number" and name not in self.sizes:
                found[name] = (self.example[name] or 1) * factor
            elif kind == "function":
                found[name] = (
                    spec_of(self._model).parameters[name].convert([factor * (k % 5 + k + 1) for k in range(60)])
                )
        return found

    def _variants(self, values: Values) -> Iterator[Values]:
        """The values, and the same with pmfs on one point, which give far fewer states."""
        yield values
        pmfs = [name for name, kind in self._kinds.items() if kind == "pmf"]
        least = {**values, **{name: {min(self.example[name]): 1} for name in pmfs}}
        yield least
        size = max([values[name] for name in self.sizes], default=1)
        yield from ({**least, name: {point: 1}} for name in pmfs for point in (size, (size + 1) // 2))

    def _directions(self, base: Values) -> Iterator[Callable[[int], tuple[Values, int]]]:
        """Ways to grow: all sizes at once, each alone, each pmf's support, and the lists."""

        def growing(names: Collection[str], variant: int = 0) -> Callable[[int], tuple[Values, int]]:
            def grow(step: int) -> tuple[Values, int]:
                values = {**base, **{name: self._grown(name, base[name], step) for name in names}}
                return list(self._variants(values))[variant], 10 + step

            return grow

        pmfs, lists = ([name for name, kind in self._kinds.items() if kind == wanted] for wanted in ("pmf", "list"))
        yield from (growing(self.sizes, variant) for variant in range(2 + 2 * len(pmfs) if pmfs else 1))
        yield from (growing([name]) for name in (*self.sizes, *pmfs, *lists))
        yield from (growing(names) for names in ([*self.sizes, *pmfs], lists, [*self.sizes, *lists], []))
        for name, kind in self._kinds.items():
            options = spec_of(self._model).parameters[name].choices or (False, True) * (kind == "boolean")
            yield from (
                lambda step, o={name: option}: ({**growing(self.sizes)(step - 1)[0], **o}, 10) for option in options
            )

    def _grown(self, name: str, value: Any, step: int) -> Any:
        if isinstance(value, dict):
            return _uniform(min(value), max(value) + step)
        if isinstance(value, tuple):
            whole = all(type(number) is int for number in numbers_in(value))
            return (*value, *[value[k % len(value)] * (1 if whole else _FACTORS[k % 12]) for k in range(step)])
        return value + step

    def _suggested(self, failure: Open) -> tuple[dict[str, Any], int] | None:
        """The least sizes at which the open case seems possible, and the highest value of a cell in it."""
        case, pmfs = failure.case, [name for name, kind in self._kinds.items() if kind == "pmf"]
        scalars = {x.data[1]: x for test in case.since(None) for x in test.free if x.data[0] == "parameter"}
        tested = {x for test in failure.conditions for x in test.free}
        named = {
            n: x
            for n, x in scalars.items()
            if self._kinds.get(n) in ("number", "integer") and (x.sort == "int" or x in tested)
        }
        cells = [part for part in t.parts(*failure.conditions, inside=False) if is_cell(part)]
        asked: list[Term] = [*named.values(), *[end for name in pmfs for end in support(name)], *cells]
        total = t.add(*[term for term in asked if term.sort == "int"])
        best, low = case.sample([total, *asked], exactly=True) or case.sample([total, *asked]), -1
        while best and best[0] is not None and best[0] > low + 1:
            middle = (low + int(best[0])) // 2
            smaller = case.given(t.le(total, middle)).sample([total, *asked], exactly=True)
            best, low = (smaller, low) if smaller else (best, middle)
        if not best or None in best:
            return None
        found: dict[Term, Any] = {
            x: n.numerator if n and n.denominator == 1 else n or 0 for x, n in zip(asked, best[1:], strict=True)
        }
        values = {name: found[symbol] for name, symbol in named.items()}
        for name in pmfs:
            least, most = (found[end] for end in support(name))
            if tested & set(support(name)) or most > max(self.example[name]):
                values[name] = (
                    _uniform(least, most) if most - least < 8 else {least: Fraction(1, 3), most: Fraction(2, 3)}
                )
        return values, max([found[cell] for cell in cells], default=0)


def _uniform(least: int, most: int) -> dict[int, Any]:
    return dict.fromkeys(range(least, most + 1), Fraction(1, most - least + 1) if most > least else 1)
