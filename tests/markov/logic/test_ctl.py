"""CTL against its fixed-point definitions, and files in which some properties are refused."""

import random

import pytest

import markov
from markov.api.model import model_of
from markov.formats.prism.reader import prism_spec

QUEUE = "ctmc const int N; const double r; module q n:[0..N]; [] n<N -> r:(n'=n+1); [] n>0 -> 1:(n'=n-1); endmodule"


def fixed_point(step, states):
    while (new := step(states)) != states:
        states = new
    return states


def expected(successors, quantifier, a, b):
    everything = set(range(len(successors)))

    def before(states):
        return {i for i in everything if quantifier(j in states for j in successors[i])}

    return {
        "X {b}": before(b),
        "F {b}": fixed_point(lambda z: b | before(z), set()),
        "G {a}": fixed_point(lambda z: a & before(z), everything),
        "{a} U {b}": fixed_point(lambda z: b | (a & before(z)), set()),
        "{a} W {b}": fixed_point(lambda z: b | (a & before(z)), everything),
        "{a} R {b}": fixed_point(lambda z: b & (a | before(z)), everything),
    }


@pytest.mark.parametrize("seed", range(12))
def test_quantifiers_are_their_fixed_points(seed):
    draw, size, kind = random.Random(seed), 6, ["ctmc", "dtmc"][seed % 2]
    successors = [draw.sample(range(size), draw.randint(1, 2)) for _ in range(size)]
    chain = markov.Chain.from_matrix([[(j in row) / len(row) for j in range(size)] for row in successors], kind)
    a, b = set(draw.sample(range(size), 4)), set(draw.sample(range(size), 2))
    a_text, b_text = ("(" + "|".join(f"state={i}" for i in states) + ")" for states in (a, b))
    for letter, quantifier in (("A", all), ("E", any)):
        for path, states in expected(successors, quantifier, a, b).items():
            question = f"filter(sum, pow(2, state), {letter} [ {path.format(a=a_text, b=b_text)} ])"
            assert chain.check(question) == sum(2**i for i in states), question


@pytest.fixture
def solve(cli, tmp_path):
    def run(properties, *options):
        (tmp_path / "q.prism").write_text(QUEUE)
        (tmp_path / "q.props").write_text(properties)
        return cli("solve", tmp_path / "q.prism", "-c", "N=2,r=0.5", "-p", tmp_path / "q.props", "--exact", *options)

    return run


@pytest.mark.parametrize("other", ["S=? [ n=0 ]", "P=? [ G (n<2 | F n=0) ]", "P=? [ F (n=1 ]", 'S=? [ "none" ]'])
def test_every_property_keeps_its_position(solve, other):
    results = solve(f"S=? [ n=0 ]\n{other}\nS=? [ n=1 ]\nS=? [ n=2 ]", "--only", "3", "--json").json["results"]
    assert [result["exact"] for result in results.values()] == ["2/7"]


def test_a_refused_property_blocks_no_other(solve, tmp_path):
    run = solve('"a": P=? [ F G n=0 ];\n"b": P=? [ F<=1 n=2 ];\n"c": S=? [ n=0 ];\n"d": 1 - "a";')
    assert run.code == 2 and "4/7" in run.out and "LTL" in run.err and "no exact" in run.err
    chain = markov.load(tmp_path / "q.prism").build(N=2, r=0.5)
    with pytest.warns(UserWarning, match="left out.*LTL"):
        assert list(chain.check_all(tmp_path / "q.props")) == ["b", "c"]
    with pytest.raises(markov.InputError, match="LTL"):
        chain.check_all(tmp_path / "q.props", only=["a", "c"])


def test_a_label_in_a_guard_is_not_renamed():
    text = """dtmc module m a:bool; [] !"any" -> (a'=true); [] true -> (a'=false); endmodule
        module n = m[a=b] endmodule label "any" = a | "other"; label "other" = b;"""
    assert model_of(prism_spec(text)).build().check("A [ G !(a & b) ] & E [ F b ]") is True


def test_an_unbounded_queue_answers_check_and_refuses_a_quantifier():
    chain = markov.load("mmc").build(servers=1, arrival_rate=1, service_rate=2)
    assert chain.check("S=? [ jobs > 3 ]") == pytest.approx(1 / 16)
    with pytest.raises(markov.InputError):
        chain.check("A [ F jobs > 3 ]")
