"""The two kinds of model, which build chains from their declarations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, Self

from markov.errors import InputError, absent
from markov.explore.limits import Limits
from markov.language.clocks import Clock, add_clock
from markov.language.declaration import Declaration
from markov.language.expressions import Expr, Operand
from markov.language.schedules import Schedule
from markov.language.spec import ModelSpec
from markov.machine import require_ieee

if TYPE_CHECKING:
    from markov.api.chain import Chain
    from markov.simulation.replications import Simulation


class Model(Declaration):
    """What `CTMC` and `DTMC` share."""

    kind: ClassVar[str]

    def __init__(self, name: str = "model", about: str = "") -> None:
        self._spec = ModelSpec(getattr(type(self), "kind", "ctmc"), name, about)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _spec=replace(self._spec))
        return twin

    @property
    def name(self) -> str:
        """The name that results and messages give the model."""
        return self._spec.name

    @name.setter
    def name(self, name: str) -> None:
        self._spec.name = name

    @property
    def about(self) -> str:
        """A line that describes the model."""
        return self._spec.about

    @about.setter
    def about(self, about: str) -> None:
        self._spec.about = about

    def build(
        self,
        parameters: Mapping[str, object] | None = None,
        /,
        *,
        max_states: int | None = None,
        max_memory: int | str | None = None,
        **values: object,
    ) -> Chain:
        """Find the reachable states and the moves between them.

        Args:
            parameters: Values by name. Parameters that are left out keep their defaults.
            max_states: Stop beyond this many states.
            max_memory: Stop beyond this much memory, as bytes or as text such as "6GB".
            **values: Further values, by keyword.
        Returns:
            The chain.
        Raises:
            InputError: A value is not valid, or a rule goes wrong in a state that is reached.
            LimitError: The chain is too large.
        Example:
            >>> markov.load("mmck").build(capacity=10)
            <Chain mmck: CTMC, 11 states, 20 transitions>
        """
        from markov.api.chain import Chain
        from markov.explore.function_space import FunctionSpace
        from markov.explore.rule_space import explore
        from markov.ground.program import Program, with_results

        if parameters is not None and not isinstance(parameters, Mapping):
            raise InputError(f"give parameters by name, as in build(capacity=10), not as {parameters!r}.")
        require_ieee()
        bound, limits = self._spec.bind({**(parameters or {}), **values}), Limits.given(max_states, max_memory)
        if any(isinstance(value, Schedule) for value in bound.values()):
            from markov.api.scheduled_chain import ScheduledChain
            from markov.explore.scheduled_space import ScheduledSpace

            return ScheduledChain(ScheduledSpace(self._spec, bound, limits))
        if self._spec.function:
            return Chain(FunctionSpace(with_results(self._spec, bound), bound, limits))
        if not self._spec.variables:
            raise InputError(f"model {self.name!r} has no state; declare a variable, or a function with @model.moves.")
        program = Program(self._spec, bound, general=True)
        if program.general:
            from markov.api.regenerative_chain import RegenerativeChain
            from markov.regenerative.process import Process

            return RegenerativeChain(Process(program, limits))
        if self._spec.levels:
            from markov.api.infinite_chain import build

            return build(program, limits)
        return Chain(explore(program, limits))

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
        """Estimate the model's long-run results, without building its chain.

        Args:
            parameters: Values by name. Parameters that are left out keep their defaults.
            events: How many moves to make in all.
            seed: The same seed gives the same results.
            confidence: The level of the confidence intervals.
            measures: Further measures to estimate, by name.
            **values: Further values of parameters, by keyword.
        Returns:
            The results, each an `Estimate`.
        Raises:
            InputError: A value is not valid, or there is nothing to estimate.
        Example:
            >>> run = markov.load("mmck").simulate(capacity=1, servers=1, arrival_rate=1, service_rate=1, seed=1)
            >>> round(run["mean_jobs"], 1)
            0.5
        """
        from markov.simulation.replications import Simulation

        if not all(isinstance(given, Mapping | None) for given in (parameters, measures)):
            raise InputError("give parameters and measures by name, as in simulate(capacity=10, measures={...}).")
        if not self._spec.variables and not self._spec.function:
            raise InputError(f"model {self.name!r} has no state; declare a variable, or a function with @model.moves.")
        for name in ("time", "steps"):
            if name in values and name not in self._spec.parameters:
                raise InputError(f"a simulation takes no {name}=; give its length in firings of rules, as events=1e6.")
        return Simulation(
            self._spec, self._spec.bind({**(parameters or {}), **values}), measures or {}, events, seed, confidence
        )

    if not TYPE_CHECKING:  # or a type checker would accept any attribute

        def __getattr__(self, name: str) -> object:
            hint = ""
            if not name.startswith("_"):
                from markov.api.chain import Chain

                if hasattr(Chain, name) or name in ("states", "solve"):
                    verb = "stationary()" if name == "solve" else name + "(...)" * callable(getattr(Chain, name, None))
                    hint = f"; build the model's chain first, as in model.build().{verb}"
            return absent(self, name, hint)

    def _repr_html_(self) -> str:
        from markov.api.notebook import model_html

        return model_html(self._spec)

    def __repr__(self) -> str:
        rules = len(self._spec.rules) + 2 * len(self._spec.clocks)  # a clock brings two of its own
        return f"<{self.kind.upper()} {self.name}: {len(self._spec.variables)} variables, {rules} rules>"

    def __str__(self) -> str:
        from markov.api.declaration import model_text

        return model_text(self._spec)


class CTMC(Model):
    """A continuous-time model: its rules have rates."""

    kind = "ctmc"

    def rule(
        self,
        name: str,
        rate: Operand | None = None,
        when: Operand = True,
        then: object = None,
        *,
        after: object = None,
        prob: Operand | None = None,
    ) -> None:
        """Declare one way in which the state changes.

        Args:
            name: What messages and `throughput` call the rule. Rules may share a name, and then form a group.
            rate: How often it fires, per unit of time.
            when: The condition under which it can fire.
            then: An update, or a list of them. All read the old state.
            after: In place of a rate, a time that runs while `when` holds, or a clock at whose end the rule fires.
            prob: The probability that it fires at the end of that clock.
        Raises:
            InputError: It has both `rate` and `after`, or neither, or a part is of the wrong kind.
        Example:
            >>> model = markov.CTMC()
            >>> up = model.boolean("up", start=True)
            >>> model.rule("fail", rate=1, when=up, then=up.set(False))
            >>> model.rule("repair", after="erlang(2,1/9)", when=~up, then=up.set(True))
            >>> model.build().stationary(exact=True)[markov.probability(up)]
            Fraction(9, 10)
        """
        if after is None:
            if prob is not None or rate is None:
                raise InputError(
                    f"rule {name!r}: a CTMC's rules take rate= or after=. For probabilities per step, declare a DTMC."
                )
            try:
                self._spec.add_rule(name, rate, when, then)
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
            taken = sum(clock.name.rstrip("'") == name for clock in self._spec.clocks)
            try:
                after = add_clock(self, str(name) + "'" * taken, after, when, implicit=True)
            except InputError as error:
                raise InputError(f"rule {name!r}: {error}") from None
        self._spec.add_rule(name, 1 if prob is None else prob, when, then, after)

    def clock(
        self,
        name: str,
        time: object,
        *,
        when: Operand = True,
        copies: Operand | None = None,
        speed: Operand = 1,
        resume: bool = False,
    ) -> Clock:
        """Declare a time that starts anew each time it ends. Rules wait for it with `after=`.

        Args:
            name: The clock's name.
            time: Its law, from `markov.times`, as text such as "erlang(2,1)", or as a time parameter.
            when: The condition under which it runs.
            copies: How many of it run side by side, as on several servers.
            speed: How fast each runs.
            resume: Keep its progress while it is stopped.
        Returns:
            The clock.
        Raises:
            InputError: The name is taken, or the time is not valid.
        Example:
            >>> model = markov.CTMC()
            >>> jobs = model.integer("jobs", 0, 1)
            >>> model.rule("arrive", rate=1, when=jobs == 0, then=jobs.add(1))
            >>> service = model.clock("service", "erlang(2,1)", when=jobs > 0)
            >>> model.rule("leave", after=service, prob="1/2", then=jobs.add(-1))
            >>> model.rule("redo", after=service, prob="1/2")
            >>> model.build().stationary(exact=True)[markov.mean(jobs)]
            Fraction(2, 3)
        """
        return add_clock(self, name, time, when, copies, speed, resume=resume)


class DTMC(Model):
    """A discrete-time model: its rules have probabilities. They sum to 1 in each state, unless the rest may `stay`."""

    kind = "dtmc"

    def __init__(self, name: str = "model", about: str = "", *, stay: bool = False) -> None:
        super().__init__(name, about)
        self._spec.stay = stay

    def rule(
        self, name: str, prob: Operand | None = None, when: Operand = True, then: object = None, *, rate: None = None
    ) -> None:
        """Declare one outcome of a step.

        Args:
            name: What messages and `throughput` call the rule. Rules may share a name, and then form a group.
            prob: The probability of this outcome.
            when: The condition under which it can happen.
            then: An update, or a list of them. All read the old state.
            rate: Not for a DTMC; giving one is an error.
        Raises:
            InputError: It has no `prob`, or a part is of the wrong kind.
        Example:
            >>> model = markov.DTMC(stay=True)
            >>> up = model.boolean("up")
            >>> model.rule("flip", prob="1/4", then=up.set(~up))
            >>> model.build().transient(2, exact=True)[markov.probability(up)]
            Fraction(3, 8)
        """
        if rate is not None or prob is None:
            raise InputError(f"rule {name!r}: a DTMC's rules take prob=. For rates, declare a CTMC.")
        self._spec.add_rule(name, prob, when, then)


def _is_time(value: object) -> bool:
    from markov.times.parsing import as_time

    try:
        as_time(value)
    except InputError:
        return False
    return True


def spec_of(model: Model) -> ModelSpec:
    """All that a model declares, as data."""
    return model._spec


def model_of(spec: ModelSpec) -> CTMC | DTMC:
    """The model that declares this."""
    model = CTMC() if spec.kind == "ctmc" else DTMC()
    model._spec = spec
    return model


def inherit(model: Model, like: Model) -> None:
    """Give a model the parameters and invariants of another, in place of its own."""
    model._spec.parameters, model._spec.invariants = dict(like._spec.parameters), list(like._spec.invariants)
