"""A JANI file as a model: constants become parameters, edges become rules, and transient variables become measures."""

from __future__ import annotations

import os
import warnings
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from markov.errors import unknown
from markov.formats.jani.document import Document, Json
from markov.formats.jani.expressions import Scope, Trees
from markov.formats.jani.properties import PropertyTrees
from markov.formats.prism.composition import Assignments, Command, Composer, Party, Process
from markov.formats.prism.expressions import Maker, Translator
from markov.formats.prism.reader import JAVA_INT, declare_constant
from markov.formats.prism.source import MAX_BYTES, Node
from markov.formats.text import read_text, unpacked_path
from markov.ground.closures import deep_recursion, no_collection
from markov.language.declaration import Declaration
from markov.language.expressions import Expr, Typed, walk
from markov.language.measures import mean, throughput
from markov.language.spec import ModelSpec
from markov.language.variables import Cell

_TYPES = {"bool": "bool", "int": "int", "real": "double"}


def read_jani(path: str | os.PathLike[str]) -> ModelSpec:
    document = Document(read_text(path, MAX_BYTES), str(path))
    with no_collection(), deep_recursion():
        return _Reader(document, document.parse()).read()


@dataclass
class _Transient:
    """A variable that is no part of the state. Locations and edges give it a value, and otherwise it has `default`."""

    kind: str
    default: Expr  # an object of its own, which stands for the variable in assignments
    cases: list[tuple[Expr, Node]] = field(default_factory=list)  # where a location sets it
    setter: str = ""


@dataclass
class _Automaton:
    """One element of the system, so an automaton that is listed twice has two."""

    name: str
    given: Json
    scope: Scope
    locations: dict[str, Json]
    cell: Cell | None = None  # its location, if it has several


class _Reader:
    def __init__(self, document: Document, model: Json) -> None:
        self._document, self._model, self._make, self._trees = document, model, Maker(), Trees(document)
        if (kind := document.get(model, "type", str, 0)) not in ("ctmc", "dtmc"):
            raise document.error(0, f"its type is {kind.upper()[:40]}, which is not supported; only ctmc and dtmc are.")
        self._spec = ModelSpec(kind, unpacked_path(Path(document.name)).stem)
        self._declare, self._composer = Declaration(self._spec), Composer(document, self._make, self._spec)
        self._scope = Scope(0, functions=document.named(model, "functions", 0))
        self._constants = {name: self._constant(name, c) for name, c in document.named(model, "constants", 0).items()}
        self._meanings: dict[str, Typed | None] = {}  # None while a definition is being translated
        self._transients: dict[str, _Transient] = {}
        self._starts: list[Expr] = []  # what holds in the initial states
        self._one_start = True
        self._in_state = Translator(document, self._make, self._resolve)

    def read(self) -> ModelSpec:
        document, model, spec = self._document, self._model, self._spec
        system = document.get(model, "system", dict, 0)
        for name, given in document.named(model, "variables", 0).items():
            self._add_variable(name, given, self._scope)
        automata = self._automata(system)
        for automaton in automata:
            self._add_state(automaton)
        if not spec.variables:
            self._declare.integer("(location)", 0, 0)
        for automaton in automata:
            self._add_transient_values(automaton)
        for owner, scope in [(model, self._scope), *[(each.given, each.scope) for each in automata]]:
            if (test := self._wrapped(owner, "restrict-initial", "bool", scope)) is not self._make.true:
                self._starts.append(test)
                self._one_start = False
        spec.initial = None if self._one_start else self._make.join("and", self._starts)
        self._composer.add_rules(self._process(system, automata))
        self._add_measures()
        self._add_properties()
        return spec

    def _type(self, given: Json, at: int) -> tuple[str, Json]:
        """The type of a constant or variable, and its bounds."""
        written = self._document.need(given, "type", at)
        bounds = written if isinstance(written, dict) else {}
        name = bounds.get("base") if bounds.get("kind") == "bounded" else bounds.get("kind", written)
        if not isinstance(name, str) or name not in _TYPES:
            raise self._document.lacks(at, f"the type {str(name)[:40]!r} is")
        return _TYPES[name], bounds

    def _constant(self, name: str, given: Json) -> Node:
        scope = replace(self._scope, at=self._document.mark(f"constant {name!r}"))
        value = self._trees.field(given, "value", scope) if "value" in given else None
        return Node("constant", [self._type(given, scope.at)[0], value], scope.at, name)

    def _resolve(self, use: Node) -> Typed:
        name, translator = use.value, self._in_state
        if name not in self._meanings:
            if name not in self._constants and name not in self._transients:
                raise self._document.error(use.at, unknown("name", name, [*self._constants, *self._meanings]))
            self._meanings[name] = None
            if transient := self._transients.get(name):
                what = f"the value of {name!r}"
                cases = [(test, translator.expect(value, transient.kind, what)) for test, value in transient.cases]
                always = cases and cases[0][0] is self._make.true
                value = cases[0][1] if always else self._make.cases(cases, transient.default.args[1])
                self._meanings[name] = value, transient.kind
            else:
                node = self._constants[name]
                self._meanings[name] = declare_constant(self._spec, node, translator), node.args[0]
        if (typed := self._meanings[name]) is None:
            raise self._document.error(use.at, f"{name!r} is defined in terms of itself; break the cycle.")
        return typed

    def _field(self, owner: Json, key: str, kind: str, scope: Scope) -> Expr:
        return self._in_state.expect(self._trees.field(owner, key, scope), kind, f'"{key}"')

    def _wrapped(self, owner: Json, key: str, kind: str, scope: Scope) -> Expr:
        """An optional field of the form {"exp": ...}, which is otherwise true or 1."""
        if key not in owner:
            return self._make.true if kind == "bool" else self._make.one
        node = self._trees.field(self._document.get(owner, key, dict, scope.at), "exp", scope)
        return self._in_state.expect(node, kind, f'"{key}"')

    def _is_taken(self, name: str) -> bool:
        return name in self._constants or name in self._transients or name in self._meanings

    def _add_variable(self, name: str, given: Json, scope: Scope) -> None:
        document, make = self._document, self._make
        scope = replace(scope, at=document.mark(f"variable {name!r}"))
        if self._is_taken(name):
            raise document.error(scope.at, "this name is declared twice; rename one of them.")
        (kind, bounds), transient = self._type(given, scope.at), document.get(given, "transient", bool, scope.at, False)
        start = self._field(given, "initial-value", kind, scope) if transient or "initial-value" in given else None
        if start is not None and any(part.op == "load" for part in walk(start)):
            raise document.lacks(scope.at, "an initial value that reads another variable is")
        if transient and start is not None:
            self._transients[name] = _Transient(kind, Expr("where", make.true, start, start))
            return
        if kind == "double":
            raise document.lacks(scope.at, "a real variable that is not transient is")
        if kind == "bool":
            cell = self._declare.boolean(name, start=False if start is None else start)
        else:
            low, high = (
                self._field(bounds, key, kind, scope) if key in bounds else end
                for key, end in (("lower-bound", -JAVA_INT), ("upper-bound", JAVA_INT - 1))
            )
            cell = self._declare.integer(name, low, high, start=start)
        self._meanings[name] = cell, kind
        self._starts += [] if start is None else [make("eq", cell, start)]
        self._one_start &= start is not None

    def _automata(self, system: Json) -> list[_Automaton]:
        """A local variable keeps its name, unless another has it too."""
        document, declared = self._document, self._document.named(self._model, "automata", 0)
        elements = document.objects(system, "elements", at := document.mark("the system"))
        names = [document.get(element, "automaton", str, at) for element in elements]
        for name in set(names) - set(declared):
            raise document.error(at, unknown("automaton", name, declared))
        if not names:
            raise document.error(at, 'it has no "elements"; list its automata there.')
        if any(element.get("input-enable") for element in elements):
            raise document.lacks(at, '"input-enable" is')
        uses = Counter(key for name in names for key in document.named(declared[name], "variables", at))
        automata = []
        for position, name in enumerate(names):
            given, own = (
                declared[name],
                f"{name}_{names[: position + 1].count(name)}" if names.count(name) > 1 else name,
            )
            at = document.mark(f"automaton {own!r}")
            local = {
                key: f"{own}_{key}" if uses[key] > 1 or self._is_taken(key) else key
                for key in document.named(given, "variables", at)
            }
            scope = Scope(at, local, {**self._scope.functions, **document.named(given, "functions", at)})
            automata.append(_Automaton(own, given, scope, document.named(given, "locations", at)))
        return automata

    def _add_state(self, automaton: _Automaton) -> None:
        document, scope, make = self._document, automaton.scope, self._make
        for key, given in document.named(automaton.given, "variables", scope.at).items():
            self._add_variable(scope.names[key], given, scope)
        starts = document.get(automaton.given, "initial-locations", list, scope.at)
        if not (numbers := [self._location(automaton, name, scope.at) for name in starts]):
            raise document.error(scope.at, "it has no initial location; name one.")
        if len(automaton.locations) > 1:
            name = f"{automaton.name}_location"
            while self._is_taken(name):
                name += "_"
            automaton.cell = self._declare.integer(name, 0, len(automaton.locations) - 1, start=numbers[0])
            self._meanings[name] = automaton.cell, "int"
            self._starts.append(make.join("or", [self._is_at(automaton, number) for number in numbers]))
            self._one_start &= len(numbers) == 1

    def _location(self, automaton: _Automaton, name: object, at: int) -> int:
        if not isinstance(name, str) or name not in automaton.locations:
            raise self._document.error(at, unknown("location", name, automaton.locations))
        return list(automaton.locations).index(name)

    def _is_at(self, automaton: _Automaton, number: int) -> Expr:
        if automaton.cell is None:
            return self._make.true
        return self._make("eq", automaton.cell, self._make.const(number))

    def _add_transient_values(self, automaton: _Automaton) -> None:
        document = self._document
        for number, (name, location) in enumerate(automaton.locations.items()):
            scope = replace(automaton.scope, at=document.mark(f"automaton {automaton.name!r}, location {name!r}"))
            document.allow(location, "name transient-values", scope.at)
            for item in document.objects(location, "transient-values", scope.at):
                if (transient := self._transients.get(target := self._target(item, scope))) is None:
                    raise document.error(scope.at, unknown("transient variable", target, self._transients))
                if transient.setter not in ("", automaton.name):
                    raise document.lacks(scope.at, f"a value for {target!r} from the locations of two automata is")
                transient.setter = automaton.name
                transient.cases.append((self._is_at(automaton, number), self._trees.field(item, "value", scope)))

    def _target(self, assignment: Json, scope: Scope) -> str:
        if isinstance(assignment.get("ref"), dict):
            raise self._document.lacks(scope.at, "arrays and datatypes are")
        if assignment.get("index", 0) != 0:
            raise self._document.lacks(scope.at, 'assignments in several rounds, with an "index", are')
        self._document.allow(assignment, "ref value index", scope.at)
        name = self._document.get(assignment, "ref", str, scope.at)
        return scope.names.get(name, name)

    def _process(self, system: Json, automata: list[_Automaton]) -> Process:
        """An edge with no action moves alone. One with an action moves only as a synchronisation vector says."""
        document, at = self._document, self._document.mark("the system")
        offers = [self._parties(automaton) for automaton in automata]
        process: Process = {"": [(parties[""],) for parties in offers if "" in parties]}
        idle = {(k, action) for k, parties in enumerate(offers) for action in parties if action}
        for sync in document.objects(system, "syncs", at):
            vector = document.get(sync, "synchronise", list, at)
            if len(vector) != len(offers) or not any(vector) or not all(isinstance(a, str | None) for a in vector):
                raise document.error(at, '"synchronise" must list an action or null for each element; correct it.')
            joint = tuple(offers[k].get(action, []) for k, action in enumerate(vector) if action)
            idle -= set(enumerate(vector))
            if all(joint):
                result = document.get(sync, "result", str, at) if sync.get("result") else ""
                process.setdefault(result, []).append(joint)
        for k, action in sorted(idle)[:1]:
            warnings.warn(
                f"{document.place(automata[k].scope.at)}: its edges with the action {action!r} are never taken, since "
                'no item of "syncs" lists it.',
                stacklevel=2,
            )
        return process

    def _parties(self, automaton: _Automaton) -> dict[str, Party]:
        document, make = self._document, self._make
        parties: dict[str, Party] = defaultdict(list)
        for number, edge in enumerate(document.objects(automaton.given, "edges", automaton.scope.at), 1):
            scope = replace(automaton.scope, at=(at := document.mark(f"automaton {automaton.name!r}, edge {number}")))
            document.allow(edge, "location action rate guard destinations assignments", at)
            if ("rate" in edge) != (self._spec.kind == "ctmc"):
                raise document.error(at, 'every edge of a CTMC has a "rate", and no edge of a DTMC has; correct it.')
            source = self._location(automaton, document.need(edge, "location", at), at)
            guard, rate = self._wrapped(edge, "guard", "bool", scope), self._wrapped(edge, "rate", "double", scope)
            tests = [self._is_at(automaton, source), *(guard.args if guard.op == "and" else [guard])]
            if not (destinations := document.objects(edge, "destinations", at)):
                raise document.error(at, 'it has no "destinations"; add one.')
            chances = [self._wrapped(each, "probability", "double", scope) for each in destinations]
            if len(chances) == 1 and chances[0] is make("div", rate, rate):  # as converters write a plain rate
                chances = [make.one]
            elif rate.op != "const" and any(chance.op != "const" for chance in chances):
                tests.append(make("nonzero", rate))  # a share of the rate has no value otherwise
            branches = [
                (make.join("mul", [rate, chance]), self._assignments(automaton, edge, each, scope))
                for chance, each in zip(self._composer.normalised(at, chances), destinations, strict=True)
                if chance is not make.zero and not (rate.op == "const" and not rate.data)
            ]
            command = Command(f"{automaton.name}:{number}", at, make.join("and", tests), branches)
            parties[document.get(edge, "action", str, at, "")].append(command)
        return dict(parties)

    def _assignments(self, automaton: _Automaton, edge: Json, destination: Json, scope: Scope) -> Assignments:
        document, result = self._document, Assignments()
        document.allow(destination, "location probability assignments", scope.at)
        target = self._location(automaton, document.need(destination, "location", scope.at), scope.at)
        if automaton.cell is not None and destination["location"] != edge["location"]:
            result[automaton.cell] = self._make.const(target)
        # Storm puts what all destinations earn on the edge itself.
        for item in [item for part in (edge, destination) for item in document.objects(part, "assignments", scope.at)]:
            if transient := self._transients.get(name := self._target(item, scope)):
                key, kind = transient.default, transient.kind
            elif name in self._spec.variables:
                key, kind = self._resolve(Node("NAME", [], scope.at, name))
            else:
                raise document.error(scope.at, unknown("variable", name, [*self._spec.variables, *self._transients]))
            if key in result:
                raise document.error(scope.at, f"{name!r} is assigned twice; keep one.")
            result[key] = self._field(item, "value", kind, scope)
        return result

    def _add_measures(self) -> None:
        """So that properties in PRISM's notation can ask for them too."""
        spec, earnings = self._spec, self._composer.earnings.values()
        for name, transient in self._transients.items():
            node = Node("NAME", [], 0, name)
            spec.formulas[name] = self._resolve(node)[0]
            if transient.kind == "bool" and name not in ("init", "deadlock"):
                spec.labels[name] = spec.formulas[name]
            elif transient.kind != "bool":
                parts = [mean(spec.formulas[name])] if transient.cases else []
                parts += self._on_steps(node) if any(transient.default in earned for earned in earnings) else []
                spec.measures[name] = self._make.join("add", parts)

    def _reward(self, node: Node, ways: list[str]) -> list[Expr] | None:
        """With no way to accumulate it, the reward is the value in each state."""
        value, kind = self._in_state.typed(node)
        if kind == "bool":
            return None
        discrete, rules = self._spec.kind == "dtmc", list(self._composer.earnings)
        parts = [mean(value)] if not ways or ("exit" if discrete else "time") in ways else []
        parts += [throughput(*rules, weight=value)] if "exit" in ways and not discrete and rules else []
        return parts + (self._on_steps(node) if "steps" in ways else []) or [mean(0)]

    def _on_steps(self, node: Node) -> list[Expr]:
        """What an expression earns at each move, from the values that the move gives to transient variables."""
        earners: dict[Expr, list[str]] = defaultdict(list)
        for rule, earned in self._composer.earnings.items():
            earners[self._during(earned).expect(node, "double", "a reward")].append(rule)
        return [throughput(*rules, weight=weight) for weight, rules in earners.items() if weight is not self._make.zero]

    def _during(self, earned: Mapping[Expr, Expr]) -> Translator:
        def resolve(use: Node) -> Typed:
            if transient := self._transients.get(use.value):
                return earned.get(transient.default, transient.default.args[1]), transient.kind
            if use.value in self._spec.variables:  # tools differ on whether it is read before or after the step
                raise self._document.lacks(use.at, f"a reward on steps that reads the variable {use.value!r} is")
            return self._resolve(use)

        return Translator(self._document, self._make, resolve)

    def _add_properties(self) -> None:
        """An open constant that the model does not use needs a value only if a property that uses it is asked."""
        document = self._document
        trees = PropertyTrees(document, self._trees, self._spec.kind, self._reward)
        asked = [trees.read(name, p, self._scope) for name, p in document.named(self._model, "properties", 0).items()]
        later: dict[str, Node] = {}
        for name, node in self._constants.items():
            if asked and name not in self._meanings and (node.args[1] is None or _mentions(node.args[1], later)):
                later[name] = node
            else:
                self._resolve(Node("NAME", [], node.at, name))
        document.parsed = [node for name, node in later.items() if name not in self._meanings] + asked
        self._spec.properties = document


def _mentions(node: Node, names: Mapping[str, Node]) -> bool:
    return (node.op == "NAME" and node.value in names) or any(_mentions(arg, names) for arg in node.args)
