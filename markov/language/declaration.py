"""A model as declared: parameters, variables, rules and measures, with no values bound."""

from __future__ import annotations

import keyword
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar, cast, overload

from markov.errors import InputError
from markov.language.clocks import TimeParameter
from markov.language.delays import DelaySpec, Line, Names, checked, rule_names
from markov.language.expressions import Expr, Operand, as_condition, as_number, walk
from markov.language.measures import Quantity, as_quantity, seen
from markov.language.parameters import FunctionParameter, Parameter, Pmf, Table
from markov.language.ranges import Range
from markov.language.spec import EITHER, Family, Hint, ModelSpec, as_hint
from markov.language.variables import (
    LEVEL_TOP,
    Array,
    Cell,
    Domain,
    Entry,
    Grid,
    Rows,
    Sequence,
    Variable,
    as_domain,
)
from markov.results import NumberLike

Function = TypeVar("Function", bound=Callable[..., Any])
Size: TypeAlias = int | Expr
Records: TypeAlias = Iterable[Mapping[str, Operand]]


class Declaration:
    """The verbs that write a `ModelSpec`."""

    def __init__(self, spec: ModelSpec) -> None:
        self._spec = spec

    @property
    def parameters(self) -> dict[str, object]:
        """The default value of each parameter."""
        return {name: parameter.default for name, parameter in self._spec.parameters.items()}

    def __getitem__(self, name: str) -> Any:
        """A parameter, a variable or a distribution's quantity, for writing expressions about a loaded model."""
        return self._spec.handle(name)

    @overload
    def parameter(  # type: ignore[overload-overlap]  # text is one value
        self, name: str, default: NumberLike, about: str = ..., *, choices: Iterable[str] = ...
    ) -> Expr: ...
    @overload
    def parameter(self, name: str, default: Iterable[object], about: str = ...) -> Table: ...
    def parameter(self, name: str, default: object, about: str = "", *, choices: Iterable[str] = ()) -> Expr | Table:
        """Declare a value that can be set when the model is built.

        Args:
            name: What `build` and `-c` call it.
            default: Its value if none is given. This also sets its kind: a number, truth value, list or matrix.
            about: A line that describes it.
            choices: Names, of which the parameter is then one.
        Returns:
            An expression that stands for it, or a table for a list or matrix.
        Raises:
            InputError: The name is taken, or the default is not valid.
        Example:
            >>> model = markov.CTMC()
            >>> model.parameter("arrival_rate", "3/2") / model.parameter("rates", [1, 2])[0]
            arrival_rate / rates[0]
        """
        names = tuple(choices)
        if isinstance(default, Mapping):
            raise InputError(f"parameter {name!r} has a mapping as its default; declare a distribution with .pmf(...).")
        if isinstance(default, Iterable) and not isinstance(default, str):
            items = list(default)
            nested = any(isinstance(item, Iterable) and not isinstance(item, str) for item in items)
            return Table(self._add_parameter(Parameter(name, "matrix" if nested else "list", items, about)))
        kind = "choice" if names else "boolean" if isinstance(default, bool) else "number"
        parameter = self._add_parameter(Parameter(name, kind, default, about, names))
        return Expr("parameter", data=parameter, names=names or None)

    def pmf(self, name: str, default: Mapping[int, object] | str, about: str = "") -> Pmf:
        """Declare a parameter that is a distribution on whole numbers, such as a batch size.

        Args:
            name: What `build` and `-c` call it.
            default: {value: probability}, or text such as "1:1/2,2:1/2".
            about: A line that describes it.
        Returns:
            The distribution, whose `draw()` a rule can use.
        Raises:
            InputError: The name is taken, or the probabilities do not sum to 1.
        Example:
            >>> markov.CTMC().pmf("batch", {1: 0.5, 2: 0.5}).mean
            batch.mean
        """
        return Pmf(self._add_parameter(Parameter(name, "pmf", default, about)))

    def function(
        self, name: str, default: Callable[..., Operand] | Iterable[object], about: str = ""
    ) -> FunctionParameter:
        """A parameter that is a positive function of whole numbers, such as a speed that depends on the queue.

        Args:
            name: What `build` and the command line call it.
            default: A lambda that returns an expression, or the values at 0, 1, 2, ..., of which the last holds from
                there on. A function of two arguments may be a list of such rows.
            about: A description, for `markov show`.
        Returns:
            The function, to call in rules and formulas. It is an error to read a value that is not above 0.
        Raises:
            InputError: The name is taken, or the default reads the state.
        Example:
            >>> m = markov.CTMC("queue")
            >>> n, speed = m.integer("n", 0, 2), m.function("speed", lambda k: k)
            >>> m.rule("arrive", rate=1, when=n < 2, then=n.add(1))
            >>> m.rule("serve", rate=speed(n), when=n > 0, then=n.add(-1))
            >>> m.build(speed=[0, 1, 3]).stationary(exact=True).marginal(n)
            {0: Fraction(3, 7), 1: Fraction(3, 7), 2: Fraction(1, 7)}
        """
        return FunctionParameter(self._add_parameter(Parameter(name, "function", default, about)))

    def time(self, name: str, default: object, about: str = "") -> TimeParameter:
        """Declare a parameter that is the law of a time. Rules wait for it with `after=`.

        Args:
            name: What `build` and `-c` call it.
            default: A law from `markov.times`, or text such as "erlang(2,1)".
            about: A line that describes it.
        Returns:
            The time.
        Raises:
            InputError: The name is taken, or the default is no law.
        Example:
            >>> markov.CTMC().time("service", "det(2)").mean
            service.mean
        """
        return TimeParameter(self._add_parameter(Parameter(name, "time", default, about)))

    def level(self, name: str, low: Operand = 0, *, start: Operand | None = None) -> Cell:
        """Declare a whole number with no upper limit, such as the length of a queue.

        Args:
            name: The variable's name.
            low: Its least value.
            start: Its first value. The default is `low`.
        Returns:
            The variable.
        Raises:
            InputError: The name is taken.
        Example:
            >>> markov.CTMC().level("jobs").add(1)
            jobs += 1
        """
        return self._scalar(name, Domain(as_number(low), as_number(LEVEL_TOP), unbounded=True), start)

    def integer(self, name: str, low: Operand, high: Operand, *, start: Operand | None = None) -> Cell:
        """Declare a whole number in a range. A move that leaves the range is an error.

        Args:
            name: The variable's name.
            low: Its least value.
            high: Its greatest value.
            start: Its first value. The default is `low`.
        Returns:
            The variable.
        Raises:
            InputError: The name is taken, or the range depends on the state.
        Example:
            >>> markov.CTMC().integer("jobs", 0, 10) < 10
            jobs < 10
        """
        if high is None or (isinstance(high, float) and high == math.inf):
            raise InputError(
                f"the integer {name!r} needs a finite upper end; for none, declare it as .level({name!r})."
            )
        return self._scalar(name, Domain(as_number(low), as_number(high)), start)

    def boolean(self, name: str, *, start: Operand = False) -> Cell:
        """Declare a variable that is true or false.

        Args:
            name: The variable's name.
            start: Its first value.
        Returns:
            The variable.
        Raises:
            InputError: The name is taken.
        Example:
            >>> ~markov.CTMC().boolean("up", start=True)
            ~up
        """
        return self._scalar(name, as_domain(bool, name), start)

    def named(self, name: str, values: Iterable[str], *, start: Operand | None = None) -> Cell:
        """Declare a variable that holds one of several names.

        Args:
            name: The variable's name.
            values: The names, such as "idle" and "busy".
            start: Its first value. The default is the first name.
        Returns:
            The variable.
        Raises:
            InputError: The name is taken, or a value is not text.
        Example:
            >>> markov.CTMC().named("server", ["idle", "busy"]).set("busy")
            server = 'busy'
        """
        domain = as_domain(values if isinstance(values, str) else list(values), repr(name))
        if not domain.names:
            raise InputError(f"the values of {name!r} must be names in quotes; for numbers use .integer(...).")
        return self._scalar(name, domain, start)

    @overload
    def array(self, name: str, length: tuple[Size, Size], values: object, *, start: Any = None) -> Grid: ...
    @overload
    def array(self, name: str, length: Size, values: object, *, start: Any = None) -> Array: ...
    def array(self, name: str, length: Size | tuple[Size, Size], values: object, *, start: Any = None) -> Array | Grid:
        """Declare a fixed number of cells with the same range.

        Args:
            name: The variable's name.
            length: The number of cells, or (rows, columns).
            values: (low, high), bool, or a list of names. With (low, None) the cells have no upper limit.
            start: One value for all, a list, or {position: value}. Cells that are left out start at their lowest value.
        Returns:
            The array.
        Raises:
            InputError: The name is taken, or the size depends on the state.
        Example:
            >>> markov.CTMC().array("at", 3, (0, 5))[0].add(1)
            at[0] += 1
        """
        domain = as_domain(values, repr(name))
        if not isinstance(length, tuple | list):
            variable = Variable(name, "array", {"": domain}, as_number(length), _cell_starts(start, domain))
            return Array(self._add_variable(variable))
        if len(length) != 2:
            raise InputError(f"the length of {name!r} must be a number or (rows, columns), not {length!r}.")
        if isinstance(start, Mapping) and all(isinstance(key, tuple) and len(key) == 2 for key in start):
            start = {i: {j: value for (row, j), value in start.items() if row == i} for i, _ in start}
        starts = _by_position(start, lambda row: _cell_starts(row, domain))
        variable = Variable(name, "arrays", {"": domain}, as_number(length[1]), starts, as_number(length[0]))
        return Grid(self._add_variable(variable))

    def sequence(self, name: str, /, max_length: Operand, *, start: Records = (), **fields: object) -> Sequence:
        """Declare records in order: a queue, a stack or a list of jobs.

        Args:
            name: The variable's name.
            max_length: The most records that it can hold.
            start: The records at the start, each as {field: value}.
            **fields: The values of each field: (low, high), bool, or a list of names.
        Returns:
            The sequence.
        Raises:
            InputError: The name is taken, or there is no field.
        Example:
            >>> markov.CTMC().sequence("queue", 5, size=(1, 3)).append(size=2)
            queue.append(size=2)
        """
        variable = _sequence(name, max_length, fields)
        return Sequence(self._add_variable(replace(variable, start=_records(start, variable))))

    def sequences(
        self,
        name: str,
        count: Size,
        /,
        max_length: Size,
        *,
        start: Mapping[int, Records] | list[Records] | None = None,
        **fields: object,
    ) -> Rows[Sequence]:
        """Several sequences with the same fields, such as the queues of a network. `q[i]` is one of them.

        Args:
            name: What states call them.
            count: How many there are.
            max_length: The most records that each holds.
            start: A list of records for each, or {position: list of records}. Those left out start empty.
            fields: The values of each field: (low, high), bool or a list of names.
        Returns:
            A range of sequences, which a rule may run over with `.index()`.
        Raises:
            InputError: The name is taken, or a field or a start makes no sense.
        Example:
            >>> m = markov.CTMC("cycle")
            >>> q = m.sequences("q", 2, max_length=2, kind=(0, 1), start={0: [{"kind": 0}, {"kind": 1}]})
            >>> i = q.index()
            >>> m.rule("serve", rate=1, when=q[i].length > 0, then=[q[i].pop(0), q[1 - i].append(q[i].first)])
            >>> len(m.build())
            6
        """
        one = _sequence(name, max_length, fields)
        starts = _by_position({} if start is None else start, lambda records: _records(records, one))
        variable = replace(one, shape="sequences", start=starts, rows=as_number(count))
        return Rows(self._add_variable(variable), Sequence)

    def constraint(self, condition: Operand) -> None:
        """Disable every move into a state that breaks a condition.

        Args:
            condition: What must hold after a move.
        Raises:
            InputError: It is not a condition.
        Example:
            >>> model = markov.CTMC()
            >>> jobs = model.integer("jobs", 0, 100)
            >>> model.rule("arrive", rate=1, then=jobs.add(1))
            >>> model.constraint(jobs <= 2)
            >>> len(model.build())
            3
        """
        self._spec.constraints.append(as_condition(condition, "the constraint"))

    def invariant(self, condition: Operand, message: str = "") -> None:
        """Make it an error to reach a state that breaks a condition, or to give parameters that do.

        Args:
            condition: What must always hold.
            message: What the error then says.
        Example:
            >>> model = markov.CTMC()
            >>> model.invariant(model.parameter("servers", 2) >= 1, "there must be a server")
        """
        self._spec.invariants.append((as_number(condition), message))

    def lyapunov(self, function: Hint) -> None:
        """Offer a function that proves an unbounded chain stable, where none is found by itself.

        Args:
            function: An expression that grows with every level and drifts down in all but finitely many states. Its
                scale does not matter. A list gives parts instead, of which the search may use any multiples.
        Raises:
            InputError: It is not an expression. One that fails its check is refused when the chain is solved.
        Example:
            >>> m = markov.CTMC()
            >>> n = m.level("n")
            >>> m.rule("arrive", rate=3, then=n.add(1))
            >>> m.rule("serve", rate=n, then=n.add(-1))
            >>> m.lyapunov(n)
            >>> print(m.build().stationary().lyapunov)
            2*(n)
        """
        self._spec.lyapunov = as_hint(function)

    def measure(self, name: str, value: Expr | Callable[[int], Expr], *, per: Range[Any] | None = None) -> None:
        """Name a result.

        Args:
            name: What results call it.
            value: A `mean`, `probability` or `throughput`, or arithmetic on them. With `per`, a function of a position.
            per: An array, list parameter or span. There is then a result `name[k]` for each of its positions k.
        Raises:
            InputError: The name is taken.
        Example:
            >>> model = markov.CTMC()
            >>> up = model.boolean("up")
            >>> model.rule("flip", rate=1, then=up.set(~up))
            >>> model.measure("availability", markov.probability(up))
            >>> model.build().stationary(exact=True).results()
            {'availability': Fraction(1, 2)}
        """
        self._claim_result(name)
        if per is not None:
            self._add_family(name, True, value, per)
        elif callable(value):
            raise InputError(
                f"measure {name!r} is a bare function; wrap it in mean(...) or probability(...), or add per= if it "
                "takes a position."
            )
        else:
            self._spec.measures[name] = as_number(value)

    def distribution(
        self, name: str, quantity: Quantity, *, per: Range[Any] | None = None, seen_by: Names | None = None
    ) -> None:
        """Name a quantity whose distribution is a result.

        Args:
            name: What results call it.
            quantity: An expression, or a function of the state.
            per: As for `measure`.
            seen_by: One or more rule names. It is then the distribution that those rules find as they fire.
        Raises:
            InputError: The name is taken.
        Example:
            >>> model = markov.CTMC()
            >>> side = model.integer("side", 0, 1)
            >>> model.rule("flip", rate=1 + side, then=side.set(1 - side))
            >>> model.distribution("sides", side)
            >>> model.build().stationary(exact=True).distributions()
            {'sides': {0: Fraction(2, 3), 1: Fraction(1, 3)}}
        """
        self._claim_result(name)
        if per is None:
            self._spec.distributions[name] = seen(as_quantity(quantity), seen_by)
        elif seen_by is None or not callable(quantity):
            self._add_family(name, False, quantity, per)
        else:
            self._add_family(name, False, lambda k: seen(as_quantity(cast("Quantity", quantity(k))), seen_by), per)

    def delay(
        self,
        name: str,
        line: Line | Callable[[int], Line],
        *,
        servers: Operand | Callable[[int], Operand] | None = None,
        order: str | Expr = "fcfs",
        until: str | int | Expr | Callable[[Entry], Operand] | None = None,
        start: int | Expr | Callable[[Entry], Operand] | None = None,
        ends: Names = (),
        abandons: Names = (),
        among: str = "served",
        per: Range[Any] | None = None,
    ) -> None:
        """Name the time from a customer's joining a line to its leaving, whose law `pi.delay(name)` then gives.

        Args:
            name: What results call it.
            line: A count of like customers, an array or list of such counts, a sequence, or several sequences.
            servers: The most that are in service: an expression, or a function of the line's position.
            order: Who starts next: "fcfs", "lcfs", "ros", "lcfs_preemptive" or "ps", or a parameter that holds one.
            until: Ends it sooner: "service" at the first start of service, k on next joining line k, or in a sequence
                a condition on the entry.
            start: Whom to follow: k for all who join line k, or in a sequence a condition on the new entry.
            ends: The rules that end a service, where rules of several names lower one count.
            abandons: The rules that take any waiting customer, each with the same chance.
            among: Whose delay it is: those "served", those who "abandoned", or "all" up to either end.
            per: An array, list parameter or span. `line` is then a function of the position k, and gives `name[k]`.
        Raises:
            InputError: The arguments do not fit together, or the name is taken.
        Example:
            >>> m = markov.CTMC("shop")
            >>> n = m.integer("n", 0, 5)
            >>> m.rule("arrive", rate=1, when=n < 5, then=n.add(1))
            >>> m.rule("leave", rate=2, when=n > 0, then=n.add(-1))
            >>> m.delay("wait", n, servers=1, until="service")
        """
        if not isinstance(name, str) or not name or "[" in name:
            raise InputError(f"a delay starts with a name in quotes and with no [ in it, not with {name!r}.")
        if name in self._spec.delays:
            raise InputError(f"model {self._spec.name!r} has two delays called {name!r}; give one another name.")
        rules = rule_names(ends, "ends="), rule_names(abandons, "abandons=")
        self._spec.delays[name] = checked(DelaySpec(name, line, servers, order, until, start, *rules, among, per))

    def label(self, name: str, condition: Quantity) -> None:
        """Name a set of states, for use in properties.

        Args:
            name: What properties call it, in quotes.
            condition: An expression, or a function of the state.
        Raises:
            InputError: The name is taken.
        Example:
            >>> model = markov.CTMC()
            >>> up = model.boolean("up", start=True)
            >>> model.rule("fail", rate=4, then=up.set(False))
            >>> model.label("down", ~up)
            >>> model.build().check('P=? [ F "down" ]', exact=True)
            1
        """
        if name in ("init", "deadlock", *self._spec.labels):
            raise InputError(f"model {self._spec.name!r} already has a label {name!r}; pick another name.")
        self._spec.labels[name] = as_condition(
            as_quantity(condition) if callable(condition) else condition, f"label {name!r}"
        )

    def moves(self, start: Hashable) -> Callable[[Function], Function]:
        """Decorate a Python function that takes the place of variables and rules.

        The function gets a state, and the parameters if it takes a second argument. It yields (rule name, rate, next
        state). States are any hashable values.

        Args:
            start: The first state, or a function from the parameters to it.
        Returns:
            The decorator.
        Raises:
            InputError: The model already has variables or rules.
        Example:
            >>> model = markov.CTMC()
            >>> @model.moves(start=0)
            ... def ring(state):
            ...     yield "step", 1, (state + 1) % 3
            >>> len(model.build())
            3
        """
        if self._spec.variables or self._spec.rules or self._spec.function:
            raise InputError(EITHER)

        def register(function: Function) -> Function:
            self._spec.function = (function, start)
            return function

        return register

    def _add_family(self, name: str, is_measure: bool, member: Any, per: object) -> None:
        if any(other.startswith(f"{name}[") for other in (*self._spec.measures, *self._spec.distributions)):
            raise InputError(f"model {self._spec.name!r} already has a result {name}[...]; pick another name.")
        if not callable(member) or not isinstance(per, Range) or isinstance(per, Sequence):
            raise InputError(
                f"{name!r}: per= takes an array, a list parameter or a span, and a function of the position, as in "
                'measure("jobs", lambda k: mean(at[k]), per=at).'
            )
        self._spec.families[name] = Family(is_measure, member, per)

    def _scalar(self, name: str, domain: Domain, start: Operand | None) -> Cell:
        first = None if start is None else domain.admit(start)
        variable = self._add_variable(Variable(name, "scalar", {"": domain}, as_number(1), first))
        return Cell(variable, "", as_number(0), present=True)

    def _add_parameter(self, parameter: Parameter) -> Parameter:
        self._claim(parameter.name)
        if isinstance(parameter.default, Expr):
            raise InputError(
                f"the default of {parameter.name!r} is an expression; use that expression directly instead."
            )
        parameter = self._spec.parameters[parameter.name] = replace(
            parameter, default=parameter.convert(parameter.default)
        )
        return parameter

    def _add_variable(self, variable: Variable) -> Variable:
        self._claim(variable.name)
        if self._spec.function:
            raise InputError(EITHER)
        bounds = [bound for domain in variable.fields.values() for bound in (domain.low, domain.high)]
        rows = [] if variable.rows is None else [variable.rows]
        if any(expr.op in ("load", "length") for expr in walk(variable.size, *bounds, *rows)):
            raise InputError(f"the size and range of {variable.name!r} depend on the state; use a constraint for that.")
        self._spec.variables[variable.name] = variable
        return variable

    def _claim(self, name: str) -> None:
        if not isinstance(name, str) or not name:
            raise InputError(f"a parameter or variable starts with its name in quotes, not with {name!r}.")
        if name in self._spec.parameters or name in self._spec.variables:
            raise InputError(f"model {self._spec.name!r} declares {name!r} twice; give one of them another name.")

    def _claim_result(self, name: str) -> None:
        if not isinstance(name, str):
            raise InputError(f"a result starts with its name in quotes, not with {name!r}.")
        taken = [*self._spec.measures, *self._spec.distributions, *self._spec.families]
        if name in taken or name.partition("[")[0] in self._spec.families:
            raise InputError(
                f"model {self._spec.name!r} has two results called {name!r}; give one of them another name."
            )


def declared(model: ModelSpec | Declaration) -> ModelSpec:
    """The spec of a model, or the spec itself."""
    return model if isinstance(model, ModelSpec) else model._spec


def _by_position(start: Any, convert: Callable[[Any], Any]) -> Any:
    """Convert each item of a list or of {position: item}, or else the one item that stands for all."""
    if isinstance(start, Mapping):
        return {position: convert(item) for position, item in start.items()}
    return tuple(map(convert, start)) if isinstance(start, list | tuple) else convert(start)


def _cell_starts(start: Any, domain: Domain) -> Any:
    return start if start is None or isinstance(start, Table) else _by_position(start, domain.admit)


def _sequence(name: str, max_length: Operand, fields: Mapping[str, object]) -> Variable:
    if not fields:
        raise InputError(f"sequence {name!r} has no fields; add one, such as size=(1, 3), or use an integer.")
    domains = {field: as_domain(values, f"{name}.{field}") for field, values in fields.items()}
    for field, domain in domains.items():
        if hasattr(Entry, field) or field.startswith("_") or keyword.iskeyword(field):
            raise InputError(f"{field!r} cannot name a field of {name!r}, since entries use it; pick another name.")
        if domain.unbounded:
            raise InputError(f"the field {name}.{field} has no upper end; give it one.")
    return Variable(name, "sequence", domains, as_number(max_length))


def _records(start: Any, variable: Variable) -> tuple[Mapping[str, Expr], ...]:
    records = list(start) if isinstance(start, Iterable) else [start]
    if not all(isinstance(record, Mapping) for record in records):
        raise InputError(f"a sequence starts as a list of {{field: value}}, but {variable.name!r} got {start!r}.")
    return tuple(Sequence(variable).append(**record).values for record in records)
