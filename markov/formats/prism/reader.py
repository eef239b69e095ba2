"""A PRISM file as a model: constants become parameters, and commands become rules."""

from __future__ import annotations

import difflib
import os
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

from markov.errors import unknown
from markov.formats.prism.composition import Assignments, Command, Composer, Party, Process, in_parallel, system
from markov.formats.prism.expressions import PARAMETER_KINDS, Maker, Translator
from markov.formats.prism.lexer import KINDS
from markov.formats.prism.parser import parse_model
from markov.formats.prism.source import MAX_BYTES, Node, Source
from markov.formats.text import read_text, unpacked_path
from markov.ground.closures import deep_recursion, no_collection
from markov.ground.grounding import Grounder
from markov.ground.terms import Terms
from markov.language.declaration import Declaration
from markov.language.expressions import Expr, Typed, walk
from markov.language.measures import mean, throughput
from markov.language.parameters import Parameter
from markov.language.spec import ModelSpec
from markov.language.variables import Cell

JAVA_INT = 2**31


def read_prism(path: str | os.PathLike[str]) -> ModelSpec:
    return prism_spec(read_text(path, MAX_BYTES), str(path))


def prism_spec(text: str, name: str = "model") -> ModelSpec:
    source = Source(text, name)
    with no_collection(), deep_recursion():
        return _Reader(source, parse_model(source)).read()


def declare_constant(spec: ModelSpec, node: Node, translator: Translator) -> Expr:
    """A constant is a parameter, unless it follows from others."""
    name, (kind, body), default = node.value, node.args, None
    if body is not None:
        value = translator.expect(body, kind, f"the value of {name!r}")
        if any(part.op == "load" for part in walk(value)):
            raise translator.source.error(node.at, f"the constant {name!r} reads a variable; make it a formula.")
        term = None
        if not any(part.op == "parameter" for part in walk(value)):
            term = Grounder(Terms(), {}, None).term(value)
        if term is None or not term.constant or term.irrational:
            spec.formulas[name] = value
            return value
        default = term.data
    parameter = spec.parameters[name] = Parameter(name, PARAMETER_KINDS[kind], default)
    return Expr("parameter", data=parameter)


class _Reader:
    def __init__(self, source: Source, items: list[Node]) -> None:
        self._source, self._make = source, Maker()
        self._items: dict[str, list[Node]] = defaultdict(list)
        for item in items:
            self._items["module" if item.op == "renamed" else item.op].append(item)
        for op, what in (("kind", "model type"), ("init", "init...endinit block"), ("system", "system block")):
            if len(self._items[op]) > 1:
                raise source.error(self._items[op][1].at, f"this is a second {what}; keep one.")
        if not self._items["kind"]:
            message = "with no model type this is an MDP, which is not supported; start the file with ctmc or dtmc."
            raise source.error(items[0].at if items else 0, message)
        self._spec = ModelSpec(KINDS[self._items["kind"][0].value], unpacked_path(Path(source.name)).stem)
        self._declare = Declaration(self._spec)
        self._declared: dict[str, Node] = {}
        self._labels = {node.value: node for node in self._items["label"]}
        self._meanings: dict[str, Typed] = {}  # of constants and variables
        self._cells: dict[str, tuple[Cell, str | None]] = {}  # with the module that owns each
        self._open: set[str] = set()  # definitions that are being translated
        self._composer = Composer(source, self._make, self._spec)
        self._plain = self._translator({})

    def read(self) -> ModelSpec:
        spec, items, modules = self._spec, self._items, self._modules()
        scopes = {name: self._translator(names) if names else self._plain for name, (_, names) in modules.items()}
        variables: list[tuple[str, Node, str | None]] = [(n.args[0].value, n.args[0], None) for n in items["global"]]
        for name, (body, renaming) in modules.items():
            variables += [(renaming.get(n.value, n.value), n, name) for n in body.args if n.op == "variable"]
        for name, node in [(n.value, n) for n in items["constant"] + items["formula"]] + [v[:2] for v in variables]:
            if name in self._declared:
                line = self._source.line(self._declared[name].at)
                raise self._source.error(node.at, f"{name!r} is also declared on line {line}; rename one of them.")
            self._declared[name] = node
        for node in items["constant"]:
            self._plain.typed(Node("NAME", [], node.at, node.value))
        for name, node, owner in variables:
            self._add_variable(name, node, owner, scopes[owner] if owner else self._plain)
        if not variables:
            raise self._source.error(items["kind"][0].at, "the model has no variables; declare one in a module.")
        for node in items["formula"]:
            spec.formulas[node.value] = self._plain.typed(Node("NAME", [], node.at, node.value))[0]
        self._add_labels()
        for node in items["init"]:
            spec.initial = self._plain.expect(node.args[0], "bool", "init...endinit")
        processes = {name: self._process(name, *modules[name], scopes[name]) for name in modules}
        composer, blocks = self._composer, items["system"]
        composer.add_rules(system(self._source, blocks[0], processes) if blocks else in_parallel([*processes.values()]))
        for number, node in enumerate(items["rewards"], 1):
            self._add_rewards(node, number, composer.names)
        vars(self).clear()  # the translators close a cycle, which would keep the whole tree until it is collected
        return spec

    def _modules(self) -> dict[str, tuple[Node, dict[str, str]]]:
        """The text of each module, and the renaming to read it with."""
        error, nodes = self._source.error, {node.value: node for node in self._items["module"]}
        for node in self._items["module"]:
            if nodes[node.value] is not node:
                raise error(nodes[node.value].at, f"there are two modules called {node.value!r}; rename one of them.")
        modules = {}
        for name, node in nodes.items():
            renaming: dict[str, str] = {}
            seen = {name}
            while node.op == "renamed":
                base, *pairs = node.args
                if base.value not in nodes:
                    raise error(base.at, unknown("module", base.value, nodes))
                if base.value in seen:
                    raise error(base.at, f"module {name!r} is a copy of itself; copy a module that has commands.")
                step: dict[str, str] = {}
                for pair in pairs:
                    if pair.value in step:
                        raise error(pair.at, f"{pair.value!r} is renamed twice; keep one.")
                    step[pair.value] = renaming.get(pair.args[0].value, pair.args[0].value)
                renaming, node = renaming | step, nodes[base.value]
                seen.add(base.value)
            for item in node.args:
                if len(seen) > 1 and item.op == "variable" and item.value not in renaming:
                    raise error(nodes[name].at, f"module {name!r} must rename the variable {item.value!r}; add it.")
            modules[name] = node, renaming
        self._warn_of_idle_renamings(modules)
        return modules

    def _warn_of_idle_renamings(self, modules: dict[str, tuple[Node, dict[str, str]]]) -> None:
        """PRISM accepts them, but a misspelt action leaves the copy synchronised with the original."""
        formulas = {node.value: node for node in self._items["formula"]}
        mentioned: dict[str, set[str]] = {}
        for node in self._items["module"]:
            if node.op != "renamed":
                continue
            base, *pairs = node.args
            if base.value not in mentioned:
                body, renaming = modules[base.value]
                mentioned[base.value] = {renaming.get(name, name) for name in _names_in(body, formulas)}
            names = mentioned[base.value]
            swapped = {pair.args[0].value for pair in pairs if pair.value in names}  # the other half of a=b, b=a
            for pair in pairs:
                if pair.value not in names and pair.value not in swapped:
                    nearest = difflib.get_close_matches(pair.value, names - {other.value for other in pairs}, n=1)
                    warnings.warn(
                        f"{self._source.place(pair.at)}: module {base.value!r} has no {pair.value!r}, so renaming it "
                        "does nothing. " + (f"Did you mean {nearest[0]!r}?" if nearest else "Correct it or remove it."),
                        stacklevel=2,
                    )

    def _translator(self, renaming: dict[str, str]) -> Translator:
        """Formulas are expanded before modules are renamed, so a renaming reaches into them."""
        known: dict[str, Typed] = {}

        def resolve(node: Node) -> Typed:
            if node.op == "quoted":
                return self._label(node), "bool"
            if (typed := known.get(name := node.value)) is None:
                if name in renaming and not (name in self._declared and self._declared[name].op == "formula"):
                    typed = self._plain.typed(Node("NAME", [], node.at, renaming[name]))
                else:
                    typed = self._meanings.get(name) or self._define(node, translator)
                known[name] = typed
            return typed

        translator = Translator(self._source, self._make, resolve, renaming)
        return translator

    def _define(self, use: Node, scope: Translator) -> Typed:
        name, error = use.value, self._source.error
        if (node := self._declared.get(name)) is None:
            raise error(use.at, unknown("name", name, self._declared))
        if node.op == "variable":
            raise error(use.at, f"{name!r} is a variable, but a constant value is needed here.")
        if (key := f"{name} {id(scope) if node.op == 'formula' else ''}") in self._open:
            raise error(use.at, f"{name!r} is defined in terms of itself; break the cycle.")
        self._open.add(key)
        if node.op == "formula":
            typed = scope.typed(node.args[0])
        else:
            typed = self._meanings[name] = declare_constant(self._spec, node, self._plain), node.args[0]
        self._open.remove(key)
        return typed

    def _add_variable(self, name: str, node: Node, owner: str | None, scope: Translator) -> None:
        kind, *parts = node.args
        if kind not in ("int", "bool"):
            raise self._source.error(node.at, f"a variable cannot be a {kind}; give it a range, as in [0..9], or bool.")
        if parts[2] is not None and self._items["init"]:
            raise self._source.error(parts[2].at, "the model also has init...endinit; give the start in one way only.")
        low, high, start = [part and scope.expect(part, kind, f"the range or start of {name!r}") for part in parts]
        for part, expr in zip(parts, (low, high, start), strict=True):
            if part is not None and any(piece.op == "load" for piece in walk(expr)):
                raise self._source.error(part.at, f"the range and start of {name!r} must be constant.")
        if kind == "bool":
            cell = self._declare.boolean(name, start=False if start is None else start)
        elif low is None:
            cell = self._declare.integer(name, -JAVA_INT, JAVA_INT - 1, start=0 if start is None else start)
        else:
            cell = self._declare.integer(name, low, high, start=start)
        self._meanings[name], self._cells[name] = (cell, kind), (cell, owner)

    def _add_labels(self) -> None:
        for node in self._items["label"]:
            if node.value in ("init", "deadlock") or self._labels[node.value] is not node:
                at = self._labels[node.value].at
                raise self._source.error(at, f'there is already a label "{node.value}"; pick another name.')
            self._label(node)

    def _label(self, use: Node) -> Expr:
        """Unlike a formula, a label means the same in every copy of a module."""
        name, labels = use.value, self._spec.labels
        if name not in self._labels:
            raise self._source.error(use.at, unknown("label", name, self._labels))
        if name not in labels:
            if (key := f'"{name}"') in self._open:
                raise self._source.error(use.at, f"{key} is defined in terms of itself; break the cycle.")
            self._open.add(key)
            labels[name] = self._plain.expect(self._labels[name].args[0], "bool", "a label")
        return labels[name]

    def _process(self, module: str, body: Node, renaming: dict[str, str], scope: Translator) -> Process:
        parties: dict[str, Party] = {}
        for node in body.args:
            if node.op == "command":
                guard = scope.expect(node.args[0], "bool", "a guard")
                rates = [self._rate(rate, scope) for rate, _ in node.args[1]]
                updates = [self._assignments(module, nodes, renaming, scope) for _, nodes in node.args[1]]
                if self._spec.kind == "dtmc":
                    rates = self._composer.normalised(node.at, rates)
                branches = [pair for pair in zip(rates, updates, strict=True) if pair[0] is not self._make.zero]
                command = Command(f"{module}:{self._source.line(node.at)}", node.at, guard, branches)
                parties.setdefault(renaming.get(node.value, node.value), []).append(command)
        return {action: [(party,)] for action, party in parties.items()}

    def _rate(self, node: Node | None, scope: Translator) -> Expr:
        if node is None:
            return self._make.one
        rate = scope.expect(node, "double", "a rate or probability")
        if rate.op == "const" and rate.data.numerator < 0:
            raise self._source.error(node.at, "this rate or probability is negative; make it 0 or more.")
        return rate

    def _assignments(self, module: str, nodes: list[Node], renaming: dict[str, str], scope: Translator) -> Assignments:
        result: Assignments = {}
        for node in nodes:
            name = renaming.get(node.value, node.value)
            if name not in self._cells:
                raise self._source.error(node.at, unknown("variable", name, self._cells))
            cell, owner = self._cells[name]
            if owner not in (None, module):
                message = f"module {module!r} cannot update {name!r}, which belongs to {owner!r}; make it global."
                raise self._source.error(node.at, message)
            if cell in result:
                raise self._source.error(node.at, f"{name!r} is updated twice; keep one.")
            result[cell] = scope.expect(node.args[0], self._meanings[name][1], f"the new value of {name!r}")
        return result

    def _add_rewards(self, node: Node, number: int, rules: dict[str, dict[str, None]]) -> None:
        make, name = self._make, node.value or f"#{number}"
        if name in self._spec.measures:
            raise self._source.error(node.at, f'there are two reward structures "{name}"; rename one of them.')
        items: dict[str | None, list[Expr]] = defaultdict(list)
        for item in node.args:
            if item.value and item.value not in rules:
                raise self._source.error(item.at, unknown("action", item.value, filter(None, rules)))
            guard = self._plain.expect(item.args[0], "bool", "the guard of a reward")
            value = self._plain.expect(item.args[1], "double", "a reward")
            items[item.value].append(value if guard is make.true else make("where", guard, value, make.zero))
        parts = [mean(make.join("add", items.pop(None)))] if None in items else []
        earners: dict[Expr, list[str]] = defaultdict(list)  # each throughput is compiled, so equal rewards share one
        for action, values in items.items():
            earners[make.join("add", values)] += rules.get(action or "", ())
        parts += [throughput(*names, weight=weight) for weight, names in earners.items() if names]
        self._spec.measures[name] = make.join("add", parts)


def _names_in(module: Node, formulas: dict[str, Node]) -> set[str]:
    """Its variables, constants, actions and functions, and those of the formulas that it uses."""
    names: set[str] = set()
    pending: list[Any] = list(module.args)
    while pending:
        if isinstance(item := pending.pop(), list | tuple):
            pending += item
        elif isinstance(item, Node):
            pending += getattr(item, "args", ())  # a token has none
            if isinstance(item.value, str) and item.value not in names:
                names.add(item.value)
                pending += formulas[item.value].args if item.value in formulas else ()
    return names
