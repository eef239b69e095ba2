"""A finite Markov chain, and the questions that can be put to it."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, overload

import numpy as np
from scipy import sparse

from markov.analysis.distribution import StateLike
from markov.analysis.stationary import Stationary, stationary
from markov.api.starts import start_in
from markov.errors import InputError, absent
from markov.explore.matrix_space import MatrixSpace
from markov.explore.rates import Row
from markov.explore.row_sums import Reading
from markov.explore.space import Move, Space, States
from markov.language.expressions import Expr
from markov.language.measures import Quantity
from markov.language.spec import Hint
from markov.machine import require_ieee
from markov.results import Bounded, Number, NumberLike, Rational
from markov.solve.classes import period

if TYPE_CHECKING:
    import networkx
    from numpy.typing import NDArray

    from markov.analysis.lumping import Lumpability
    from markov.analysis.passage import FirstPassage, Start
    from markov.analysis.paths import Paths
    from markov.analysis.transient import Transient
    from markov.explore.quotient_space import QuotientSpace
    from markov.solve.solvers.base import Solver

Answer: TypeAlias = bool | Number | tuple[Number, Number]
StateSet: TypeAlias = "Quantity | StateLike | Iterable[StateLike]"


class Chain:
    """Get one from `model.build()`, `Chain.from_matrix` or `Chain.from_networkx`.

    `kind` is "ctmc" or "dtmc". `len(chain)` is the number of states.
    """

    def __init__(self, space: Space) -> None:
        if not isinstance(space, Space):
            raise InputError(
                "make a chain with Chain.from_matrix(matrix), Chain.from_networkx(graph) or model.build()."
            )
        self._space = space
        self.kind = space.kind
        self.states = States(space)
        self.parameters = dict(space.values)

    @classmethod
    def from_matrix(
        cls, matrix: Any, kind: str | None = None, *, states: Iterable[Hashable] | None = None, normalise: bool = False
    ) -> Chain:
        """A chain from a matrix that has a row for each source state.

        Args:
            matrix: A SciPy, NumPy or SymPy matrix, a labelled data frame, or nested lists.
            kind: "ctmc" or "dtmc". A generator and a stochastic matrix are told apart without it. Bare rates need it.
            states: A label for each row. The default is its position.
            normalise: Scale each row to sum to 1, or take a rounded generator's diagonal from its other rates. A
                warning says what was changed.
        Returns:
            The chain, with the entries read as exact numbers.
        Raises:
            InputError: The matrix is not square, or a row is neither rates nor probabilities.
        Example:
            >>> weather = markov.Chain.from_matrix([[0.9, 0.1], [0.5, 0.5]], states=["sun", "rain"])
            >>> weather.stationary(exact=True).of("sun")
            Fraction(5, 6)
        """
        return cls(MatrixSpace.from_matrix(matrix, kind, states, normalise=normalise))

    @classmethod
    def from_networkx(
        cls, graph: networkx.Graph, kind: str | None = None, *, weight: str = "weight", normalise: bool = False
    ) -> Chain:
        """A chain from a graph whose edges carry rates or probabilities. An undirected edge goes both ways.

        Args:
            graph: A NetworkX graph. Its nodes become the states.
            kind: "ctmc" or "dtmc". The default is the graph's own attribute `kind`.
            weight: The edge attribute that holds the rate or probability.
            normalise: Scale the weights out of each state of a DTMC to sum to 1, with a warning.
        Returns:
            The chain.
        Raises:
            InputError: The kind is not known, or an edge has no weight.
        Example:
            >>> import networkx
            >>> graph = networkx.DiGraph([("up", "down", {"weight": 1}), ("down", "up", {"weight": 9})])
            >>> markov.Chain.from_networkx(graph, "ctmc").stationary(exact=True).of("up")
            Fraction(9, 10)
        """
        kind = kind or graph.graph.get("kind")
        if kind is None:
            raise InputError('say whether the weights are rates or probabilities, with kind="ctmc" or kind="dtmc".')
        numbers = {node: number for number, node in enumerate(graph)}
        entries = []
        for source, target, value in graph.to_directed(as_view=True).edges(data=weight):
            if value is None:
                raise InputError(f"the edge from {source!r} to {target!r} has no {weight!r}; add it, or set weight=.")
            entries.append((numbers[source], numbers[target], value))
        reading = Reading(normalise=normalise, listed=True)
        return cls(MatrixSpace.from_entries(len(numbers), entries, kind, numbers, reading=reading))

    def __len__(self) -> int:
        return len(self._space)

    @property
    def transitions(self) -> int:
        """The number of edges between different states."""
        return int(self._space.graph.nnz)

    def generator(self) -> sparse.csr_array:
        """The generator Q of a CTMC, with rows and columns in the order of `states`.

        Returns:
            A SciPy CSR array, whose rows sum to 0.
        Raises:
            InputError: The chain is a DTMC.
        Example:
            >>> markov.load("mmck").build(capacity=1, servers=1, arrival_rate=2).generator().toarray().tolist()
            [[-2.0, 2.0], [1.0, -1.0]]
        """
        if self.kind != "ctmc":
            raise InputError("a DTMC has no generator; use transition_matrix().")
        rates = self._space.transitions.rates
        return (rates - sparse.diags_array(rates.sum(axis=1))).tocsr()

    def transition_matrix(self) -> sparse.csr_array:
        """The one-step matrix P of a DTMC, with rows and columns in the order of `states`.

        Returns:
            A SciPy CSR array, whose rows sum to 1.
        Raises:
            InputError: The chain is a CTMC.
        Example:
            >>> markov.Chain.from_matrix([["1/4", "3/4"], [1, 0]]).transition_matrix().toarray().tolist()
            [[0.25, 0.75], [1.0, 0.0]]
        """
        if self.kind != "dtmc":
            raise InputError("a CTMC has no one-step transition matrix; use generator().")
        return (self._space.transitions.rates + sparse.diags_array(self._space.stays())).tocsr()

    def to_networkx(self) -> networkx.DiGraph:
        """The chain as a directed graph on its states.

        Returns:
            A NetworkX DiGraph. Each edge has a `weight`, which is exact if the chain is symbolic, and else a float.
        Example:
            >>> list(markov.Chain.from_matrix([[0, 1], [1, 0]]).to_networkx().edges(data="weight"))
            [(0, 1, 1.0), (1, 0, 1.0)]
        """
        import networkx

        graph, states = networkx.DiGraph(kind=self.kind), list(self.states)
        graph.add_nodes_from(states)
        if self._space.symbolic:
            edges = [(i, j, rate) for i, row in enumerate(self._space.rows) for j, rate in row.items()]
        else:
            matrix = (self._space.transitions.rates + sparse.diags_array(self._space.stays())).tocoo()
            edges = list(zip(matrix.row.tolist(), matrix.col.tolist(), matrix.data.tolist(), strict=True))
        graph.add_weighted_edges_from((states[i], states[j], rate) for i, j, rate in edges)
        return graph

    def export(self, path: str | os.PathLike[str], *, square: bool = False) -> list[Path]:
        """Write the chain to a file.

        Args:
            path: The file. Its ending names the format.
            square: Write a .csv or .tsv file as a square table, and not as a list of edges.
        Returns:
            The files that were written. Some formats put the states in a second file.
        Raises:
            InputError: The ending names no format, or the file cannot be written.
        Example:
            >>> [file.name for file in markov.load("mmck").build().export("queue.mtx")]
            ['queue.mtx', 'queue.mtx.states.csv']
        """
        from markov.formats.export import export_chain

        return export_chain(self._space, Path(path), square)

    def moves(self, source: StateLike, target: StateLike = None) -> list[Move]:
        """Each firing of a rule out of a state.

        Args:
            source: The state to leave.
            target: Keep only the firings that lead to this state.
        Returns:
            The moves, each with its rule, its exact rate and its target.
        Raises:
            InputError: The chain has no such state.
        Example:
            >>> [(move.rule, move.rate) for move in markov.load("mmck").build(arrival_rate=3).moves({"jobs": 0})]
            [('accept', 3)]
        """
        moves = self._space.moves(self._space.number(source))
        if target is None:
            return moves
        wanted = self._space.state(self._space.number(target))
        return [move for move in moves if move.target == wanted]

    def classes(self, *, closed: bool = False) -> list[NDArray[np.intp]]:
        """The communicating classes: the largest sets of states that can all reach each other.

        Args:
            closed: Keep only the classes that cannot be left.
        Returns:
            For each class, an array of positions in `states`.
        Example:
            >>> [members.tolist() for members in markov.Chain.from_matrix([[0.5, 0.5], [0, 1]]).classes(closed=True)]
            [[1]]
        """
        labels = self._space.classes.labels
        members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
        return (
            [members[label] for label in self._space.classes.closed] if closed else sorted(members, key=lambda m: m[0])
        )

    def period(self, state: StateLike = None) -> int:
        """The period of a class of states.

        Args:
            state: A member of the class. The default is the only closed class.
        Returns:
            The period. It is 1 in a CTMC, and 0 for a state on no cycle.
        Raises:
            InputError: No state is given, and there are several closed classes.
        Example:
            >>> markov.Chain.from_matrix([[0, 1], [1, 0]]).period()
            2
        """
        classes = self._space.classes
        if state is None and len(classes.closed) > 1:
            raise InputError(
                f"the chain has {len(classes.closed)} closed classes; give the state whose period you want."
            )
        label = classes.closed[0] if state is None else classes.labels[self._space.number(state)]
        members = np.flatnonzero(classes.labels == label)
        return (
            1
            if self.kind == "ctmc"
            else period(self._space.graph, members, bool(self._space.can_stay()[members].any()))
        )

    @overload
    def stationary(
        self,
        *,
        exact: Literal[False] = ...,
        tol: float = ...,
        solver: str | Solver | None = ...,
        initial: Start = ...,
        lyapunov: Hint | None = ...,
    ) -> Stationary[Bounded]: ...
    @overload
    def stationary(
        self,
        *,
        exact: Literal[True],
        tol: float = ...,
        solver: str | Solver | None = ...,
        initial: Start = ...,
        lyapunov: Hint | None = ...,
    ) -> Stationary[Rational]: ...
    @overload
    def stationary(
        self,
        *,
        exact: bool,
        tol: float = ...,
        solver: str | Solver | None = ...,
        initial: Start = ...,
        lyapunov: Hint | None = ...,
    ) -> Stationary: ...
    def stationary(
        self,
        *,
        exact: bool = False,
        tol: float = 1e-9,
        solver: str | Solver | None = None,
        initial: Start = None,
        lyapunov: Hint | None = None,
    ) -> Stationary:
        """The long-run share of time in each state.

        Args:
            exact: Compute in fractions. A chain with symbolic rates always does.
            tol: The largest error to accept, summed over all states.
            solver: A name or an object from `markov.solvers`. By default one is chosen for you.
            initial: A state or {state: probability}. It matters only if there are several closed classes.
            lyapunov: For an unbounded chain, as in `Model.lyapunov`. A finite chain needs none.
        Returns:
            The distribution, from which measures are read by name.
        Raises:
            ToleranceError: No answer could be proved to within `tol`.
        Example:
            >>> pi = markov.load("mmck").build(capacity=2, servers=1, arrival_rate=1, service_rate=2).stationary()
            >>> round(pi["mean_jobs"], 6), pi["mean_jobs"].error_bound < 1e-9
            (0.571429, True)
        """
        return stationary(self._space, self._initial(initial), exact, tol, solver)

    def stationary_by_class(
        self, *, exact: bool = False, tol: float = 1e-9, solver: str | Solver | None = None
    ) -> list[Stationary]:
        """The long-run distribution inside each closed class.

        Args:
            exact: Compute in fractions.
            tol: The largest error to accept, summed over all states.
            solver: As for `stationary`.
        Returns:
            One distribution for each class, in the order of `classes(closed=True)`.
        Raises:
            ToleranceError: No answer could be proved to within `tol`.
        Example:
            >>> [pi.probabilities for pi in markov.Chain.from_matrix([[1, 0], [0, 1]]).stationary_by_class(exact=True)]
            [[1, 0], [0, 1]]
        """
        return [
            stationary(self._space, {int(members[0]): 1}, exact, tol, solver) for members in self.classes(closed=True)
        ]

    @overload
    def transient(  # type: ignore[overload-overlap]  # text is one time
        self, time: NumberLike, *, exact: Literal[False] = ..., initial: Start = ..., tol: float = ...
    ) -> Transient[Bounded]: ...
    @overload
    def transient(self, time: NumberLike, *, exact: bool, initial: Start = ..., tol: float = ...) -> Transient: ...  # type: ignore[overload-overlap]
    @overload
    def transient(
        self, time: Iterable[NumberLike], *, exact: Literal[False] = ..., initial: Start = ..., tol: float = ...
    ) -> list[Transient[Bounded]]: ...
    @overload
    def transient(
        self, time: Iterable[NumberLike], *, exact: bool, initial: Start = ..., tol: float = ...
    ) -> list[Transient]: ...
    def transient(
        self, time: NumberLike | Iterable[NumberLike], *, initial: Start = None, exact: bool = False, tol: float = 1e-9
    ) -> object:
        """The distribution at a time, or after a number of steps.

        Args:
            time: One time, or several, which are then served in one pass.
            initial: A state or {state: probability}. The default is the chain's own start.
            exact: Compute in fractions. Only a DTMC can.
            tol: The largest error to accept, summed over all states.
        Returns:
            The distribution, or a list of them for several times.
        Raises:
            InputError: A time is negative, or the chain has no start.
            ToleranceError: No answer could be proved to within `tol`.
        Example:
            >>> machine = markov.Chain.from_matrix([[-1, 1], [0, 0]], states=["up", "down"])
            >>> round(machine.transient(1, initial="up").of("up"), 6)
            0.367879
        """
        from markov.analysis.transient import transients

        return transients(self._paths(exact, tol), self._start(initial), time)

    @overload
    def first_passage(
        self, target: StateSet, *, exact: Literal[False] = ..., avoid: StateSet = ..., tol: float = ...
    ) -> FirstPassage[Bounded]: ...
    @overload
    def first_passage(
        self, target: StateSet, *, exact: bool, avoid: StateSet = ..., tol: float = ...
    ) -> FirstPassage: ...
    def first_passage(
        self, target: StateSet, *, avoid: StateSet = None, exact: bool = False, tol: float = 1e-9
    ) -> FirstPassage:
        """The time at which the chain is first in a set of states.

        Args:
            target: A condition, a function of the state, one state, or a list of states.
            avoid: Another such set. The time is infinite on a path that enters it before the target.
            exact: Compute in fractions.
            tol: The largest relative error to accept in each answer.
        Returns:
            The law of that time, which gives its probability, moments and tail.
        Raises:
            InputError: A set names a state that the chain lacks.
        Example:
            >>> model = markov.load("mmck")
            >>> queue = model.build(capacity=2, servers=1, arrival_rate=1, service_rate=2)
            >>> queue.first_passage(model["jobs"] == 2, exact=True).mean()
            4
        """
        from markov.analysis.passage import FirstPassage

        return FirstPassage(self._paths(exact, tol), target, avoid, self._start)

    def absorption_probabilities(
        self, *, initial: Start = None, exact: bool = False, tol: float = 1e-9
    ) -> list[Number]:
        """The probability of ending up in each closed class.

        Args:
            initial: A state or {state: probability}. The default is the chain's own start.
            exact: Compute in fractions.
            tol: The largest error to accept.
        Returns:
            The probabilities, in the order of `classes(closed=True)`.
        Raises:
            InputError: The chain has no start.
            ToleranceError: No answer could be proved to within `tol`.
        Example:
            >>> bet = markov.Chain.from_matrix([[1, 0, 0], [0.6, 0, 0.4], [0, 0, 1]])
            >>> bet.absorption_probabilities(initial=1, exact=True)
            [Fraction(3, 5), Fraction(2, 5)]
        """
        from markov.analysis.passage import absorption

        return absorption(self._paths(exact, tol), self._start(initial))

    def total_reward(
        self,
        *rewards: Quantity,
        time: NumberLike | None = None,
        until: StateSet = None,
        initial: Start = None,
        exact: bool = False,
        tol: float = 1e-9,
    ) -> Number:
        """The mean reward earned up to a time or until a set of states is reached, whichever comes first.

        Args:
            *rewards: What is earned. A quantity of the state counts per unit of time or per step, and a `throughput`
                at each firing.
            time: When to stop. With neither this nor `until`, rewards are earned for ever.
            until: A set of states, given as for `first_passage`.
            initial: A state or {state: probability}. The default is the chain's own start.
            exact: Compute in fractions.
            tol: The largest relative error to accept.
        Returns:
            The mean of the total, which may be infinite.
        Raises:
            ToleranceError: No answer could be proved to within `tol`.
        Example:
            >>> model = markov.load("mmck")
            >>> queue = model.build(capacity=2, servers=1, arrival_rate=1, service_rate=2)
            >>> queue.total_reward(model["jobs"], until=model["jobs"] == 2, exact=True)
            1
        """
        from markov.analysis.rewards import total_reward

        total: Number = total_reward(self._paths(exact, tol), rewards, self._start(initial), time, until)
        return total

    def check(
        self,
        question: str,
        constants: Mapping[str, object] | None = None,
        *,
        initial: Start = None,
        exact: bool = False,
        tol: float = 1e-9,
    ) -> Answer:
        """The value of one property, written as in PRISM.

        Args:
            question: The property, such as 'P=? [ F<=10 "full" ]'.
            constants: Values for the constants that it leaves open.
            initial: A state or {state: probability}. The default is the chain's own start.
            exact: Compute in fractions.
            tol: The largest relative error to accept.
        Returns:
            A truth value or a number. With several initial states whose numbers differ, the least and the greatest.
        Raises:
            InputError: The property cannot be read.
            ToleranceError: No answer could be proved to within `tol`.
        Example:
            >>> queue = markov.load("mmck").build(capacity=2, servers=1, arrival_rate=1, service_rate=2)
            >>> queue.check("S=? [ jobs = 0 ]", exact=True)
            Fraction(4, 7)
        """
        answers = self.check_all(question, constants, initial=initial, exact=exact, tol=tol)
        if len(answers) > 1:
            raise InputError(f"there are {len(answers)} properties here; ask one, or use check_all(...).")
        return next(iter(answers.values()))

    def check_all(
        self,
        questions: str | os.PathLike[str],
        constants: Mapping[str, object] | None = None,
        *,
        only: str | Iterable[str] = (),
        initial: Start = None,
        exact: bool = False,
        tol: float = 1e-9,
    ) -> dict[str, Answer]:
        """The values of several PRISM properties.

        Args:
            questions: A text of properties, or a file of them.
            constants: Values for the constants that they leave open.
            only: The names of the properties to answer. The default is all.
            initial: A state or {state: probability}. The default is the chain's own start.
            exact: Compute in fractions.
            tol: The largest relative error to accept.
        Returns:
            Each answer by its property's name, or by its text if it has no name.
        Raises:
            InputError: A property cannot be read.
            ToleranceError: No answer could be proved to within `tol`.
        Example:
            >>> markov.load("mmck").build().check_all('"empties": P>=1 [ F jobs = 0 ]')
            {'empties': True}
        """
        from markov.formats.prism.properties import property_source, read_properties
        from markov.logic.choice import checker_for

        chosen = read_properties([property_source(questions)], self._space, constants or {}, only)
        checker = checker_for(self._space, None if initial is None else self._initial(initial), exact=exact, tol=tol)
        return {question.name: checker.answer(question) for question in chosen}

    if not TYPE_CHECKING:  # or a type checker would accept any attribute

        def __getattr__(self, name: str) -> object:
            hints = {
                "simulate": "; simulation needs no chain, so call model.simulate()",
                "delay": "; a delay is read from the long run, so call chain.stationary().delay(name)",
            }
            return absent(self, name, hints.get(name, ""))

    def _repr_html_(self) -> str:
        from markov.api.notebook import chain_html

        return chain_html(self)

    def __repr__(self) -> str:
        name = f" {self._space.spec.name}" if self._space.spec else ""
        return f"<Chain{name}: {self.kind.upper()}, {len(self):,} states, {self.transitions:,} transitions>"

    def _initial(self, initial: Any) -> Row | None:
        """A start as {position: probability}."""
        require_ieee()
        return self._space.initial if initial is None else start_in(self._space, initial)

    def truncated(self, level: int) -> Chain:
        """Cut a chain with unbounded levels down to a finite one.

        Args:
            level: The highest level to keep. A move that would go above it changes nothing.
        Returns:
            The finite chain. Its results are bounded for that chain, and not for the unbounded one.
        Raises:
            InputError: The chain is finite already.
        Example:
            >>> len(markov.load("mmc").build().truncated(20))
            21
        """
        raise InputError("this chain is finite already, so there is nothing to truncate.")

    def sensitivities(
        self,
        measure: str | Expr,
        parameters: str | Expr | Iterable[str | Expr] | None = None,
        *,
        exact: bool = False,
        tol: float = 1e-6,
    ) -> dict[str, Number]:
        """How fast a long-run measure changes with each rate parameter.

        Args:
            measure: A measure's name, or an expression of `mean`, `probability` and `throughput`.
            parameters: The names of the parameters. The default is every one that sets a rate.
            exact: Compute in fractions.
            tol: The largest relative error to accept.
        Returns:
            The derivative for each parameter.
        Raises:
            InputError: A named parameter changes the set of states.
            ToleranceError: No answer could be proved to within `tol`.
        Example:
            >>> queue = markov.load("mmck").build(capacity=1, servers=1, arrival_rate=1, service_rate=2)
            >>> queue.sensitivities("mean_jobs", ["arrival_rate"], exact=True)
            {'arrival_rate': Fraction(2, 9)}
        """
        from markov.analysis.sensitivity import sensitivities

        return sensitivities(self._space, measure, parameters, exact, tol)

    def lump(self, *keep: Quantity, snap: float = 0) -> LumpedChain:
        """The smallest chain of blocks of states that gives the same results.

        Args:
            *keep: The measures and quantities to keep. The default is all that the model declares.
            snap: First move each rate to the simplest fraction within this relative distance.
        Returns:
            The chain of the blocks.
        Raises:
            InputError: The model has no such name.
        Example:
            >>> star = markov.Chain.from_matrix([[0, 0.5, 0.5], [1, 0, 0], [1, 0, 0]])
            >>> star.lump(lambda state: state == 0).blocks.tolist()
            [0, 1, 1]
        """
        from markov.analysis.lumping import lump

        return LumpedChain(lump(self._space, keep, snap))

    def lumpable(self, partition: Quantity | Iterable[object], *, snap: float = 0) -> Lumpability:
        """Whether given blocks of states form a Markov chain.

        Args:
            partition: Lists of states, an expression or function of the state, or an array with a label for each state.
            snap: As for `lump`.
        Returns:
            An answer that is true or false, and that names two states which differ if it is false.
        Raises:
            InputError: The lists are no partition of the states.
        Example:
            >>> bool(markov.Chain.from_matrix([[0, 0.5, 0.5], [1, 0, 0], [1, 0, 0]]).lumpable([[0], [1, 2]]))
            True
        """
        from markov.analysis.lumping import lumpable

        return lumpable(self._space, partition, snap)

    def _start(self, initial: Any) -> Row:
        if (start := self._initial(initial)) is None:
            raise InputError("this chain has no start of its own; give initial=, a state or {state: probability}.")
        return start

    def _paths(self, exact: bool, tol: float) -> Paths:
        from markov.analysis.paths import Paths

        require_ieee()
        return Paths(self._space, exact=exact, tol=tol)


class LumpedChain(Chain):
    """Each state stands for a block, and shows as its first member. `blocks` gives the block of each original state."""

    def __init__(self, space: QuotientSpace) -> None:
        super().__init__(space)
        self.blocks = space.blocks
        self.blocks.flags.writeable = False

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, lumped from {len(self.blocks):,} states>"


def space_of(chain: Chain) -> Space:
    """The states and moves behind a chain."""
    return chain._space
