"""Properties, parsed and type-checked. Each becomes an expression with P, S, R, T and filters at some of its leaves."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from markov.analysis.vocabulary import Vocabulary
from markov.arithmetic.operators import Op
from markov.arithmetic.values import exact_number, is_symbolic
from markov.errors import InputError, MarkovError, unknown
from markov.formats.prism.expressions import PARAMETER_KINDS, Maker, Translator
from markov.formats.prism.parser import LTL, parse_properties
from markov.formats.prism.source import MAX_BYTES, Node, Source
from markov.formats.text import read_text
from markov.ground.closures import deep_recursion
from markov.language.expressions import Expr, Typed, as_expr, walk
from markov.language.parameters import Parameter
from markov.logic.properties import LEAVES, Operator, Property, RewardBound

if TYPE_CHECKING:
    from markov.explore.space import Space

_FILE = re.compile(r"[^][\"=<>&|]*\.[A-Za-z][A-Za-z0-9]*")
_INLINE = "the property"
_FILTERS = {  # what each takes and gives; None is anything, or the same
    **dict.fromkeys(["min", "max", "sum", "range"], ("double", None)),
    **dict.fromkeys(["first", "state", "print", "printall"], (None, None)),
    **dict.fromkeys(["forall", "exists"], ("bool", "bool")),
    **dict.fromkeys(["argmin", "argmax"], ("double", "bool")),
    "avg": ("double", "double"),
    "count": ("bool", "int"),
}
_DISCOUNTS = "a discount is supported only in R [ F ... ] and R [ C ... ]; leave it out."
_ORDERS: dict[str, Op] = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge"}


class _NoValue(InputError):
    """A constant was not given. That is a slip in the call, and no refusal of a property."""


def property_source(given: str | os.PathLike[str]) -> Source:
    """A property as text, or a file of them."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"give a property as text, such as 'S=? [ n=0 ]', or a file of them, not {given!r}.")
    if isinstance(given, os.PathLike) or os.path.isfile(given) or _FILE.fullmatch(given):
        return Source(read_text(given, MAX_BYTES), str(Path(given)))
    return Source(given, _INLINE)


def read_properties(
    sources: list[Source],
    space: Space,
    constants: Mapping[str, Any],
    only: str | Iterable[str],
    refused: list[MarkovError] | None = None,
) -> list[Property]:
    """For a chain that is already built."""
    properties = Properties(sources, Vocabulary(space.spec, space), constants)
    for name in properties.unused:
        if name in space.values:
            raise InputError(f"{name!r} is a parameter of the model, and the chain is built; give it to build(...).")
        raise InputError(f"the properties have no constant {name!r}; leave it out, or correct its name.")
    return properties.select([only] if isinstance(only, str) else only, refused)


class Properties:
    """Some texts that share their declarations. `unused` are the given constants that they have no use for."""

    def __init__(self, sources: Iterable[Source], vocabulary: Vocabulary, constants: Mapping[str, Any]) -> None:
        self._vocabulary, self._make = vocabulary, Maker()
        self._items: list[tuple[_Scope, Node]] = []
        self._names: dict[str, tuple[_Scope, Node]] = {}  # of constants and formulas; labels and properties in quotes
        self._known: dict[Node, Typed | None] = {}
        words: set[str] = set()
        own: Source | None = vocabulary.properties
        sources = [own if own and source.text == own.text else source for source in sources]
        for source in sources:
            if source is not own and source.name.lower().removesuffix(".gz").endswith(".jani"):
                raise InputError(f"the properties in {source.name} can be asked only of the model in that file.")
            scope = _Scope(source, self)
            nodes = parse_properties(source, vocabulary.names) if source.parsed is None else source.parsed
            words |= source.words()
            if not nodes:
                raise source.error(0, "this is empty; give a property such as S=? [ n=0 ].")
            for node in nodes:
                self._declare(scope, node)
        if own and own not in sources:  # others may still use its constants, and its properties by name
            words, scope = words | own.words(), _Scope(own, self)
            for node in own.parsed or ():
                self._names.setdefault(node.value if node.op == "constant" else f'"{node.value}"', (scope, node))
        words -= {*vocabulary.names, *vocabulary.parameters}
        self._given = {name: value for name, value in constants.items() if name in words}
        self.unused = {name: value for name, value in constants.items() if name not in self._given}

    def select(self, only: Iterable[str] = (), refused: list[MarkovError] | None = None) -> list[Property]:
        """Those with these names or positions, or all. No other needs its constants, or is checked.

        A property of a file that was not picked by name may be refused while others remain. It is then left out, and
        its error goes to `refused`, or else into a warning.
        """
        if not self._items:
            raise InputError("there are declarations but no property; add one, such as S=? [ n=0 ].")
        listed = [node.value or scope.source.text[node.at : node.args[1]] for scope, node in self._items]
        items = dict(zip(listed, self._items, strict=True))
        numbered = {str(number): name for number, name in enumerate(listed, 1)}
        picked = [name if name in items else numbered.get(name, name) for name in only]
        inline = [name for name, (scope, _) in items.items() if scope.source.name == _INLINE]
        names = picked + inline * (len(inline) < len(items)) if picked else list(items)  # the choice is among files
        chosen, errors = [], []
        for name in dict.fromkeys(names):
            if name not in items:
                raise unknown("property", name, items)
            try:
                with deep_recursion():
                    chosen.append(Property(name, *self._meaning(*items[name])))
            except InputError as error:
                if picked or name in inline or isinstance(error, _NoValue):
                    raise
                self._make.depth = 0
                errors.append(error)
        if not chosen:
            raise errors[0]
        if refused is not None:
            refused += errors
        for refusal in errors if refused is None else ():
            warnings.warn(f"a property is left out: {refusal}", stacklevel=4)
        return chosen

    def _declare(self, scope: _Scope, node: Node) -> None:
        if node.op == "property":
            self._items.append((scope, node))
        if node.op == "constant" and node.args[1] is None and node.value in self._vocabulary.names:
            return
        if node.value:
            key = f'"{node.value}"' if node.op in ("label", "property") else node.value
            taken = self._vocabulary.labels if node.op == "label" else self._vocabulary.names
            if key in self._names or (node.op != "property" and node.value in taken):
                raise scope.source.error(node.at, f"{node.value!r} is already declared; pick another name.")
            self._names[key] = scope, node

    def _meaning(self, scope: _Scope, node: Node) -> Typed:
        if node not in self._known:
            self._known[node], inside, scope.inside = None, scope.inside, False
            try:
                if node.op == "constant":
                    self._known[node] = self._constant(scope, node), node.args[0]
                elif node.op == "label":
                    self._known[node] = scope.states(node.args[0], "a label"), "bool"
                else:
                    self._known[node] = scope.typed(node.args[0])
            except InputError:
                del self._known[node]
                raise
            finally:
                scope.inside = inside
        if (typed := self._known[node]) is None:
            raise scope.source.error(node.at, f"{node.value!r} is defined in terms of itself; break the cycle.")
        return typed

    def _constant(self, scope: _Scope, node: Node) -> Expr:
        name, (kind, body) = node.value, node.args
        if name in self._given:
            return as_expr(Parameter(name, PARAMETER_KINDS[kind], None).convert(self._given[name]))
        if body is None:
            message = f"the constant {name} has no value; give it one, as in -c {name}=2."
            raise scope.source.error(node.at, message, _NoValue)
        return scope.fixed(body, kind, f"the value of {name!r}")

    def _lookup(self, name: str) -> Typed:
        if (typed := self._vocabulary.name(name)) is not None:
            return typed
        if name not in self._given:
            if hint := self._vocabulary.hint(name, quoted=f'"{name}"' in self._names):
                raise InputError(f"unknown name {name!r}; {hint}.")
            raise unknown("name", name, [*self._vocabulary.names, *[key for key in self._names if key[0] != '"']])
        if (text := str(self._given[name]).lower()) in ("true", "false"):
            return self._make.literals[text]
        value = exact_number(self._given[name], f"the constant {name}")
        return as_expr(value), "int" if isinstance(value, int) else "double"


class _Scope(Translator):
    """Translates one text. `inside` is true within an operator, where sets of states are wanted."""

    def __init__(self, source: Source, owner: Properties) -> None:
        super().__init__(source, owner._make, self._leaf)
        self._owner, self.inside = owner, False

    def typed(self, node: Node) -> Typed:
        if node.op in ("=", "!="):
            for a, b in (node.args, node.args[::-1]):
                named = self._owner._vocabulary.names.get(a.value) if a.op == "NAME" else None
                if named is not None and named.names and (b.op == "quoted" or b.value in list(named.names)):
                    with self._at(b):
                        return named == b.value if node.op == "=" else named != b.value, "bool"
        return super().typed(node)

    def states(self, node: Node, what: str) -> Expr:
        inside, self.inside = self.inside, True
        expr = self.expect(node, "bool", what)
        self.inside = inside
        return expr

    def fixed(self, node: Node, kind: str, what: str) -> Expr:
        expr = self.expect(node, kind, what)
        if any(part.op in LEAVES or part.op in ("load", "length") for part in walk(expr)):
            raise self.source.error(node.at, f"{what} must be constant, but depends on the state.")
        return expr

    @contextmanager
    def _at(self, node: Node) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise self.source.error(node.at, error) from None

    def _leaf(self, node: Node) -> Typed:
        owner = self._owner
        if node.op in ("NAME", "quoted"):
            key = node.value if node.op == "NAME" else f'"{node.value}"'
            if key in owner._names and not (node.op == "quoted" and node.value in owner._vocabulary.labels):
                return owner._meaning(*owner._names[key])
            with self._at(node):
                if node.op == "NAME":
                    return owner._lookup(node.value)
                others = [name.strip('"') for name in owner._names if name[0] == '"']
                return owner._vocabulary.quoted(node.value, as_states=self.inside, others=others)
        if node.op == "refused":
            raise node.value
        if node.op == "path":
            raise self.source.error(node.at, LTL)
        if node.op == "discounted":
            raise self.source.error(node.at, _DISCOUNTS)
        if node.op == "earning":
            raise self.source.error(node.at, "reward bounds are supported only on U and F, directly under P.")
        return self.nested(
            {"filter": _Scope._filter, "quantifier": _Scope._quantifier}.get(node.op, _Scope._operator), node
        )

    def _quantifier(self, node: Node) -> Typed:
        return self._path(node.value, node.args[0]), "bool"

    def _filter(self, node: Node) -> Typed:
        if node.value not in _FILTERS:
            raise self.source.error(node.at, unknown("filter", node.value, _FILTERS))
        takes, gives = _FILTERS[node.value]
        inside, self.inside = self.inside, takes == "bool"
        expr, kind = self.typed(node.args[0])
        self.inside = inside
        if takes and (takes == "bool") != (kind == "bool"):
            raise self.mismatch(node.args[0], kind, takes, f"what filter({node.value}, ...) is applied to")
        states = self.states(node.args[1], "the states of a filter") if node.args[1:] else self.make.true
        return Expr("filter", expr, states, data=(node.value, kind)), gives or kind

    def _operator(self, node: Node) -> Typed:
        letter, structure, question = node.value
        if structure is not None and letter != "R":
            raise self.source.error(structure.at, f"only R takes a reward structure, and {letter} does not.")
        if letter == "S":
            expr = Expr("operator", self.states(node.args[0], "what S measures"), data=Operator("S", "S"))
        else:
            expr = self._path("P", node.args[0]) if letter == "P" else self._reward(node)
        if not question:
            return expr, "double"
        bound = self.fixed(question[1], "double", "a threshold")
        if letter in "PS" and bound.op == "const" and not is_symbolic(bound.data) and not 0 <= bound.data <= 1:
            raise self.source.error(question[1].at, "a probability is compared with a bound outside 0..1; correct it.")
        return Expr(_ORDERS[question[0].value], expr, bound), "bool"

    def _path(self, asked: str, node: Node) -> Expr:
        """Every path is X or U, or the negation of one."""
        make, negated = self.make, False
        if node.op == "earning" and asked == "P" and node.args[0].value[0] in "UF":
            path = self._path(asked, node.args[0])
            bounds = tuple(RewardBound(tuple(reward), *map(self._end, ends)) for reward, *ends in node.value)
            return Expr("operator", *path.args, data=replace(path.data, reward_bounds=bounds))
        while node.op == "!" and node.args[0].op in ("!", "path"):
            node, negated = node.args[0], not negated
        if node.op != "path":
            now = Operator(asked, "U", negated, high=make.zero)
            return Expr("operator", make.true, self.states(node, "a path formula"), data=now)
        letter, bound = node.value
        *left, right = [self.states(arg, f"an operand of {letter}") for arg in node.args]
        if letter == "X":
            if bound:
                raise self.source.error(node.at, "a bound on X is not supported; leave it out, or use F.")
            return Expr("operator", right, data=Operator(asked, "X", negated))
        allowed, target = left[0] if left else make.true, right
        if letter in "GR":
            allowed, target = make("not", allowed) if left else allowed, make("not", right)
        elif letter == "W":
            allowed, target = make("not", right), make("not", make("or", allowed, right))
        return Expr(
            "operator", allowed, target, data=Operator(asked, "U", negated != (letter in "GRW"), *self._bound(bound))
        )

    def _end(self, end: tuple[Node, bool] | None) -> tuple[Expr, bool] | None:
        return end and (self.fixed(end[0], "double", "a reward bound"), end[1])

    def _bound(self, bound: list[Node] | None) -> tuple[Expr | None, Expr | None, bool]:
        if not bound:
            return None, None, False
        time = self.fixed(bound[1], "double", "a time bound")
        if bound[0].op not in ("ORDER", "EQUAL"):
            return self.fixed(bound[0], "double", "a time bound"), time, False
        sign = bound[0].value
        return None if sign[0] == "<" else time, None if sign[0] == ">" else time, sign in ("<", ">")

    def _reward(self, node: Node) -> Expr:
        (letter, structure, _), path = node.value, node.args[0]
        discount = None
        if path.op == "discounted":
            path, discount = path.args[0], self.fixed(path.args[1], "double", "a discount")
            if letter != "R" or path.value[0] not in ("F", "C"):
                raise self.source.error(path.at, _DISCOUNTS)
        kind, bound = path.value if path.op == "path" else ("", None)
        sign = "" if not bound else bound[0].value if bound[0].op in ("ORDER", "EQUAL") else "["
        if kind + sign not in (("F", "C", "C<=", "I=", "S") if letter == "R" else ("F",)):
            forms = "F states, C<=time, C, I=time or S" if letter == "R" else "F states"
            raise self.source.error(
                path.at, f"this is not supported in {letter} [ ... ], which takes {forms}, and no LTL."
            )
        reward: list[Expr] = []
        if structure is not None and structure.op == "given":
            reward = structure.value
        elif letter == "R":
            key: Any = 1 if structure is None else structure.value
            if structure is not None and structure.op != "quoted":
                number = self.fixed(structure, "int", "the number of a reward structure")
                if number.op != "const":
                    raise self.source.error(structure.at, 'give a reward structure as a number, or as a "name".')
                key = number.data
            with self._at(structure or node):
                reward = self._owner._vocabulary.reward(key)
        sets = [self.states(arg, "the target of F") for arg in path.args]
        return Expr("operator", *sets, data=Operator(letter, kind, False, *self._bound(bound), tuple(reward), discount))
