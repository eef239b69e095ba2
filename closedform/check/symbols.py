"""Turns every rate and every pmf entry into a symbol, leaves the sizes as they are, and says what that covers."""

from __future__ import annotations

import random
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any

from closedform.check.algebra import MOST_WORK, Functions, Reals
from closedform.check.arbitrary import Arbitrary
from closedform.check.assumptions import mentioned, open_conditions, solved
from closedform.check.case import Case, Values, entries_of, substituted, symbols_in
from closedform.check.points import declared, points_near, simple_points
from closedform.check.verdict import parameters_text
from closedform.check.watching import Probe, Watch, is_remainder, tested_by
from markov import Expr, InputError, LimitError
from markov.extend import Exact, Tabulated, is_symbolic, spec_of, with_parameters


class General:
    """The most general values with which a model has the same states as `base`.

    `given` may hold the user's own symbols, whose numbers in `base` are `own`. `admit` raises InputError if a check
    cannot work with a case's values. `probes` call the check's Python functions.
    """

    def __init__(
        self,
        base: Case,
        given: Values,
        fixed: Collection[str],
        admit: Callable[[Case], None],
        probes: Iterable[Probe] = (),
        own: Mapping[Any, Exact] | None = None,
    ) -> None:
        self._base, self._given, self._own = base, given, dict(own or {})
        self.typical = dict(self._own)  # the number that each symbol has in `base`
        self._names: dict[Any, Exact] = {}
        self._laws: dict[str, list[list[Any]]] = {}  # the free entries of whatever sums to 1
        self._symbolic: dict[str, Any] = {}
        self._labels = set(map(str, self._own))
        for name, value in given.items():
            if name in fixed or symbols_in(value):
                continue
            if spec_of(base.model).parameters[name].kind == "function":
                symbolic = Tabulated(Arbitrary(partial(self._value_of, name)), name)
            elif type(value) not in (int, Fraction, dict, tuple) or not symbols_in(symbolic := self._symbolised(name)):
                continue
            if self._works({**base.values, **self._symbolic, name: symbolic}, admit):
                self._symbolic[name] = symbolic
        self._tested: set[str] = set()
        self._is_watched = False
        for probe in [*probes, *[self._moves] * bool(spec_of(base.model).function)]:
            self._keep_tested(probe)
        self._keep_zeros()

    @cached_property
    def values(self) -> dict[str, Any]:
        """With some symbols solved for, if equations tie them."""
        values = {**self._given, **self._symbolic}
        numbers = [value for value in reversed(values.values()) if not isinstance(value, Tabulated)]
        order = [x for value in numbers for x in sorted(symbols_in(value), key=str, reverse=True)]
        order.sort(key=self._own.__contains__)
        solution, self._divisors = solved(self._case(values, 0), order, self.typical)
        return dict(substituted(values, solution)) if solution else values

    @property
    def free(self) -> list[str]:
        return [name for name, value in self._given.items() if name in self._symbolic or symbols_in(value)]

    @property
    def conditions(self) -> list[Expr]:
        return open_conditions(self._case({**self._given, **self._symbolic}, 0))

    def case(self, most_work: int = MOST_WORK) -> Case:
        """The symbolic chain. A number whose being a symbol would add states, such as a zero rate, is kept."""
        case = self._case(self.values, most_work)
        if not self._is_alike(case):
            candidates, self._symbolic = self._symbolic, {}
            for name, value in candidates.items():
                if self._is_alike(self._case({**self._base.values, **self._symbolic, name: value}, most_work)):
                    self._symbolic[name] = value
            del self.values
            case = self._case(self.values, most_work)
        return case

    def points(self) -> Iterator[dict[Any, Exact]]:
        """Values for the symbols, the simple ones first. Some may be values that the model rejects."""
        generator = random.Random(0)
        for point in simple_points(sorted(symbols_in(self.values), key=str), generator):
            for entries in (entries for name in self._symbolic for entries in self._laws.get(name, ())):
                weights = [generator.randint(1, 4) for _ in range(len(entries) + 1)]
                point.update({entry: Fraction(w, sum(weights)) for entry, w in zip(entries, weights, strict=False)})
            if self._keeps_signs(point):
                yield point
        yield from self.near()

    def near(self) -> Iterator[dict[Any, Exact]]:
        """Values for the symbols that are close to those in `base`."""
        typical = {symbol: self.typical[symbol] for symbol in sorted(symbols_in(self.values), key=str)}
        return filter(self._keeps_signs, points_near(typical, random.Random(0)))

    def scope(self) -> str:
        """The values that a symbolic result is about."""
        free = []
        for name in self.free:
            value = self.values[name]
            if name not in self._symbolic:
                free.append(parameters_text({name: self._given[name]}))
            elif isinstance(value, dict):
                free.append(f"{name} on {{{', '.join(map(str, value))}}}")
            else:
                sums = " and sums of 1" if self._laws.get(name) else ""
                free.append(f"{name} (zeros{sums} kept)" if isinstance(value, tuple) else name)
        kept = parameters_text({name: value for name, value in self.values.items() if name not in self.free})
        return f"for every {', '.join(free)}" + (f", with {kept}" if kept else "")

    def assumptions(self) -> str:
        """All that a symbolic result takes for granted, as sentences."""
        parts = []
        for name, value in self._symbolic.items():
            if isinstance(value, Tabulated):
                parts.append(f"{name} is a positive function")
                continue
            signs = {number < 0 for _, number in entries_of(name, self._base.values[name])}
            if not isinstance(value, dict | tuple):
                parts.append(f"{name} {'<' if True in signs else '>'} 0")
            else:
                parts.append(f"the entries of {name} {'keep their signs' if True in signs else 'are positive'}")
        for symbol in self._own:
            parts += [f"{symbol} is {'' if holds else 'not '}{kind}" for kind, holds in declared(symbol).items()]
        if self._is_watched:  # which takes 1 - p for a probability, and so not for 0
            entries = [entry for name, value in self._given.items() for _, entry in entries_of(name, value)]
            parts += [f"{entry} > 0" for entry in entries if is_remainder(entry)]
        parts += [*map(str, self.conditions), *(f"{divisor} != 0" for divisor in self._divisors)]
        text = f"It assumes that {''.join(f'{part}, ' for part in dict.fromkeys(parts))}every move has a positive rate"
        text += " and no divisor is 0."
        if self._tested:
            text += f" A Python function does more than arithmetic with {', '.join(sorted(self._tested))}, so only the"
            text += f" given value{' is' if len(self._tested) == 1 else 's are'} covered."
        return text

    def _keep_tested(self, probe: Probe) -> None:
        if not self.free:
            return
        tested = tested_by(probe, self._base.values, {**self._given, **self._symbolic}, self.free)
        for name in sorted(tested):
            if name not in self._symbolic:
                raise InputError(
                    f"a Python function tests {name}, or does more than arithmetic with it, so it needs a number for "
                    "it; give one, or write the function as an expression."
                )
            del self._symbolic[name]
        self._tested, self._is_watched = self._tested | tested, True

    def _keep_zeros(self) -> None:
        """The symbol for a 0 is positive. If the conditions forbid that, a result in it would be about no values."""
        zeros = [name for name in self._symbolic if self._base.values[name] == 0]
        if not zeros or not (zeros := sorted(mentioned(self.conditions).intersection(zeros))):
            return
        for point in self.near():
            with suppress(InputError):
                values = spec_of(self._base.model).bind(substituted(self.values, point))
                Case(self._base.model, values, "exact").check_values()
                if all(values[name] for name in zeros):
                    return
        for name in zeros:
            del self._symbolic[name]
        del self.values

    def _moves(self, watch: Watch) -> None:
        function = spec_of(self._base.model).function
        assert function
        if callable(start := function[1]):
            watch.compare(with_parameters(start, {})(SimpleNamespace(**watch.values)))
        moves = with_parameters(function[0], watch.values)
        for state in self._base.chain.states:
            watch.compare([(name, target) for name, _, target in moves(state) or ()])

    def _keeps_signs(self, point: Mapping[Any, Exact]) -> bool:
        """What was solved for may have turned negative, or have a pole here."""
        for name, value in self._symbolic.items():
            for (_, before), (_, now) in zip(entries_of(name, value), entries_of(name, self.values[name]), strict=True):
                if now != before and not (before.subs(self.typical) * _sympy(now).subs(point)).is_nonnegative:
                    return False
        return True

    def _case(self, values: Values, most_work: int) -> Case:
        field = Functions(len(symbols_in(values)), self._names, most_work)
        field.typical = self.typical
        return Case(self._base.model, values, "symbolic", field, len(self._base.chain), self._base.within)

    def _is_alike(self, case: Case) -> bool:
        try:
            return len(case.chain) == len(self._base.chain)
        except (InputError, LimitError):
            return False

    def _works(self, values: Values, admit: Callable[[Case], None]) -> bool:
        case = self._case(values, 0)
        try:
            case.check_values()
            admit(case)
            if spec_of(case.model).function:
                return [substituted(row, self.typical) for row in case.rows] == self._base.rows
        except (InputError, LimitError, TypeError):
            return False
        return True

    def _symbol(self, label: str, like: Exact) -> Any:
        """A symbol that stands for nothing else."""
        import sympy

        while label in self._labels:
            label += "'"
        symbol = sympy.Symbol(label, negative=True) if like < 0 else sympy.Symbol(label, positive=True)
        self.typical[symbol] = like
        self._labels.add(label)
        return symbol

    def _value_of(self, name: str, arguments: tuple[int, ...]) -> Any:
        like = 1
        with suppress(InputError):
            like = Reals().lift(self._base.constant(self._base.model[name](*arguments)))
        return self._symbol(f"{name}({', '.join(map(str, arguments))})", like)

    def _symbolised(self, name: str) -> Any:
        import sympy

        value, laws = self._given[name], self._laws.setdefault(name, [])

        def symbol(place: tuple[int, ...], like: Exact) -> Any:
            label = "_".join(map(str, (name, *place)))
            if place and (label in self._given or label in self._labels):
                label = f"{name}[{', '.join(map(str, place))}]"
            return self._symbol(label, like)

        def entries(place: tuple[int, ...], numbers: dict[int, Exact]) -> dict[int, Exact]:
            result = {k: symbol((*place, k), number) if number else 0 for k, number in numbers.items()}
            if sum(numbers.values()) == 1 and min(numbers.values()) >= 0:
                *others, last = (k for k in result if numbers[k])
                laws.append([result[k] for k in others])
                self._names[result[last]] = 1 - sum(laws[-1])
                result[last] = self._names[result[last]]
            return result

        def row(place: tuple[int, ...], numbers: tuple[Any, ...]) -> tuple[Any, ...]:
            if isinstance(numbers[0], tuple):
                return tuple(row((*place, i), inner) for i, inner in enumerate(numbers))
            return tuple(entries(place, dict(enumerate(numbers))).values())

        if isinstance(value, dict):
            pmf = entries((), value)
            self._names[sympy.Symbol(f"mean({name})", positive=True)] = sum(k * mass for k, mass in pmf.items())
            return pmf
        return row((), value) if isinstance(value, tuple) else symbol((), value)


def _sympy(value: Exact) -> Any:
    import sympy

    return value if is_symbolic(value) else sympy.Rational(value)
