"""JANI's properties as the trees of PRISM's, which are then checked and answered as those are."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from markov.errors import InputError
from markov.formats.jani.document import Document, Json
from markov.formats.jani.expressions import Scope, Trees
from markov.formats.prism.source import Node
from markov.language.expressions import Expr

_FILTERS = {"∀": "forall", "∃": "exists", "values": "state"}
_STATE_SETS = {"initial": "init", "deadlock": "deadlock"}
_ACCUMULATIONS = ("steps", "time", "exit")


class PropertyTrees:
    """`reward` gives what an expression earns when it is accumulated in some ways, or None if it is a condition."""

    def __init__(
        self, document: Document, trees: Trees, kind: str, reward: Callable[[Node, list[str]], list[Expr] | None]
    ) -> None:
        self._document, self._trees, self._kind, self._earned = document, trees, kind, reward

    def read(self, name: str, given: Json, scope: Scope) -> Node:
        """One that cannot be read keeps its place, as a node that holds the error."""
        at = self._document.mark(f"property {name!r}")
        try:
            body = self._trees.field(given, "expression", replace(scope, at=at, other=self._operator))
        except InputError as error:
            body = Node("refused", [], at, error)
        return Node("property", [body, at], at, name)

    def _operator(self, given: Json, scope: Scope) -> Node | None:
        op, at, part = given["op"], scope.at, self._trees.field
        if op in _STATE_SETS:
            return Node("quoted", [], at, _STATE_SETS[op])
        if op == "filter":
            how, values = self._document.get(given, "fun", str, at), part(given, "values", scope)
            states = part(given, "states", scope)
            if how == "values" and (states.op, states.value) == ("quoted", "init"):
                return values
            return Node("filter", [values, states], at, _FILTERS.get(how, how))
        if op in ("Pmin", "Pmax"):  # a chain has no choices, so the two are one
            return Node("operator", [part(given, "exp", scope)], at, ("P", None, None))
        if op in ("∀", "∃"):
            return Node("quantifier", [part(given, "exp", scope)], at, "A" if op == "∀" else "E")
        if op in ("U", "W", "R", "F", "G"):
            keys = ("exp",) if op in "FG" else ("left", "right")
            path = Node("path", [part(given, key, scope) for key in keys], at, (op, self._bound(given, scope)))
            limits = [self._reward_bound(each, scope) for each in self._document.objects(given, "reward-bounds", at)]
            return Node("earning", [path], at, limits) if limits else path
        if op in ("Smin", "Smax"):
            return self._long_run(given, scope)
        return self._expectation(given, scope) if op in ("Emin", "Emax") else None

    def _bound(self, given: Json, scope: Scope) -> list[Node] | None:
        document, at = self._document, scope.at
        document.allow(given, "op exp left right step-bounds time-bounds reward-bounds", at)
        if (key := self._clock(given, "bounds", at)) is None:
            return None
        interval = document.get(given, key, dict, at)
        ends = {end: self._trees.field(interval, end, scope) for end in ("lower", "upper") if end in interval}
        strict = [end for end in ends if document.get(interval, f"{end}-exclusive", bool, at, False)]
        if len(ends) < 2:
            signs = {"lower": ">", "upper": "<"}
            return next(([Node("ORDER", [], at, signs[e] + "=" * (not strict)), t] for e, t in ends.items()), None)
        if strict and self._kind == "ctmc":
            raise document.lacks(at, "an interval of time with two ends, one of them exclusive, is")
        for end in strict:
            ends[end] = Node("+", [ends[end], self._trees.of(1 if end == "lower" else -1, scope)], at)
        return list(ends.values())

    def _reward_bound(self, given: Json, scope: Scope) -> tuple[object, ...]:
        """The reward, then its lower and upper end, each with whether it is excluded."""
        document, at, part = self._document, scope.at, self._trees.field
        document.allow(given, "exp accumulate bounds", at)
        ways, inner = self._accumulation(given, at), part(given, "exp", scope)
        if not ways or ("time" in ways and self._kind == "ctmc"):
            raise document.lacks(at, 'a bound on a reward that is not accumulated on "steps" or "exit" alone is')
        if not _is_plain(inner) or (reward := self._earned(inner, ways)) is None:
            raise document.lacks(at, "a reward bound on a condition, or on another property, is")
        interval = document.get(given, "bounds", dict, at)
        document.allow(interval, "lower upper lower-exclusive upper-exclusive", at)
        return reward, *[
            (part(interval, end, scope), document.get(interval, f"{end}-exclusive", bool, at, False))
            if end in interval
            else None
            for end in ("lower", "upper")
        ]

    def _clock(self, given: Json, what: str, at: int) -> str | None:
        """The key that limits time. In a DTMC that is the number of steps."""
        keys = [key for key in (f"step-{what}", f"time-{what}") if key in given]
        if len(keys) > 1 or (self._kind == "ctmc" and f"step-{what}" in keys):
            raise self._document.lacks(at, f'"step-{what}" in a CTMC, or beside "time-{what}", is')
        return next(iter(keys), None)

    def _accumulation(self, given: Json, at: int) -> list[str]:
        ways = self._document.get(given, "accumulate", list, at, [])
        if not all(way in _ACCUMULATIONS for way in ways):
            raise self._document.error(at, f'"accumulate" takes only {", ".join(_ACCUMULATIONS)}.')
        if self._kind == "dtmc" and ways == ["time"]:
            raise self._document.error(at, 'no time passes in a DTMC; accumulate "exit" or "steps" instead.')
        return ways

    def _long_run(self, given: Json, scope: Scope) -> Node:
        at, inner = scope.at, self._trees.field(given, "exp", scope)
        reward = self._earned(inner, self._accumulation(given, at)) if _is_plain(inner) else None
        if reward is None:
            return Node("operator", [inner], at, ("S", None, None))
        return _reward(reward, Node("path", [], at, ("S", None)))

    def _expectation(self, given: Json, scope: Scope) -> Node:
        document, at, part = self._document, scope.at, self._trees.field
        ways, instant = self._accumulation(given, at), self._clock(given, "instant", at)
        if "reward-instants" in given:
            raise document.lacks(at, "reward instants are")
        document.allow(given, "op exp accumulate reach step-instant time-instant", at)
        if instant and "reach" in given:
            raise document.lacks(at, 'an instant together with "reach" is')
        if not instant and not ways:
            raise document.lacks(at, 'an expectation with neither "accumulate" nor an instant is')
        inner = part(given, "exp", scope)
        if not _is_plain(inner) or (reward := self._earned(inner, ways)) is None:
            raise document.lacks(at, "the expectation of a condition, or of another property, is")
        if instant:
            bound = [Node("ORDER", [], at, "<=" if ways else "="), part(given, instant, scope)]
            return _reward(reward, Node("path", [], at, ("C" if ways else "I", bound)))
        targets = [part(given, "reach", scope)] if "reach" in given else []
        return _reward(reward, Node("path", targets, at, ("F" if targets else "C", None)))


def _reward(parts: list[Expr], path: Node) -> Node:
    return Node("operator", [path], path.at, ("R", Node("given", [], path.at, parts), None))


def _is_plain(node: Node) -> bool:
    return node.op not in ("operator", "quantifier", "filter", "quoted", "path", "earning") and all(
        map(_is_plain, node.args)
    )
