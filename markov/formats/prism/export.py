"""A model in the PRISM language, as one module with its parameters filled in."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from markov.analysis.vocabulary import as_reward, is_plain
from markov.errors import InputError
from markov.formats.prism.expressions import PARAMETER_KINDS
from markov.formats.prism.lexer import FUNCTIONS, KINDS, OTHER_KINDS
from markov.formats.prism.reader import JAVA_INT
from markov.formats.prism.unrolling import Place, PlainRule, Unroller
from markov.ground.closures import deep_recursion
from markov.ground.program import Program
from markov.ground.terms import Term
from markov.language.expressions import Expr
from markov.language.spec import ModelSpec
from markov.language.text import value_text

_RESERVED = {*FUNCTIONS, *KINDS, *OTHER_KINDS, *"ACEFGIPRSUWX"} | set(
    re.findall(
        r"\w+",
        "bool clock const double endinit endinvariant endmodule endobservables endplayer endrewards endsystem false "
        "filter formula global init int invariant label module observable observables of player Pmax Pmin prob rate "
        "rewards Rmax Rmin system true",
    )
)
_INFIX = {
    "or": ("|", 1),
    "and": ("&", 2),
    "eq": ("=", 4),
    "lt": ("<", 4),
    "le": ("<=", 4),
    "add": ("+", 5),
    "mul": ("*", 6),
}
_ATOM = 8
_E = "2.718281828459045235360287471352662497757"
_WORTH_NAMING = 12  # the size of a repeated term that becomes a formula


def prism_text(spec: ModelSpec, values: Mapping[str, Any]) -> str:
    """`values` are parameters; those left out keep their defaults. Every rational number is written exactly."""
    if spec.function or not spec.variables:
        raise InputError(f"model {spec.name!r} has no variables and rules to write as PRISM; export a matrix instead.")
    for variable in spec.variables.values():
        if variable.shape in ("sequence", "sequences"):
            raise InputError(
                f"{variable.name!r} is a sequence, which the PRISM language lacks; export a matrix instead."
            )
    if spec.levels:
        raise InputError(f"{spec.levels[0].name!r} has no upper bound, which PRISM needs; give it a range.")
    with deep_recursion():
        return _Writer(Program(spec, spec.bind(values))).text()


class _Names:
    """Identifiers that PRISM accepts, each as close to the name given as it can be."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = set(taken)

    def claim(self, wanted: str) -> str:
        name = stem = re.sub(r"^(?=\d|$)|\W", "_", wanted, flags=re.ASCII)
        number = 1
        while name in self._taken:
            name, number = f"{stem}_{number if number > 1 else ''}", number + 1
        self._taken.add(name)
        return name


class _Writer:
    def __init__(self, program: Program) -> None:
        self._program, self._spec, self._terms = program, program.spec, program.terms
        self._unroller, self._names = Unroller(program.terms), _Names(_RESERVED)
        self._cells: dict[Place, str] = {}
        self._booleans: set[Place] = set()
        self._formulas: dict[Term, str] = {}
        self._definitions: list[str] = []
        self._uses: Counter[Term] = Counter()

    def text(self) -> str:
        spec, variables = self._spec, self._variables()
        rules = [plain for rule in self._program.rules for plain in self._unroller.rules(rule)]
        # Properties may name the parameters. As constants they could be set, to no effect on the rules.
        scalars = [item for item in spec.parameters.values() if item.kind in PARAMETER_KINDS.values()]
        shown = {item.name: Expr("parameter", data=item) for item in scalars} | spec.formulas | spec.distributions
        formulas = {self._names.claim(name): self._quantity(expr) for name, expr in shown.items() if is_plain(expr)}
        actions = {name: self._names.claim(name) for name in dict.fromkeys(rule.name for rule in rules)}
        if spec.kind == "ctmc":
            self._count([term for rule in rules for term in (rule.guard, rule.rate, *rule.updates.values())])
            commands = [
                f"[{actions[rule.name]}] {self._text(rule.guard)} -> {self._branch(rule.rate, rule.updates)};"
                for rule in rules
            ]
        else:
            commands = [self._one_command(rules)]
        ending = [f"formula {name} = {self._text(term)};" for name, term in formulas.items()]
        if spec.initial is not None:
            ending.append(f"init {self._text(self._quantity(spec.initial))} endinit")
        ending += [*self._labels(), *self._rewards(actions)]
        notes = [spec.name, *[f"{name} = {value_text(value)}" for name, value in self._program.values.items()]]
        body = [f"  {line}" for line in [*variables, *commands]]
        sections = [[*map(_comment, notes), spec.kind], self._definitions]
        sections += [[f"module {self._names.claim(spec.name)}", *body, "endmodule"], ending]
        return "\n\n".join("\n".join(lines) for lines in sections if lines) + "\n"

    def _variables(self) -> list[str]:
        lines, start = [], self._program.starts[0]
        for variable, fields in self._program.layout.fields.items():
            column, domain = fields[""], variable.fields[""]
            for cell in range(column.size):
                stem = re.sub(r"\[([0-9]+)\]$", r"_\1", variable.name)  # a row of a larger array
                name = self._names.claim(variable.name if variable.shape == "scalar" else f"{stem}_{cell}")
                self._cells[column, cell] = name
                value: Any = start[column.base + cell]
                if domain.boolean:
                    self._booleans.add((column, cell))
                    value = value_text(bool(value))
                line = f"{name} : {'bool' if domain.boolean else f'[{column.low}..{column.high}]'}"
                line += f" init {value};" if self._spec.initial is None else ";"
                legend = ", ".join(f"{number} is {word}" for number, word in enumerate(domain.names or ()))
                lines.append(f"{line} {_comment(legend)}" if legend else line)
        return lines

    def _one_command(self, rules: list[PlainRule]) -> str:
        """PRISM would choose among several enabled commands, whereas the probabilities of our rules add up."""
        terms = self._terms
        branches = [(terms.where(rule.guard, rule.rate, terms.zero), rule.updates) for rule in rules]
        if self._program.stay or not branches:
            rest = terms.minus(terms.one, terms.apply("add", *[chance for chance, _ in branches]))
            branches.append((terms.apply("max", terms.zero, rest), {}))
        self._count([term for chance, updates in branches for term in (chance, *updates.values())])
        return "[] true -> " + "\n    + ".join([self._branch(*branch) for branch in branches]) + ";"

    def _branch(self, rate: Term, updates: dict[Place, Term]) -> str:
        parts = [
            f"({self._cells[place]}'={self._text(value) if place in self._booleans else self._number(value, 1)})"
            for place, value in updates.items()
        ]
        return f"{self._number(rate, 6)} : {' & '.join(parts) or 'true'}"

    def _labels(self) -> list[str]:
        names = _Names(_RESERVED)
        return [
            f'label "{names.claim(name)}" = {self._text(self._quantity(Expr("holds", condition)))};'
            for name, condition in self._spec.labels.items()
            if name != "deadlock" and is_plain(condition)
        ]

    def _rewards(self, actions: dict[str, str]) -> list[str]:
        """Measures that are sums of means and throughputs become reward structures."""
        lines, names, program, dropped = [], _Names(_RESERVED), self._program, []
        for name, measure in self._spec.measures.items():
            parts = as_reward(measure)
            if parts is None or not all(is_plain(part.args[0]) for part in parts):
                dropped.append(repr(name))
                continue
            lines.append("rewards" if name.startswith("#") else f'rewards "{names.claim(name)}"')
            for part in parts:
                weight, prefixes = program.grounder.term(part.args[0]), [""]
                if part.op == "throughput" and program.kind == "ctmc" and not weight.free:
                    prefixes = [f"[{actions[rule]}] " for rule in part.data if rule in actions]
                elif part.op == "throughput":  # its mean in each state, which gives every total the same mean
                    weight, prefixes = program.flow(part.data, part.args[0]), ["[] " * (program.kind == "dtmc")]
                self._count([weight := self._unroller.term(weight, {})])
                lines += [f"  {prefix}true : {self._number(weight, 1)};" for prefix in prefixes]
            lines.append("endrewards")
        if dropped:
            warnings.warn(
                f"the PRISM file leaves out {', '.join(dropped)}: a reward structure holds only a sum of means and "
                "throughputs of expressions. Declare the parts as measures, and combine them in a property.",
                stacklevel=2,
            )
        return lines

    def _quantity(self, expr: Expr) -> Term:
        term = self._unroller.term(self._program.quantity(expr), {})
        self._count([term])
        return term

    def _count(self, pending: list[Term]) -> None:
        while pending:
            self._uses[term := pending.pop()] += 1
            if self._uses[term] == 1:
                pending += term.args

    def _number(self, term: Term, binding: int) -> str:
        if term.kind != "bool":
            return self._text(term, binding)
        return str(int(term.data)) if term.constant else f"({self._text(term, 1)} ? 1 : 0)"

    def _text(self, term: Term, binding: int = 0) -> str:
        if term not in self._formulas:
            text, strength = self._form(term)
            if term.size < _WORTH_NAMING or self._uses[term] < 2:
                return f"({text})" if strength < binding else text
            self._formulas[term] = self._names.claim(f"f{len(self._formulas) + 1}")
            self._definitions.append(f"formula {self._formulas[term]} = {text};")
        return self._formulas[term]

    def _form(self, term: Term) -> tuple[str, int]:
        """The text, and how tightly its outermost operator binds."""
        op, args = term.op, term.args
        if op == "const":
            return _constant(term)
        if op == "load":
            place = term.data, args[0].data
            return self._cells[place], _ATOM
        if op == "where":
            side = self._text if term.kind == "bool" else self._number
            return f"{self._text(args[0], 1)} ? {side(args[1], 1)} : {side(args[2], 0)}", 0
        if op in ("not", "neg"):
            return (f"!{self._text(args[0], _ATOM)}", 3) if op == "not" else (f"-{self._number(args[0], _ATOM)}", 5)
        if op in _INFIX:
            sign, strength = _INFIX[op]
            side = self._text if op in ("and", "or") or (op == "eq" and args[0].kind == args[1].kind) else self._number
            texts = [side(arg, strength + (op != "add")) for arg in args]
            return f" {sign} ".join(texts).replace(" + -", " - ") if op == "add" else f" {sign} ".join(texts), strength
        return self._function(term)

    def _function(self, term: Term) -> tuple[str, int]:
        op, args = term.op, term.args
        if op in ("min", "max", "floor") or (op == "mod" and args[1].low >= 0) or (op == "pow" and term.kind == "int"):
            return f"{op}({', '.join([self._number(arg, 1) for arg in args])})", _ATOM
        a, b = [*[self._number(arg, 7) for arg in args], _E][:2]
        forms = {
            "div": (f"{a} / {b}", 6),
            "floordiv": (f"floor({a} / {b})", _ATOM),
            "mod": (f"{a} - {b} * floor({a} / {b})", 5),
            "pow": (f"pow(1.0 * {a}, {b})", _ATOM),
            "sqrt": (f"pow(1.0 * {a}, 0.5)", _ATOM),
            "exp": (f"pow({b}, {a})", _ATOM),
            "log": (f"log({a}, {b})", _ATOM),
            "nonzero": (f"{a} != 0", 4),
        }
        if op not in forms:
            raise InputError(f"the PRISM language has no {op}; export a matrix instead.")
        return forms[op]


def _constant(term: Term) -> tuple[str, int]:
    value = term.data
    if term.symbolic:
        raise InputError(f"{value} is symbolic, which the PRISM language cannot hold; give every symbol a value.")
    if term.kind != "real":
        return value_text(value), 5 if value < 0 else _ATOM
    parts = [f"{n}.0" if abs(n) >= JAVA_INT else str(n) for n in (value.numerator, value.denominator)]
    return "/".join(parts), 5 if value < 0 else 6


def _comment(text: str) -> str:
    return "// " + "".join(char if char.isprintable() else " " for char in text)
