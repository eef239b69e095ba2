"""Questions to z3, written in SMT-LIB so that another solver can answer them again.

Products, inverses, powers and folds are functions about which the solver knows only what `lemmas` tells it.
"""

from __future__ import annotations

import re
import time
from collections.abc import Iterable, Sequence
from fractions import Fraction

from closedform.proving import terms as t
from closedform.proving.terms import Rational, Term, Unsupported

_SORTS = {"int": "Int", "real": "Real", "bool": "Bool"}
_EFFORT = 1_500_000  # z3's own count of work for one query, which does not depend on the machine's load
_LONGEST = 5000  # milliseconds for one query, since Ctrl-C waits for it
_HEAD = "(set-logic ALL)\n"


class OutOfTime(Exception):
    """The time allowed for the proof is over."""


class Frame:
    """Assertions on top of those of another frame."""

    def __init__(self, below: Frame | None, facts: Sequence[Term]) -> None:
        self.facts = facts
        self.stack: tuple[Frame, ...] = (*(below.stack if below else ()), self)


class Script:
    """Writes terms as SMT-LIB, and moves an assertion stack from one frame to another."""

    def __init__(self) -> None:
        self._names: dict[object, str] = {}
        self._functions: dict[object, str] = {}
        self._stack: tuple[Frame, ...] = ()
        self._marks: list[tuple[int, int]] = []  # how many names there were before each push
        self._lines: list[str] = []

    def move(self, frame: Frame) -> None:
        kept = 0
        while kept < min(len(self._stack), len(frame.stack)) and self._stack[kept] is frame.stack[kept]:
            kept += 1
        if kept < len(self._stack):
            self._lines.append(f"(pop {len(self._stack) - kept})")
            for names, count in zip((self._names, self._functions), self._marks[kept], strict=True):
                while len(names) > count:
                    names.popitem()
            del self._marks[kept:]
        for added in frame.stack[kept:]:
            self._lines.append("(push 1)")
            self._marks.append((len(self._names), len(self._functions)))
            for fact in added.facts:
                self._lines.append(f"(assert {self.name(fact)})")
        self._stack = frame.stack

    def take(self, command: str) -> str:
        """All that was written since the last call, and then a command."""
        lines, self._lines = self._lines, []
        return "\n".join([*lines, command, ""])

    def name(self, term: Term) -> str:
        if (name := self._names.get(term)) is None:
            name = self._text(term)
            if name.startswith("(") and term.op != "const":
                text, name = name, f"t{len(self._names)}"
                self._lines.append(f"(define-fun {name} () {_SORTS[term.sort]} {text})")
            self._names[term] = name
        return name

    def _as(self, sort: str, term: Term) -> str:
        """A real term stands in a whole position only where it is known to be whole."""
        if term.op == "const" and sort == "real":
            return _number(term.data, sort)
        return self.name(term) if term.sort == sort else f"(to_{sort} {self.name(term)})"

    def _text(self, term: Term) -> str:
        op, args, sort = term.op, term.args, term.sort
        if op in ("const", "truth"):
            return _number(term.data, sort) if op == "const" else str(term.data).lower()
        if op == "add":
            scaled = [f"(* {_number(c, sort)} {self._as(sort, a)})" for a, c in zip(args, term.data[0], strict=True)]
            return f"(+ {' '.join(scaled)} {_number(term.data[1], sort)})"
        if op in ("le", "eq"):
            return f"({'<=' if op == 'le' else '='} {self.name(args[0])} {_number(0, args[0].sort)})"
        if op in ("and", "or", "not"):
            return f"({op} {' '.join(map(self.name, args))})"
        if op in ("ite", "pick"):
            return f"(ite {self.name(args[0])} {self._as(sort, args[1])} {self._as(sort, args[2])})"
        if op == "floor":
            return f"(to_int {self.name(args[0])})"
        if op == "mod" and args[1].op == "const":
            return f"(mod {self._as('int', args[0])} {self.name(args[1])})"
        if op == "times":  # the true product, which ties down a `mul`
            return f"(* {' '.join(self._as(sort, arg) for arg in args)})"
        if op in ("mul", "inv", "pow"):
            return self._applied((op, len(args), sort), op, sort, sort, args)
        if op in ("var", "app"):
            return self._applied((term.data, len(args), sort), str(term.data[1]), sort, "int", args)
        if op == "mod":
            return self._applied(op, "rest", sort, "int", args)
        if op in ("psum", "pprod"):
            return self._applied((op, args[0]), op, sort, "int", args[1:])
        if op in t.FOLDS:
            return self._applied((op, args[2]), op, sort, "int", args[:2])
        if op == "witness":
            return self._applied(term, op, sort, "int", ())
        raise Unsupported(f"the solver has no operation {op!r}")

    def _applied(self, key: object, label: str, sort: str, takes: str, args: Sequence[Term]) -> str:
        if key not in self._functions:
            name = self._functions[key] = f"f{len(self._functions)}_{re.sub('[^A-Za-z0-9_]', '_', label)}"
            self._lines.append(f"(declare-fun {name} ({' '.join([_SORTS[takes]] * len(args))}) {_SORTS[sort]})")
        name = self._functions[key]
        return f"({name} {' '.join(self._as(takes, arg) for arg in args)})" if args else name


class Solver:
    """One z3 process for one proof. `refuted` keeps each frame that it found impossible."""

    def __init__(self, seconds: float) -> None:
        import z3

        self._z3, self._script = z3, Script()
        self.deadline = time.process_time() + seconds  # of computing, so that a busy machine changes no verdict
        self.refuted: list[Frame] = []
        self._failure = ""
        z3.set_param("ctrl_c", False)  # else z3 takes Ctrl-C for itself, and answers "unknown"
        self._context = z3.Context()
        self._run(f"{_HEAD}(set-option :timeout {_LONGEST})")

    def tick(self) -> None:
        if time.process_time() > self.deadline:
            raise OutOfTime

    def check(self, frame: Frame) -> str:
        """sat, unsat or unknown."""
        self.tick()
        self._move(frame)
        answer = self._run(f"(set-option :rlimit {_EFFORT})(check-sat)(set-option :rlimit 0)").strip()
        if answer == "unsat":
            self.refuted.append(frame)
        return answer if answer in ("sat", "unsat") else "unknown"

    def sample(self, frame: Frame, terms: Sequence[Term]) -> list[Rational | None] | None:
        """The terms' values in some solution, if one is found. They only guide the search, and prove nothing."""
        self._move(frame)
        names = [self._script.name(term) for term in terms]
        if self.check(frame) != "sat":
            return None
        return [
            _parsed(line) for line in self._run("".join(f"(eval {n} :completion true)" for n in names)).splitlines()
        ]

    def _move(self, frame: Frame) -> None:
        try:
            self._script.move(frame)
        except BaseException:  # the stack is half written
            self._failure = "a query could not be written"
            raise
        self._run(self._script.take(""))

    def _run(self, commands: str) -> str:
        if self._failure:
            raise Unsupported(self._failure)
        try:
            return str(self._z3.Z3_eval_smtlib2_string(self._context.ref(), commands))
        except self._z3.Z3Exception as error:  # an assertion may be lost, so no later answer can be trusted
            self._failure = f"z3 stopped: {str(error)[:200]}"
            raise Unsupported(self._failure) from None


def transcript(frames: Iterable[Frame]) -> str:
    """An SMT-LIB script in which every answer must be unsat."""
    script, pieces = Script(), [_HEAD]
    for frame in frames:
        script.move(frame)
        pieces.append(script.take("(check-sat)"))
    return "".join(pieces)


def _number(value: Rational, sort: str) -> str:
    text = str(abs(value.numerator)) + (".0" if sort == "real" else "")
    text = text if value.denominator == 1 else f"(/ {text} {value.denominator}.0)"
    return f"(- {text})" if value < 0 else text


def _parsed(text: str) -> Rational | None:
    if text in ("true", "false"):
        return text == "true"
    if not re.fullmatch(r"[-/(). 0-9]+", text) or not (numbers := re.findall(r"([0-9]+)(?:\.0)?", text)):
        return None
    return Fraction(*map(int, numbers[:2])) * (-1 if "-" in text else 1)
