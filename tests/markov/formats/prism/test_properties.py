import itertools
import json
import math
import runpy
from fractions import Fraction
from pathlib import Path

import pytest
import sympy

import markov
from markov.api.model import model_of
from markov.formats.prism.reader import prism_spec


def prism_model(*text):
    return model_of(prism_spec(*text))


WALK = """dtmc const double p = 0.4;
    module m x:[0..3] init 1; [step] x>0 & x<3 -> p:(x'=x+1) + 1-p:(x'=x-1); endmodule
    label "won" = x=3; formula over = x=0 | x=3;
    rewards "steps" [step] true : 1; endrewards rewards "height" true : x; [step] x=1 : -2; endrewards"""
SWITCH = """ctmc module m on:bool; [up] !on -> 2:(on'=true); [] on -> 3:(on'=false); endmodule
    rewards "on" on : 1; endrewards rewards "flips" [up] true : 1; [] true : 1; endrewards"""


@pytest.fixture(scope="module")
def walk():
    return prism_model(WALK).build()


@pytest.mark.parametrize(
    ("question", "expected"),
    [
        ('P=? [ F "won" ]', "4/19"),
        ('Pmax=? [ x>0 U<=2 "won" ]', "4/25"),
        ("P=? [ G x>0 ]", "4/19"),
        ("P=? [ !(F x=0) ]", "4/19"),
        ("P=? [ !F[0,9] x=0 {x=3} ] + P=? [ !X x=2 ]", "8/5"),
        ("min(x) + max(0.5)", "3/2"),
        ("(A [ F over ] ? 1 : 2) + filter(count, E [ G !over ])", "4"),
        ("P=? [ x=1 W x=2 ]", "2/5"),
        ("P=? [ x=2 R x>0 ]", "2/5"),
        ("P=? [ X x=2 ]", "2/5"),
        ("P=? [ F<2 x=3 ] + P=? [ F=2 x=1 ]", "6/25"),
        ('S=? [ "won" ]', "4/19"),
        ("T=? [ F over ]", "35/19"),
        ("R=? [ C ]", "35/19"),
        ('R{"steps"}min=? [ F over ]', "35/19"),
        ("R{2}=? [ I=1 ]", "4/5"),
        ('R{"height"}=? [ C<=2 ]', "-1/5"),
        ('R{"height"}=? [ S ]', "12/19"),
        ('P=? [ F P>0.5 [ F "won" ] ]', "2/5"),
        ('P=? [ F "won" ] / P=? [ F x=2 ]', "10/19"),
        ('pow(P=? [ F "won" ], 2) + floor(T=? [ F over ])', "377/361"),
        ('P=? [ F "won" {x=2} ]', "10/19"),
        ('P=? [ F "won" {x<3}{max} ]', "10/19"),
        ('filter(min, P=? [ F "won" ], x>0)', "4/19"),
        ('filter(avg, P=? [ F "won" ])', "33/76"),
        ('filter(+, P=? [ F "won" ], !over)', "14/19"),
        ("filter(first, x, x!=2)", "0"),
        ('filter(count, P>0 [ F "won" ])', "3"),
        ("filter(state, x, filter(argmax, T=? [ F over ]))", "2"),
        ('const int k = 1; label "up" = x>k;\n P=? [ F<=k "up" ]', "2/5"),
    ],
)
def test_values_are_exact_or_bounded(walk, question, expected):
    assert walk.check(question, exact=True) == Fraction(expected)
    value = walk.check(question)
    assert abs(Fraction(value) - Fraction(expected)) <= getattr(value, "error_bound", 0) <= 1e-9 * abs(value)


def test_infinity_ranges_and_symbols(walk):
    assert walk.check('R=? [ F "won" ]') == walk.check('1 + T=? [ F "won" ]', exact=True) == math.inf
    assert walk.check('filter(range, P=? [ F "won" ], !over)', exact=True) == (Fraction(4, 19), Fraction(10, 19))
    p = sympy.Symbol("p")
    assert sympy.cancel(prism_model(WALK).build(p=p).check('P=? [ F "won" ]') - p**2 / (1 - p + p**2)) == 0


def test_bounds_of_a_dtmc_agree_with_a_list_of_all_paths():
    rows = [[0, 2, 2, 0], [0, 1, 0, 3], [4, 0, 0, 0], [0, 0, 4, 0]]
    chain = markov.Chain.from_matrix([[Fraction(n, 4) for n in row] for row in rows])
    for start, (low, high), (avoided, target) in itertools.product(
        range(4), [(0, 0), (0, 2), (1, 1), (2, 4), (4, 4)], [(1, 2), (2, 2), (9, 0), (3, 1)]
    ):
        expected = sum(
            math.prod(Fraction(rows[a][b], 4) for a, b in itertools.pairwise(path))
            for path in itertools.product([start], *[range(4)] * high)
            if any(path[k] == target and avoided not in path[:k] for k in range(low, high + 1))
        )
        until = f"[ state!={avoided} U[{low},{high}] state={target} ]"
        found = chain.check_all(f"P=? {until}; P>0 {until}; P>=1 {until}", initial=start, exact=True)
        assert list(found.values()) == [expected, expected > 0, expected == 1]


ON = 0.4 * (1 - math.exp(-5))


@pytest.mark.parametrize(
    ("question", "expected"),
    [
        ("P=? [ F<=1 on ]", 1 - math.exp(-2)),
        ("P=? [ G<=30 !on ]", math.exp(-60)),
        ("P=? [ F[1,1] on ]", ON),
        ("P=? [ !on U[1,2] on ]", math.exp(-2) - math.exp(-4)),
        ("P=? [ !on U>=T (on) ]", math.exp(-2)),
        ("P=? [ on U>0 !on ]", 0),
        ("P=? [ !on W<=1 false ]", math.exp(-2)),
        ('R{"on"}=? [ I=1 ]', ON),
        ('R{"on"}=? [ C<=1 ]', 0.4 - ON / 5),
        ('R{"flips"}=? [ S ]', 2.4),
    ],
)
def test_times_of_a_ctmc(question, expected):
    value = prism_model(SWITCH).build().check(question, {"T": 1} if "T" in question else None)
    assert abs(value - expected) <= value.error_bound + 4e-16 * expected
    assert value.error_bound <= 1e-9 * expected


def test_thresholds_are_never_guessed(walk):
    for sign, expected in [(">=", True), (">", False), ("<=", True), ("<", False)]:
        assert walk.check(f'P{sign}4/19 [ F "won" ]') is expected
    assert walk.check('P>4/19-1e-30 [ F "won" ]') is True
    assert walk.check("P<1 [ F<=100000000 over ] & P>0 [ G<=100000000 !over ] & S>=1 [ over ]") is True
    switch = prism_model(SWITCH).build()
    assert switch.check("P<1 [ F<=1000 on ]") is True
    with pytest.raises(markov.ToleranceError, match="too close"):
        switch.check("P>0.86466471676338730810600050502751559659 [ F<=1 on ]")


def test_several_initial_states():
    chain = prism_model(WALK.replace(" init 1", "") + " init !over endinit").build()
    assert chain.check('P=? [ F "won" ]', exact=True) == (Fraction(4, 19), Fraction(10, 19))
    assert chain.check("P=? [ F over ]") == 1
    assert chain.check('P>0.5 [ F "won" ]') is False
    assert chain.check('P>0.5 [ F "won" ]', initial={"x": 2}) is True
    assert chain.check('filter(count, "init")') == 2


def test_python_models_lend_their_names():
    m = markov.CTMC()
    size, rate = m.parameter("C", 2), m.parameter("rate", 2)
    n, mode, seen = m.integer("n", 0, size), m.named("mode", ["idle", "busy"]), m.array("seen", 2, bool)
    m.rule("in", rate=1, when=n < size, then=[n.add(1), mode.set("busy"), seen[1].set(True)])
    m.rule("out", rate=rate, when=n > 0, then=[n.add(-1), mode.set("idle").when(n == 1)])
    m.label("full", n == size)
    m.label("odd", lambda state: state.n % 2 == 1)
    m.measure("empty", markov.probability(n == 0))
    m.measure("profit", 7 * markov.throughput("out") - markov.mean(n) / 2 + 1)
    m.measure("delay", markov.mean(n) / markov.throughput("out"))
    chain = m.build()
    questions = 'S=? ["full"]; S=? [n=C]; S=? ["odd"]; S=? ["empty"]; S=? [mode="idle" & seen_1]; R{"n"}=? [S]'
    assert list(chain.check_all(questions, exact=True).values()) == [Fraction(k, 7) for k in (1, 1, 2, 4, 4, 4)]
    law = chain.stationary(exact=True)
    assert chain.check('R{"profit"}=? [ S ]', exact=True) == law["profit"]
    assert chain.check('"delay"', exact=True) == law["delay"]
    with pytest.raises(markov.InputError, match="not a sum"):
        chain.check('R{"delay"}=? [ S ]')


def test_the_states_of_a_matrix_are_labels():
    chain = markov.Chain.from_matrix([[-1, 1], [3, -3]], states=["up", "down"])
    assert chain.check('S=? [ "down" ]', exact=True) == Fraction(1, 4)
    assert chain.check('T=? [ F "up" ]', initial="down", exact=True) == Fraction(1, 3)
    with pytest.raises(markov.InputError, match="depends on the start"):
        chain.check('T=? [ F "up" ]')


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ("P=? [ F G x=0 ]", "LTL"),
        ("E [ F G x=0 ]", "LTL"),
        ("P=? [ G (x<2 | F x=0) ]", "LTL"),
        ("P=? [ F{discount=0.9} true ]", "a discount is supported only"),
        ("multi(P>0 [ F over ], P>0 [ F x=1 ])", "models with choices"),
        ("P=? [ F x ]", "column 9: type error"),
        ('P=? [ F "wan" ]', "Did you mean 'won'"),
        ("P=? [ F<=x over ]", "must be constant"),
        ("P=? [ F<=0.5 over ]", "whole steps"),
        ("P>2 [ F over ]", "outside 0..1"),
        ("P=? [ F over", "syntax error"),
        ('R{"cost"}=? [ S ]', "unknown reward structure"),
        ("filter(state, x)", "exactly one state"),
        ("const k; P=? [ F<=k over ]", "k has no value"),
        ('"a": 1 + "a"', "in terms of itself"),
        ("missing.props", "cannot read"),
    ],
)
def test_bad_properties(walk, question, message):
    with pytest.raises(markov.InputError, match=message):
        walk.check(question)


def test_the_command_line(cli, tmp_path):
    model, questions = tmp_path / "walk.pm", tmp_path / "walk.pctl"
    model.write_text(WALK)
    questions.write_text(
        '// by step k\nconst int k;\n"win": P=? [ F "won" ]\n"soon": P=? [ F<=k\n "won" ]\n"lose": 1 - "win";',
        encoding="utf-16",
    )
    run = cli("solve", model, "-p", questions, "--only", "lose", "-c", "p=1/2", "--exact", "--json")
    assert json.loads(run.out)["results"] == {"lose": {"value": 2 / 3, "error_bound": 2**-53, "exact": "2/3"}}
    run = cli("solve", model, "-p", questions, "-p", "P>=1 [ F over ]", "-c", "k=2", "--json")
    results = {name: entry["value"] for name, entry in json.loads(run.out)["results"].items()}
    assert results == pytest.approx({"win": 4 / 19, "soon": 0.16, "lose": 15 / 19, "P>=1 [ F over ]": True})
    assert list(cli("solve", model, "-p", questions, "-p", "x", "--only", "1", "--json").json["results"]) == [
        "win",
        "x",
    ]
    assert "0 to 3" in cli("solve", model, "-p", "filter(range, x)").out
    for arguments in (
        ["-p", questions],
        ["-p", questions, "--only", "wins"],
        ["--only", "win"],
        ["-p", "x", "-c", "q=1"],
    ):
        assert cli("solve", model, *arguments).code == 2


def test_published_values(shared):
    published = runpy.run_path(str(Path(__file__).parents[4] / "benchmarks" / "published.py"))
    cases = json.loads((shared / "reference" / "prism.json").read_text())["cases"]
    smallest = {case["model"]: case for case in reversed(cases)}
    for case in [*smallest.values(), *[case for case in cases if case["parameters"].get("N") == 300]]:
        for name, value in published["answers"](case, shared / "prism").items():
            assert published["agrees"](value, case["results"][name]), (case, name, value)
