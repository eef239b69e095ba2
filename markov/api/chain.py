"""A finite Markov chain, and the questions that can be put to it."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, SupportsFloat, overload

import numpy as np
from scipy import sparse

from markov.analysis.distribution import Distribution, ExactDistribution, space_under
from markov.analysis.stationary import Stationary, stationary
from markov.arithmetic.values import exact_pmf
from markov.errors import InputError, absent
from markov.explore.matrix_space import MatrixSpace
from markov.explore.rates import Row
from markov.explore.space import Move, Space, States
from markov.solve.classes import period

if TYPE_CHECKING:
    from markov.analysis.lumping import Lumpability
    from markov.analysis.passage import FirstPassage
    from markov.analysis.paths import Paths
    from markov.analysis.transient import Transient
    from markov.explore.quotient_space import QuotientSpace
    from markov.solve.solvers.base import Solver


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
    def from_matrix(cls, matrix: Any, kind: str | None = None, *, states: Iterable[Hashable] | None = None) -> Chain:
        """From a SciPy, NumPy or SymPy matrix, a labelled data frame or nested lists, a row for each source.

        A generator and a stochastic matrix are told apart without `kind`. A matrix of rates needs `kind="ctmc"`.
        """
        return cls(MatrixSpace.from_matrix(matrix, kind, states))

    @classmethod
    def from_networkx(cls, graph: Any, kind: str | None = None, *, weight: str = "weight") -> Chain:
        """From a graph whose edges carry rates or probabilities. An undirected edge goes both ways."""
        kind = kind or graph.graph.get("kind")
        if kind is None:
            raise InputError('say whether the weights are rates or probabilities, with kind="ctmc" or kind="dtmc".')
        numbers = {node: number for number, node in enumerate(graph)}
        entries = []
        for source, target, value in graph.to_directed(as_view=True).edges(data=weight):
            if value is None:
                raise InputError(f"the edge from {source!r} to {target!r} has no {weight!r}; add it, or set weight=.")
            entries.append((numbers[source], numbers[target], value))
        return cls(MatrixSpace.from_entries(len(numbers), entries, kind, numbers))

    def __len__(self) -> int:
        return len(self._space)

    @property
    def transitions(self) -> int:
        """The number of edges between different states."""
        return int(self._space.graph.nnz)

    def generator(self) -> Any:
        """Q of a CTMC, as a SciPy CSR array."""
        if self.kind != "ctmc":
            raise InputError("a DTMC has no generator; use transition_matrix().")
        rates = self._space.transitions.rates
        return (rates - sparse.diags_array(rates.sum(axis=1))).tocsr()

    def transition_matrix(self) -> Any:
        """P of a DTMC, as a SciPy CSR array."""
        if self.kind != "dtmc":
            raise InputError("a CTMC has no one-step transition matrix; use generator().")
        return (self._space.transitions.rates + sparse.diags_array(self._space.stays())).tocsr()

    def to_networkx(self) -> Any:
        """A DiGraph on the states. Each edge has an exact `weight` if the chain is symbolic, and else a float."""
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
        """Write the chain in the format that the file's ending names, and return the files written.

        A .csv or .tsv file is an edge list, unless `square`.
        """
        from markov.formats.export import export_chain

        return export_chain(self._space, Path(path), square)

    def moves(self, source: Any, target: Any = None) -> list[Move]:
        """Each firing of a rule out of a state, with its exact rate; with `target`, those that make that one edge."""
        moves = self._space.moves(self._space.number(source))
        if target is None:
            return moves
        wanted = self._space.state(self._space.number(target))
        return [move for move in moves if move.target == wanted]

    def classes(self, *, closed: bool = False) -> list[Any]:
        """The communicating classes, or only the closed ones, each as an array of positions in `states`."""
        labels = self._space.classes.labels
        members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
        return (
            [members[label] for label in self._space.classes.closed] if closed else sorted(members, key=lambda m: m[0])
        )

    def period(self, state: Any = None) -> int:
        """The period of a state's class, by default the only closed one. It is 1 in a CTMC, and 0 with no cycle."""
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

    def stationary(
        self, *, exact: bool = False, tol: float = 1e-9, solver: str | Solver | None = None, initial: Any = None
    ) -> Stationary:
        """The long-run share of time in each state, to within `tol` in the L1 norm, or a ToleranceError.

        With `exact`, or with symbolic rates, every number is exact. `initial` is a state or {state: probability}, and
        matters only if there are several closed classes; a model's own start is the default.
        """
        return stationary(self._space, self._initial(initial), exact, tol, solver)

    def stationary_by_class(
        self, *, exact: bool = False, tol: float = 1e-9, solver: str | Solver | None = None
    ) -> list[Stationary]:
        """One distribution for each closed class, in the order of `classes(closed=True)`."""
        return [
            stationary(self._space, {int(members[0]): 1}, exact, tol, solver) for members in self.classes(closed=True)
        ]

    @overload
    def transient(
        self, time: str | SupportsFloat, *, initial: Any = ..., exact: bool = ..., tol: float = ...
    ) -> Transient: ...

    @overload
    def transient(
        self, time: Iterable[Any], *, initial: Any = ..., exact: bool = ..., tol: float = ...
    ) -> list[Transient]: ...

    def transient(self, time: Any, *, initial: Any = None, exact: bool = False, tol: float = 1e-9) -> Any:
        """The distribution at a time or step, to within `tol` in the L1 norm. Several times give a list."""
        from markov.analysis.transient import transients

        return transients(self._paths(exact, tol), self._start(initial), time)

    def first_passage(self, target: Any, *, avoid: Any = None, exact: bool = False, tol: float = 1e-9) -> FirstPassage:
        """The time at which the chain is first in `target`. It is infinite for a path that enters `avoid` before.

        Each set is a condition, a function of the state, one state, or a list of states.
        """
        from markov.analysis.passage import FirstPassage

        return FirstPassage(self._paths(exact, tol), target, avoid, self._start)

    def absorption_probabilities(self, *, initial: Any = None, exact: bool = False, tol: float = 1e-9) -> list[Any]:
        """The probability of ending up in each closed class, in the order of `classes(closed=True)`."""
        from markov.analysis.passage import absorption

        return absorption(self._paths(exact, tol), self._start(initial))

    def total_reward(
        self,
        *rewards: Any,
        time: Any = None,
        until: Any = None,
        initial: Any = None,
        exact: bool = False,
        tol: float = 1e-9,
    ) -> Any:
        """The mean reward up to a time, or until a set of states is reached, whichever comes first; or for ever.

        A quantity of the state is earned per unit of time or per step, and a `throughput` at each firing.
        """
        from markov.analysis.rewards import total_reward

        return total_reward(self._paths(exact, tol), rewards, self._start(initial), time, until)

    def check(
        self,
        question: str,
        constants: Mapping[str, object] | None = None,
        *,
        initial: Any = None,
        exact: bool = False,
        tol: float = 1e-9,
    ) -> Any:
        """The value of one PRISM property, such as 'P=? [ F<=10 "full" ]': a truth value, or a bounded or exact number.

        If the model has several initial states and their numbers differ, it is the pair (least, greatest).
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
        initial: Any = None,
        exact: bool = False,
        tol: float = 1e-9,
    ) -> dict[str, Any]:
        """The PRISM properties of a text or a file, or `only` some, by name. One with no name goes by its text."""
        from markov.formats.prism.properties import property_source, read_properties
        from markov.logic.checking import Checker

        chosen = read_properties([property_source(questions)], self._space, constants or {}, only)
        checker = Checker(self._space, None if initial is None else self._initial(initial), exact=exact, tol=tol)
        return {question.name: checker.answer(question) for question in chosen}

    if not TYPE_CHECKING:  # or a type checker would accept any attribute

        def __getattr__(self, name: str) -> object:
            return absent(self, name, "; simulation needs no chain, so call model.simulate()" * (name == "simulate"))

    def _repr_html_(self) -> str:
        from markov.api.notebook import chain_html

        return chain_html(self)

    def __repr__(self) -> str:
        name = f" {self._space.spec.name}" if self._space.spec else ""
        return f"<Chain{name}: {self.kind.upper()}, {len(self):,} states, {self.transitions:,} transitions>"

    def _initial(self, initial: Any) -> Row | None:
        """A start as {position: probability}."""
        if initial is None:
            return self._space.initial
        if isinstance(initial, ExactDistribution):
            shares = zip(States(space_under(initial)), initial.probabilities, strict=True)
            initial = {state: share for state, share in shares if share != 0}
        elif isinstance(initial, Distribution):
            raise InputError(
                "this distribution has an error of its own, which the new bound would leave out; compute it with "
                "exact=True, or take its floats as exact with initial=dict(zip(chain.states, pi.probabilities))."
            )
        if not isinstance(initial, Mapping) or self._space.is_named_state(initial):
            return {self._space.number(initial): 1}
        return exact_pmf(
            {self._space.number(state): mass for state, mass in initial.items()}, "the initial distribution"
        )

    def sensitivities(
        self, measure: Any, parameters: Any = None, *, exact: bool = False, tol: float = 1e-6
    ) -> dict[str, Any]:
        """The derivative of a long-run measure with respect to each rate parameter, or to those that are named."""
        from markov.analysis.sensitivity import sensitivities

        return sensitivities(self._space, measure, parameters, exact, tol)

    def lump(self, *keep: Any, snap: float = 0) -> LumpedChain:
        """The smallest chain of blocks of states that keeps these measures and quantities; by default, the model's.

        Rates are compared exactly. `snap` first moves each to the simplest fraction within that relative distance.
        """
        from markov.analysis.lumping import lump

        return LumpedChain(lump(self._space, keep, snap))

    def lumpable(self, partition: Any, *, snap: float = 0) -> Lumpability:
        """Whether blocks of states form a Markov chain, with a witness if they do not.

        Give lists of states, an expression or function of the state, or a NumPy array with a label for each state.
        """
        from markov.analysis.lumping import lumpable

        return lumpable(self._space, partition, snap)

    def _start(self, initial: Any) -> Row:
        if (start := self._initial(initial)) is None:
            raise InputError("this chain has no start of its own; give initial=, a state or {state: probability}.")
        return start

    def _paths(self, exact: bool, tol: float) -> Paths:
        from markov.analysis.paths import Paths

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
