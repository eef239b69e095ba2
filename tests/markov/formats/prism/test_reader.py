import warnings
from fractions import Fraction

import pytest
import sympy

import markov
from markov.api.chain import space_of
from markov.api.model import model_of, spec_of
from markov.formats.prism import composition
from markov.formats.prism.reader import prism_spec


def prism_model(*text):
    return model_of(prism_spec(*text))


def edges(text, **values):
    chain = prism_model(text).build(values)
    names = [tuple(dict(state).values()) for state in chain.states]
    return {(names[i], names[j]): rate for i, row in enumerate(space_of(chain).rows) for j, rate in row.items()}


def value(expression):
    """As a rate out of the state x=0, y=3, where it is computed, and not folded."""
    text = f"ctmc module m x:[0..1]; y:[-5..5] init 3; [] x=0 -> 1000+({expression}) : (x'=1); endmodule"
    return prism_model(text).build().moves({"x": 0, "y": 3})[0].rate - 1000


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("22/7", Fraction(22, 7)),
        ("y/2*4", 6),
        ("12/y/2", 2),
        ("10-y-2+1", 6),
        ("-y*2+2*-y", -12),
        ("2*y^2", 18),
        ("-y^2", 9),
        ("2^y^2", 64),
        ("pow(2.0,-y)", Fraction(1, 8)),
        ("floor(pow(y*y,0.5))", 3),
        ("floor(log(8,y-1))", 3),
        ("floor(-y/2)", -2),
        ("ceil(y/2)", 2),
        ("round(-y/2) + 10*round(y/2)", 19),
        ("mod(-y,5) + mod(pow(2,y),5)", 5),
        ("min(y,1,2) + func(max,y,.5,1e1)", 11),
        ("!y=2 ? 1 : 0", 1),
        ("true | false & false ? 1 : 0", 1),
        ("false => false => false ? 1 : 0", 0),
        ("false <=> true | true ? 1 : 0", 0),
        ("y<2 = y>5 ? 1 : 0", 1),
        ("y=1 ? 1 : y=3 ? (x=0 ? 2 : 5) : y>2 ? 3 : 4", 2),
        ("x=0 ? 7 : 1/x", 7),
        ("min(2, y/x) + max(1, -y/x)", 3),
        ("(y/x > 9 ? 1 : 0) + (x/x <= 1 ? 2 : 0) + (1 != x/x ? 4 : 0) + (0 > -y/x ? 8 : 0)", 13),
    ],
)
def test_expressions(expression, expected):
    assert value(expression) == expected


def test_constants_are_parameters():
    text = """stochastic
        const double r = a*N; const int N; rate a = 1/4; const bool up = true; const K = 2;
        module m n : [0..N] init K-2; [] up & n<N -> r : (n'=n+1); endmodule"""
    assert prism_model(text).parameters == {"N": None, "a": Fraction(1, 4), "up": True, "K": 2}
    assert edges(text, N=1, a="3") == {((0,), (1,)): 3}
    assert edges(text, N=1, a=sympy.Symbol("a")) == {((0,), (1,)): sympy.Symbol("a")}
    for values, message in [({}, "no value for N"), ({"N": 1.5}, "whole number"), ({"N": 1, "r": 2}, "cannot be set")]:
        with pytest.raises(markov.InputError, match=message):
            prism_model(text).build(values)


def test_renaming_reaches_into_formulas_and_swaps():
    text = """ctmc const a=2; const b=5; formula free = y=0; global g : bool;
        module one x:[0..1]; [go] x=0 & free -> min(a,3) : (x'=1) & (g'=x=0); endmodule
        module two = one [x=y, y=x, a=b, go=run, min=max] endmodule"""
    assert edges(text) == {((False, 0, 0), (True, 1, 0)): 2, ((False, 0, 0), (True, 0, 1)): 5}


def test_dtmc_picks_among_commands_uniformly_and_loops_in_deadlocks():
    text = """probabilistic
        module a x:[0..3]; [] x=0 -> (x'=1); [s] x=0 -> (x'=2); [s] x=0 -> 0.5:(x'=3) + 0.5:(x'=1); endmodule
        module b y:bool; [s] !y -> true; [s] y -> true; endmodule"""
    found = {(a[0], b[0]): p for (a, b), p in edges(text).items()}
    third = Fraction(1, 3)
    assert found == {(0, 1): third * 3 / 2, (0, 2): third, (0, 3): third / 2, (1, 1): 1, (2, 2): 1, (3, 3): 1}
    assert prism_model(text).build().check('filter(count, "deadlock")') == 3


def test_commands_are_counted_right_when_they_fix_a_variable():
    guards = ["s=0", "s=0 & t=0", "t=0 & s=1", "s=1 & t=1", "s=3", "s=3", "s>2", "s=5 & s=6"]
    commands = "".join(f"[] {guard} -> (k'={k});" for k, guard in enumerate(guards, 1))
    found = edges(f"dtmc module m s:[0..6]; t:[0..1]; k:[0..9]; {commands} endmodule init k=0 endinit")
    for s in range(7):
        for t in range(2):
            holds = [s == 0, s == t == 0, (s, t) == (1, 0), s == t == 1, s == 3, s == 3, s > 2]
            targets = [k for k, enabled in enumerate(holds, 1) if enabled] or [0]
            row = {b[2]: p for (a, b), p in found.items() if a == (s, t, 0)}
            assert row == dict.fromkeys(targets, Fraction(1, len(targets)))


def test_rounded_probabilities_are_scaled_with_a_warning():
    text = "dtmc module m x:[0..2]; [] true -> {0}:(x'=0) + {0}:(x'=1) + {0}:(x'=2); endmodule"
    with pytest.warns(markov.AccuracyWarning, match="scaled"):
        assert set(edges(text.format(0.333333)).values()) == {Fraction(1, 3)}
    with pytest.raises(markov.InputError, match="line 1, column 25 do not sum to 1"):
        edges(text.format(0.33))


@pytest.mark.parametrize("kind", ["ctmc", "dtmc"])
def test_loops_and_plain_rules_synchronise_alike(kind, monkeypatch):
    text = f"""{kind} const double p = 0.25;
        module a x:[0..2]; [s] x<2 -> p:(x'=x+1) + 1-p:true; [s] x>0 -> x/2:(x'=0) + 1-x/2:(x'=1); endmodule
        module b = a [x=y] endmodule module c = a [x=z] endmodule module d [s] x+y<4 -> true; endmodule"""
    looped = edges(text)
    monkeypatch.setattr(composition, "_EXPANDED", 1000)
    assert len(spec_of(prism_model(text)).rules) >= 64
    assert edges(text) == looped


def test_a_hundred_modules_synchronise_in_one_rule_on_a_wide_state():
    first = "module m0 x0:[0..2]; [a] x0=0 -> (x0'=1); [a] x0=1 -> (x0'=2); [a] x0=2 -> (x0'=0); endmodule"
    model = prism_model("ctmc " + first + "".join(f" module m{i} = m0 [x0=x{i}] endmodule" for i in range(1, 100)))
    assert len(spec_of(model).rules) == 1
    assert model.build().check("S=? [ x0=2 & x99=2 ]", exact=True) == Fraction(1, 3)


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        ("a || b", {(1, 1): 6}),
        ("a ||| b", {(1, 0): 2, (0, 1): 3}),
        ("a |[s]| b", {(1, 1): 6}),
        ("(a / {s}) || b", {(1, 0): 2, (0, 1): 3}),
        ("a {s<-t} |[s]| b", {(1, 0): 2}),
    ],
)
def test_system_blocks(system, expected):
    text = f"""ctmc module a x:[0..1]; [s] x=0 -> 2:(x'=1); endmodule system {system} endsystem
        module b y:[0..1]; [s] y=0 -> 3:(y'=1); endmodule"""
    assert {b: rate for (a, b), rate in edges(text).items() if a == (0, 0)} == expected


def test_initial_states_are_found_without_listing_the_ranges():
    text = "ctmc module m x:[0..1000000000]; y:[-9..9]; b:bool; endmodule init {} endinit"
    chain = prism_model(text.format("x+y=3 & (b <=> mod(x,2)=0) & y/2>0")).build()
    assert [tuple(dict(state).values()) for state in chain.states] == [(0, 3, True), (1, 2, False), (2, 1, True)]
    with pytest.raises(markov.LimitError, match="initial states"):
        prism_model(text.format("b")).build()
    with pytest.raises(markov.InputError, match="no state meets"):
        prism_model(text.format("x<0")).build()


def test_long_and_deep_expressions_run_natively():
    cases = "".join(f"x={i} ? {i}.5 : " for i in range(1, 600)) + "1"
    deep = "(" * 1200 + "x" + "+2)-1)" * 600
    wide = "+".join(f"0.5*min(x,{i})" for i in range(1, 200))
    guard = "|".join(f"(x>{7 * i} & x<={7 * i + 7})" for i in range(500))
    text = f"""ctmc module m x:[0..3000];
        [] x<3000 -> {deep} : (x'=x+1); [] x>1 -> ({cases}) : (x'=0); [] {guard} -> {wide} : (x'=x-1); endmodule"""
    chain = prism_model(text).build()
    assert type(space_of(chain)).__name__ == "NativeSpace"
    rates = chain.generator()
    for x in (2, 65, 300, 599, 600, 2999):
        assert (rates[x, x + 1], rates[x, 0]) == (x + 600, x + 0.5 if x < 600 else 1)
        assert rates[x, x - 1] == sum(min(x, i) for i in range(1, 200)) / 2


def test_nesting_has_a_limit():
    with pytest.raises(markov.LimitError, match="10,000 levels"):
        value("-" * 10_001 + "y")


MODULE = "ctmc\nmodule m\n  x : [0..1];\n  {}\nendmodule\n"


@pytest.mark.parametrize(
    ("text", "place", "message"),
    [
        ("mdp module m x:bool; endmodule", (1, 1), "an MDP"),
        ("module m x:bool; endmodule", (1, 8), "an MDP"),
        ("const N=1;\npomdp\nobservables x endobservables", (2, 1), "a POMDP"),
        (MODULE.format("c : clock;"), (4, 7), "timed automata"),
        (MODULE.format("[] x=0 -> [0.1,0.2]:(x'=1);"), (4, 13), "interval probabilities"),
        (MODULE.format("[] x=0 -> (x'=1)"), (5, 1), "unexpected 'endmodule'; expected .*';'"),
        (MODULE.format("[] x=0 -> 1:(x'=x/1);"), (4, 20), "must be an integer, but is a double"),
        (MODULE.format("[] x -> true;"), (4, 6), "a guard must be a Boolean"),
        (MODULE.format("[] x+true=1 -> true;"), (4, 8), "must be a number"),
        (MODULE.format("[] xx=0 -> true;"), (4, 6), "Did you mean 'x'"),
        (MODULE.format("[] sqrt(x)=0 -> true;"), (4, 6), "unknown function 'sqrt'"),
        (MODULE.format("[] true -> (x'=1)&(x'=0);"), (4, 22), "updated twice"),
        (MODULE.format("y : [0..x];"), (4, 11), "must be constant"),
        (MODULE.format("") + "module n [] true -> (x'=0); endmodule", (6, 22), "belongs to 'm'"),
        (MODULE.format("") + "module n = m [a=b] endmodule", (6, 8), "must rename the variable 'x'"),
        (MODULE.format("") + "formula f = g; formula g = f;", (6, 28), "in terms of itself"),
        (MODULE.format("") + "rewards [go] true : 1; endrewards", (6, 9), "unknown action"),
    ],
)
def test_errors_give_the_place_and_the_text(text, place, message):
    with pytest.raises(markov.InputError, match=message) as caught:
        prism_model(text, "a.prism")
    assert str(caught.value).startswith("a.prism, line {}, column {}:".format(*place))
    assert text.splitlines()[place[0] - 1].strip() in str(caught.value)


def test_leaving_a_range_names_the_command():
    with pytest.raises(markov.InputError, match=r"m:4.*x would become 2"):
        edges(MODULE.format("[] true -> (x'=x+1);"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    path = tmp_path / "queue.SM"
    path.write_bytes(("// café\n" + MODULE.format("[] true -> 2:(x'=1-x);")).replace("\n", "\r\n").encode(encoding))
    with warnings.catch_warnings(action="error"):
        assert markov.load(path).build().check("T=? [ F x=1 ]", exact=True) == Fraction(1, 2)


def test_scaling_is_pointed_out_when_the_probabilities_come_from_a_constant():
    model = prism_model(
        "dtmc const double p = 0.333333; module m s:[0..2]; [] true -> p:(s'=0) + 2*p:(s'=1); endmodule"
    )
    for values in ({}, {"p": "0.333334"}):
        with pytest.warns(markov.AccuracyWarning, match="line 1.*scaled"):
            assert model.build(values).check("P=? [ X s=0 ]", exact=True) == Fraction(1, 3)
    assert model.build(p="1/3").check("P=? [ X s=0 ]", exact=True) == Fraction(1, 3)
