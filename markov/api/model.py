"""The two kinds of model, which build chains from their declarations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NoReturn

from markov.errors import InputError
from markov.explore.limits import Limits
from markov.language.clocks import Clock
from markov.language.declaration import Declaration
from markov.language.expressions import Expr, Operand

if TYPE_CHECKING:
    from markov.api.chain import Chain
    from markov.simulation.replications import Simulation


class Model(Declaration):
    """What `CTMC` and `DTMC` share."""

    def build(
        self,
        parameters: Mapping[str, object] | None = None,
        /,
        *,
        max_states: int | None = None,
        max_memory: int | str | None = None,
        **values: object,
    ) -> Chain:
        """The chain of the reachable states. Give parameters by keyword or as a mapping; others keep their defaults."""
        from markov.api.chain import Chain
        from markov.explore.function_space import FunctionSpace
        from markov.explore.rule_space import explore
        from markov.ground.program import Program, with_results

        if parameters is not None and not isinstance(parameters, Mapping):
            raise InputError(f"give parameters by name, as in build(capacity=10), not as {parameters!r}.")
        bound, limits = self._bind({**(parameters or {}), **values}), Limits.given(max_states, max_memory)
        if self._function:
            return Chain(FunctionSpace(with_results(self, bound), bound, limits))
        if not self._variables:
            raise InputError(f"model {self.name!r} has no state; declare a variable, or a function with @model.moves.")
        if self._levels:
            from markov.api.infinite_chain import build

            return build(Program(self, bound), limits)
        return Chain(explore(Program(self, bound), limits))

    def simulate(
        self,
        parameters: Mapping[str, object] | None = None,
        /,
        *,
        events: int | float | str | None = None,
        seed: int | None = None,
        confidence: float = 0.95,
        measures: Mapping[str, Expr] | None = None,
        **values: object,
    ) -> Simulation:
        """Estimate the model's long-run results, and any further `measures`, without building its chain."""
        from markov.simulation.replications import Simulation

        if not all(isinstance(given, Mapping | None) for given in (parameters, measures)):
            raise InputError("give parameters and measures by name, as in simulate(capacity=10, measures={...}).")
        if not self._variables and not self._function:
            raise InputError(f"model {self.name!r} has no state; declare a variable, or a function with @model.moves.")
        for name in ("time", "steps"):
            if name in values and name not in self._parameters:
                raise InputError(f"a simulation takes no {name}=; give its length in firings of rules, as events=1e6.")
        return Simulation(self, self._bind({**(parameters or {}), **values}), measures or {}, events, seed, confidence)

    if not TYPE_CHECKING:  # or a type checker would accept any attribute

        def __getattr__(self, name: str) -> NoReturn:
            message = f"{type(self).__name__!r} object has no attribute {name!r}"
            if not name.startswith("_"):
                from markov.api.chain import Chain

                if hasattr(Chain, name) or name in ("states", "solve"):
                    verb = "stationary()" if name == "solve" else name + "(...)" * callable(getattr(Chain, name, None))
                    message += f"; build the model's chain first, as in model.build().{verb}"
            raise AttributeError(message)

    def _repr_html_(self) -> str:
        from markov.api.notebook import model_html

        return model_html(self)

    def __repr__(self) -> str:
        return f"<{self.kind.upper()} {self.name}: {len(self._variables)} variables, {len(self._rules)} rules>"

    def __str__(self) -> str:
        from markov.api.declaration import model_text

        return model_text(self)


class CTMC(Model):
    """A continuous-time model: its rules have rates."""

    kind = "ctmc"

    def rule(
        self,
        name: str,
        rate: Operand = None,
        when: Operand = True,
        then: object = None,
        *,
        after: object = None,
        prob: Operand = None,
    ) -> None:
        """Where `when` holds, make the updates `then` at this rate. Rules may share a name, and then form a group.

        In place of a rate, `after` is a time, which runs while `when` holds. Or it is a clock, at whose end the rule
        fires with the probability `prob` if `when` holds.
        """
        if after is None:
            if prob is not None or rate is None:
                raise InputError(
                    f"rule {name!r}: a CTMC's rules take rate= or after=. For probabilities per step, declare a DTMC."
                )
            try:
                self._add_rule(name, rate, when, then)
            except InputError:
                if _is_time(rate):
                    raise InputError(f"rule {name!r}: {rate} is a time, not a rate; give it as after=.") from None
                raise
            return
        if rate is not None:
            raise InputError(f"rule {name!r} has both rate= and after=; keep one.")
        if not isinstance(after, Clock):
            if prob is not None:
                raise InputError(f"rule {name!r}: outcomes of one time share a clock; declare it with .clock(...).")
            taken = sum(clock._name.rstrip("'") == name for clock in self._clocks)
            try:
                after = self.clock(str(name) + "'" * taken, after, when=when)
            except InputError as error:
                raise InputError(f"rule {name!r}: {error}") from None
            after._implicit = True
        if after._model is not self:
            raise InputError(f"rule {name!r} waits for {after}, a clock of another model; use this model's own.")
        after._add_rule(name, 1 if prob is None else prob, when, then)

    def clock(
        self,
        name: str,
        time: object,
        *,
        when: Operand = True,
        copies: Operand = None,
        speed: Operand = 1,
        resume: bool = False,
    ) -> Clock:
        """A phase-type time that runs while `when` holds, and starts anew each time it ends.

        `copies` of it run side by side, as on several servers, each at `speed`. Once stopped it forgets its progress,
        unless it is to `resume`.
        """
        return Clock(self, name, time, when, copies, speed, resume)


class DTMC(Model):
    """A discrete-time model: its rules have probabilities. They sum to 1 in each state, unless the rest may `stay`."""

    kind = "dtmc"

    def __init__(self, name: str = "model", about: str = "", *, stay: bool = False) -> None:
        super().__init__(name, about)
        self._stay = stay

    def rule(
        self, name: str, prob: Operand = None, when: Operand = True, then: object = None, *, rate: None = None
    ) -> None:
        """Where `when` holds, make the updates `then` with this probability. Rules may share a name."""
        if rate is not None or prob is None:
            raise InputError(f"rule {name!r}: a DTMC's rules take prob=. For rates, declare a CTMC.")
        self._add_rule(name, prob, when, then)


def _is_time(value: object) -> bool:
    from markov.times.laws import as_time

    try:
        as_time(value)
    except InputError:
        return False
    return True
