"""Large programs run from a table. The interpreter, which knows nothing of tables, says what they should give."""

import random
from fractions import Fraction

import pytest

import markov
from markov.api.model import model_of, spec_of
from markov.codegen import compiler, emitter, templates
from markov.explore.interpreter import Interpreter
from markov.explore.limits import Limits
from markov.explore.native.explorer import Successors
from markov.explore.rule_space import InterpretedSpace, NativeSpace
from markov.explore.search import OverBudget, search
from markov.formats.prism.reader import prism_spec
from markov.ground.program import Program
from markov.language.expressions import walk


def prism_model(*text):
    return model_of(prism_spec(*text))


LOWS = {"x": -2, "y": 0, "z": 2**40}  # each has four values, in a range so wide that a state takes two words


def generated(seed, kind):
    rng = random.Random(seed)

    def value(name):
        return LOWS[name] + rng.randrange(4)

    def atom():
        name, relation = rng.choice("xyz"), rng.choice(["=", "=", "=", "!=", "<", "<=", ">", ">="])
        tests = [f"{name}{relation}{value(name)}", f"{value(name)}{relation}{name}", rng.choice(["a", "!a", "b", "!b"])]
        return rng.choice([*tests * 3, f"x+y{relation}1", f"y/3{relation}1/3", "(a ? x=0 : y>1)"])

    def guard(count):
        return "|".join(rng.choice(["({})", "({})", "!({})"]).format(f"{atom()}&{atom()}") for _ in range(count))

    def command(action, name, flag):
        pin = rng.choice(["", f"{name}={value(name)} & ", f"{name}={value(name)} & {flag} & "])
        test, step = rng.choice(["often", guard(1), guard(5)]), f"{LOWS[name]}+mod({name}+{rng.randrange(4)},4)"
        chance = rng.choice(["0.25", "(y+1)/7", "total/30", "min(total,2,y+1)/3"])
        updates = f"({name}'={value(name)})", f"({name}'={step})&({flag}'={rng.choice(['true', 'false', atom()])})"
        return f"[{action}] {pin}({test}) -> {chance} : {updates[0]} + 1-{chance} : {updates[1]};"

    def module(name, flag):
        commands = [command(action, name, flag) for action in ["", "", "", "", "s", "s", "s", "t"]]
        return f"module m{name} {name}:[{LOWS[name]}..{2**41}]; {flag}:bool; {' '.join(commands)} endmodule"

    total = "+".join(f"({atom()}&{atom()} ? {rng.choice(['0.1', '1', 'y/3'])} : 0)" for _ in range(20))
    return f"""{kind} formula often = {guard(12)}; formula total = {total}; global y:[0..3];
        {module("x", "a")} {module("z", "b")} module my [] true -> (y'=mod(y+1,4)); endmodule
        rewards often : total; total=1.1 : 2; [s] a : y; [] true : 0.5; endrewards"""


def interpreter_of(text):
    model = prism_model(text)
    return Interpreter(Program(spec_of(model), spec_of(model).bind({})))


@pytest.mark.parametrize(
    ("seed", "kind", "room"), [(0, "ctmc", 2000), (1, "dtmc", 2000), (2, "ctmc", 0), (3, "dtmc", 40)]
)
def test_a_table_gives_the_interpreters_chain_and_rewards(seed, kind, room, monkeypatch):
    monkeypatch.setattr(emitter, "_MANY_USES", 0)
    monkeypatch.setattr(templates, "_MOST_COMPILED", room)
    monkeypatch.setattr(Successors, "interpret", lambda *_: pytest.fail("a state was declined"))
    interpreter = interpreter_of(generated(seed, kind))
    exact, native = InterpretedSpace(interpreter, Limits()), NativeSpace(interpreter, Limits())
    assert native.packing.words == 2
    assert len(exact) > 20
    assert [native.flat(i) for i in range(len(native))] == [exact.flat(i) for i in range(len(exact))]
    rates, error = native.transitions.rates.toarray(), Fraction(native.transitions.error)
    for i, row in enumerate(exact.rows):
        rates[i, i] = native.transitions.loops[i]
        assert set(rates[i].nonzero()[0]) == set(row)
        assert all(abs(Fraction(rates[i, j]) - rate) <= error * rate for j, rate in row.items())
    for part in walk(*interpreter.program.spec.measures.values()):
        if part.op in ("mean", "throughput"):
            wanted = exact.observe(part if part.op == "throughput" else part.args[0])
            values, bound = compiler.evaluate(wanted.term, native.packing, native.words)
            pairs = zip(values, wanted.exact(), strict=True)
            assert all(abs(Fraction(value) - truth) <= Fraction(bound) * truth for value, truth in pairs)


def ring(size, last="0"):
    commands = "".join(f"[] s={i} -> {i + 1}/2 : (s'={i + 1}) + s+{i} : (s'={i // 2});" for i in range(size - 1))
    return f"ctmc module m s:[0..{size - 1}]; {commands} [] s={size - 1} -> (s'={last}); endmodule"


def test_the_code_of_a_large_program_does_not_grow_with_it(monkeypatch):
    monkeypatch.setattr(emitter, "_MANY_USES", 500)
    lines, parse = [], compiler.llvm.parse_assembly
    monkeypatch.setattr(
        compiler.llvm, "parse_assembly", lambda text, *rest: lines.append(text.count("\n")) or parse(text, *rest)
    )
    small = NativeSpace(interpreter_of(ring(100)), Limits()), lines[-1]
    large = NativeSpace(interpreter_of(ring(400)), Limits()), lines[-1]
    assert small[1] == large[1]
    assert (large[0].transitions.rates[300, 301], large[0].transitions.rates[300, 150]) == (150.5, 600)


@pytest.mark.parametrize(
    ("last", "message"), [("s+1", "s would become 5"), ("5", "s would become 5"), ("mod(1,s-4)", "divisor")]
)
def test_a_table_leaves_errors_to_the_interpreter(last, message, monkeypatch):
    monkeypatch.setattr(emitter, "_MANY_USES", 0)
    with pytest.raises(markov.InputError, match=f"in state s=4.*{message}"):
        NativeSpace(interpreter_of(ring(5, last)), Limits())


def test_a_table_asks_for_more_room_when_a_state_has_many_moves():
    commands = "".join(f"[] s<2 -> {i} : (s'=s+1);" for i in range(1, 4001))
    native = NativeSpace(interpreter_of(f"ctmc module m s:[0..2]; {commands} endmodule"), Limits())
    assert native.transitions.rates[1, 2] == 4000 * 4001 / 2


def test_a_table_holds_terms_of_any_depth(monkeypatch):
    monkeypatch.setattr(emitter, "_MANY_USES", 0)
    chain = "".join(f"formula f{i} = f{i - 1}<s+{i % 7} ? f{i - 1}+1 : s+1;" for i in range(1, 400))
    text = f"ctmc formula f0 = s; {chain} module m s:[0..9]; [] s<9 -> f399 : (s'=s+1); endmodule"
    rates = NativeSpace(interpreter_of(text), Limits()).transitions.rates
    for s in range(9):
        value = s
        for i in range(1, 400):
            value = value + 1 if value < s + i % 7 else s + 1
        assert rates[s, s + 1] == value


def test_a_search_gives_up_once_the_waiting_states_would_exceed_its_budget():
    expanded = []

    def tree(n):
        expanded.append(n)
        return [(4 * n + k, 1) for k in range(1, 5)]

    with pytest.raises(OverBudget):
        search([0], tree, Limits(), 1000)
    assert 4 * len(expanded) < 400
    assert len(search([0], lambda n: [((n + 1) % 1000, 1)], Limits(), 1000).rows) == 1000
