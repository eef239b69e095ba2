"""Machine code for a program's successor function, and for a term over many states."""

from __future__ import annotations

import ctypes
import itertools
import math
import threading
import time
import weakref
from collections.abc import Sequence
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from numpy.typing import NDArray

from markov.arithmetic.floats import Floats
from markov.codegen.emitter import SHARED_CELLS, Emitter, Module
from markov.codegen.fractions import SUPPORT
from markov.codegen.integers import INTEGERS
from markov.codegen.ir import Function, double
from markov.codegen.moves import FULL, emit_rule
from markov.codegen.nodes import Nodes
from markov.codegen.packing import Packing
from markov.codegen.reals import REALS, accuracy
from markov.codegen.rule_table import walk_rules
from markov.codegen.slack import rescaling
from markov.codegen.walker import WALKER, linkage
from markov.ground.closures import deep_recursion, no_collection
from markov.ground.program import GroundRule, Program
from markov.ground.terms import Term
from markov.jit.loading import target_machine
from markov.threads import WORKERS, workers

_OUTPUTS = "ptr noalias %targets, ptr noalias %rates, ptr noalias %rules"
_LINES_PER_FUNCTION = 2000  # LLVM's passes take more than linear time in the size of a function
_WORTH_OPTIMISING = 1_500_000  # characters of IR
_LONGEST_OPTIMISED = 10_000  # lines of one function
_SECONDS_PER_CHARACTER = 2e-6  # of IR, to optimise it
_STATES_PER_CALL = 1 << 16
_FEW_STATES = 2_000_000  # for a term without loops, below which all of -O2 takes longer than it saves
_QUICK_PASSES = ("always_inliner", "global_dead_code_eliminate", "sroa", "instruction_combine", "simplify_cfg")
_INTRINSICS = "\n".join(
    [f"declare {{i64, i1}} @llvm.s{op}.with.overflow.i64(i64, i64)" for op in ("add", "sub", "mul")]
    + [f"declare i64 @llvm.{name}.i64(i64, i64)" for name in ("smin", "smax")]
    + [f"declare i64 @llvm.{name}.i64(i64, i1)" for name in ("abs", "ctlz")]
    + [f"declare double @llvm.{name}.f64(double)" for name in ("fabs", "floor", "exp", "log")]
    + ["declare double @llvm.minnum.f64(double, double)"]
    # LLVM would turn some powers into sqrt or exp2, whose last bits differ from those that a draft gives.
    + ["declare double @pow(double, double) nobuiltin nounwind willreturn memory(none)"]
    + ["declare double @llvm.fma.f64(double, double, double)"]
    + ["declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)", "declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)"]
)
_SAMPLE = 4096  # states, which show how long all would take
_EVALUATE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
_llvm_lock = threading.Lock()


class Compiled:
    """The `address` of the function `@entry`, valid while this object lives. The default `passes` are -O2.

    A `draft` is not optimised. It compiles ten times sooner, and runs up to four times slower with the same results.
    """

    def __init__(
        self, parts: list[str], nodes: Nodes | None = None, *, passes: Sequence[str] | None = None, draft: bool = False
    ) -> None:
        if nodes is not None:
            self._data = _walker(), nodes.words  # the code has their addresses
            parts = [*parts, linkage(self._data[0].address, nodes.words.buffer_info()[0], nodes.names)]
        self._text, self._passes = "\n".join([_INTRINSICS, SUPPORT, *parts]), passes
        size = len(self._text)
        feasible = size < _WORTH_OPTIMISING and all(part.count("\n") < _LONGEST_OPTIMISED for part in parts)
        self._optimising = size * _SECONDS_PER_CHARACTER if feasible and draft else math.inf
        self._compile(optimise=feasible and not draft)

    def expect(self, seconds: float) -> None:
        """Optimise a draft, if that repays the time for which it would otherwise run. Its old address stays valid."""
        if seconds > self._optimising:
            self._optimising = math.inf
            self._compile(optimise=True)

    def _compile(self, *, optimise: bool) -> None:
        with _llvm_lock:
            machine = target_machine(int(optimise))
            context, passes = llvm.create_context(), self._passes
            parsed = llvm.parse_assembly(self._text, context)
            parsed.triple, parsed.data_layout = machine.triple, str(machine.target_data)
            parsed.verify()
            if optimise:
                builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
                manager = builder.getModulePassManager() if passes is None else llvm.create_new_module_pass_manager()
                for name in passes or ():
                    getattr(manager, f"add_{name}_pass")()
                manager.run(parsed, builder)
            engine = llvm.create_mcjit_compiler(parsed, machine)
            engine.finalize_object()
            self._engine, self._context = engine, context
            self.address: int = engine.get_function_address("entry")
        # In a cycle of garbage the context could go before the engine that uses it, which crashes the process.
        weakref.finalize(self, _dispose, engine, context).atexit = False


@cache
def _walker() -> Compiled:
    return Compiled([WALKER], passes=())


def _dispose(engine: Any, context: Any) -> None:
    engine.close()
    context.close()


def successor_function(program: Program, packing: Packing, *, draft: bool = False) -> Compiled:
    """`i64 entry(ptr state, ptr targets, ptr rates, ptr rules, i64 room)`.

    It writes each move's packed target, rate and rule number (an i32), in the interpreter's order, and returns their
    count; or DECLINED; or FULL if there are more than `room`.
    """
    breaches = [breach for breach, _ in program.invariants]
    module = Module(packing, [*breaches, *[term for rule in program.rules for term in rule.terms()]], INTEGERS)
    if module.large:
        module.forget(_repeated_tests(program.rules))
    nodes = Nodes(module) if module.large else None
    name = "internal i64 @written" if program.slack else "i64 @entry"
    main = Function(f"{name}(ptr noalias %state, {_OUTPUTS}, i64 %room)")
    with deep_recursion(), no_collection():
        for breach in breaches:
            main.only_if(main.let(f"xor i1 {Emitter(module, main).truth(breach)}, true"))
        if nodes is None:
            _call_rules(module, main, program)
        else:
            walk_rules(nodes, main, program.rules)
    _finish(module, main)
    if program.slack:
        module.parts.append(rescaling("@written", stay=program.stay))
    return Compiled(module.parts, nodes, draft=draft)


def evaluate(term: Term, packing: Packing, words: NDArray[np.uint64]) -> tuple[Floats, float]:
    """A term in each packed state, NaN where declined, and the relative error of the others."""
    module = Module(packing, [term], INTEGERS)
    nodes = Nodes(module) if module.large else None
    one = Function("internal i64 @value(ptr noalias %state, ptr noalias %out) alwaysinline")
    with deep_recursion(), no_collection():
        one.do(f"store double {REALS.rounded(Emitter(module, one), term)}, ptr %out\nret i64 0")
    _finish(module, one)
    main = Function("i64 @entry(ptr noalias %states, ptr noalias %values, i64 %count)")
    with main.loop("0", "%count") as number:
        state, out = main.at(f"[{packing.words} x i64]", "%states", number), main.at("double", "%values", number)
        with main.when(main.let(f"icmp ne i64 {main.let(f'call i64 @value(ptr {state}, ptr {out})')}, 0")):
            main.do(f"store double {double(math.nan)}, ptr {out}")
    main.do("ret i64 0")
    module.parts.append(main.text())
    brief = len(words) < _FEW_STATES and not (module.loops or module.large)
    compiled = Compiled(module.parts, nodes, passes=_QUICK_PASSES if brief else None, draft=True)
    values = np.empty(len(words))

    def fill(start: int, step: int = 1, count: int = _STATES_PER_CALL) -> None:
        part = np.ascontiguousarray(words[start::step][:count])
        _EVALUATE(compiled.address)(part.ctypes.data, values[start:].ctypes.data, len(part))

    if (step := len(words) // _SAMPLE) > 1:
        began = time.perf_counter()
        fill(0, step, _SAMPLE)
        compiled.expect((time.perf_counter() - began) * step / WORKERS)
    with workers() as pool:
        list(pool.map(fill, range(0, len(words), _STATES_PER_CALL)))
    whole = term.narrow and max(-term.low, term.high) <= 2**53
    return values, 0.0 if whole else accuracy(irrational=term.irrational)


def _repeated_tests(rules: list[GroundRule]) -> list[Term]:
    """The branches of a command have one guard, which a table holds once."""
    return [test for first, second in itertools.pairwise(rules) if first.tests == second.tests for test in first.tests]


def _call_rules(module: Module, main: Function, program: Program) -> None:
    count, pending = "0", list(enumerate(program.rules))[::-1]
    total = main.slot(["i64"], (count,))
    while pending:
        first, name = pending[-1][0], _rules_function(module, pending)
        with main.scope() as skip:
            for test in _window(program, program.rules[first : len(program.rules) - len(pending)]):
                main.only_if(Emitter(module, main).truth(test), skip)
            arguments = f"ptr %state, ptr %cache, {_OUTPUTS}, i64 %room, i64 {total.get()[0]}"
            total.set((main.let(f"call i64 {name}({arguments})"),))
        (count,) = total.get()
        with main.when(main.let(f"icmp slt i64 {count}, 0")):
            main.do(f"ret i64 {count}\n{main.label()}:")
    main.do(f"ret i64 {count}")


def _window(program: Program, rules: list[GroundRule]) -> list[Term]:
    """Generated models list their rules state by state, so one test of a range can skip a whole run of them."""
    pins, terms = [rule.pinned for rule in rules if rule.steps[:1] != (program.terms.false,)], program.terms
    cells, values = {pin and pin[0] for pin in pins}, [pin[1] for pin in pins if pin]
    if len(cells) != 1 or (cell := cells.pop()) is None:
        return []
    return [terms.apply("le", terms.const(min(values)), cell), terms.apply("le", cell, terms.const(max(values)))]


def _finish(module: Module, function: Function) -> None:
    """Give a function the cache of shared terms, whose size is known only now, empty at every call."""
    cells = module.cached * SHARED_CELLS
    function.lines.insert(0, f"%cache = alloca [{cells} x i64]")
    function.lines.insert(1, f"call void @llvm.memset.p0.i64(ptr %cache, i8 0, i64 {8 * cells}, i1 false)")
    module.parts.append(function.text())


def _rules_function(module: Module, pending: list[tuple[int, GroundRule]]) -> str:
    """Emit as many rules off the end of `pending` as suit one function, and return its name."""
    name = f"@rules{pending[-1][0]}"
    function = Function(
        f"internal i64 {name}(ptr noalias %state, ptr noalias %cache, {_OUTPUTS}, i64 %room, i64 %before) noinline"
    )
    code, count = Emitter(module, function), function.slot(["i64"], ("%before",))
    while pending and len(function.lines) < _LINES_PER_FUNCTION:
        number, rule = pending.pop()
        emit_rule(code, count, number, rule, 0)
    function.do(f"ret i64 {count.get()[0]}\nfull: ret i64 {FULL}")
    module.parts.append(function.text())
    return name
