import gc

import markov
from markov.api.model import spec_of
from markov.explore.interpreter import Interpreter
from markov.explore.native.explorer import Successors
from markov.ground.program import Program


def test_compiled_code_in_a_cycle_of_garbage_frees_its_engine_before_its_context(monkeypatch):
    model, closed = markov.load("lcfs_batch"), []
    compiled = Successors(Interpreter(Program(spec_of(model), spec_of(model).bind({})))).compiled
    for name in ("_engine", "_context"):
        part = getattr(compiled, name)
        wanted, real = id(part), type(part)._dispose

        def dispose(self, name=name, wanted=wanted, real=real):
            closed.extend([name] if id(self) == wanted else [])
            real(self)

        monkeypatch.setattr(type(part), "_dispose", dispose)
    compiled.cycle = compiled
    del compiled, part
    gc.collect()
    assert closed == ["_engine", "_context"]
