"""Whatever the text, the outcome is an answer or one of our own errors."""

import re
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import markov
from markov.api.model import model_of, spec_of
from markov.formats.prism.export import prism_text
from markov.formats.prism.reader import prism_spec


def prism_model(*text):
    return model_of(prism_spec(*text))


pytestmark = pytest.mark.filterwarnings("ignore::markov.AccuracyWarning")
seeded = settings(max_examples=200, derandomize=True, deadline=None, database=None)

MODEL = """dtmc const int N = 2; const double p = 1/4; global g : bool; formula f = min(x+1, N);
module a x : [0..N]; [s] x<N & !g -> p : (x'=f) + 1-p : true; [] x=N => g -> (x'=mod(x,2)) & (g'=x>0 ? g : !g);
endmodule module b = a [x=y] endmodule init x=0 & y<2 endinit label "l" = y=N; system a || b endsystem
rewards "r" x>0 : pow(x,2); [s] true : 1.5; endrewards"""
PROPERTIES = """const int k = 2; label "m" = x>0; "a": P=? [ !"l" U[1,k] x=N ]; R{"r"}<=9 [ C<=k ] | S>0.5 [ "m" ]
filter(max, T=? [ F P>=0.5 [ X "l" ] ] + "a", "init"); R=? [ I=1 {x=0}{min} ] / 2; P<1 [ G>k g ]"""
CHAIN = prism_model(MODEL).build()


def words(text):
    return re.findall(r'"\w+"|\d\.\d|\w+\'?|\.\.|->|<=|>=|=>|=\?|\|\||\n|\S', text)


EXTRA = [
    "0",
    "-",
    "/",
    "^",
    "1e400",
    "log",
    "func",
    "mdp",
    "clock",
    "rate",
    "/*",
    "//",
    '"',
    "W",
    "argmin",
    "range",
    "é",
]


@st.composite
def mutants(draw, text):
    tokens = words(text)
    others = st.sampled_from(sorted(set(tokens)) + EXTRA) | st.text(max_size=3)
    for _ in range(draw(st.integers(1, 2))):
        at = draw(st.integers(0, len(tokens)))
        tokens[at : at + draw(st.integers(0, 2))] = draw(st.lists(others, max_size=2))
    return " ".join(tokens)


def expressions(atoms):
    def grow(inner):
        return st.one_of(
            st.builds("({} {} {})".format, inner, st.sampled_from(["+", "-", "*", "/", "^"]), inner),
            st.builds("{}({}, {})".format, st.sampled_from(["min", "max", "pow", "mod", "log"]), inner, inner),
            st.builds("{}({})".format, st.sampled_from(["floor", "ceil", "round", "-"]), inner),
            st.builds("({} {} {} ? {} : 1)".format, inner, st.sampled_from(["<", "=", ">=", "!="]), inner, inner),
        )

    return st.recursive(st.sampled_from(["x", "y", "0", "2", "0.5", *atoms]), grow, max_leaves=5)


def outcome(compute):
    try:
        return compute()
    except markov.MarkovError as error:
        assert str(error)
        return None


def test_the_samples_are_sound():
    assert len(prism_model(" ".join(words(MODEL))).build().check_all(" ".join(words(PROPERTIES)))) == 5


@seeded
@given(mutants(MODEL))
def test_damaged_models(text):
    outcome(lambda: prism_model(text).build(max_states=200))


@seeded
@given(mutants(PROPERTIES), st.booleans())
def test_damaged_properties(text, exact):
    outcome(lambda: CHAIN.check_all(text, exact=exact))


@seeded
@given(expressions([]))
def test_any_rate_survives_export(rate):
    text = f"ctmc module m x:[-1..2]; y:[0..1]; [] x<2 -> max({rate}, 0.125) : (x'=x+1)&(y'=1-y); endmodule"
    if (chain := outcome(lambda: prism_model(text).build())) and outcome(chain.generator) is not None:
        copy = prism_model(prism_text(spec_of(prism_model(text)), {})).build()
        assert copy.generator().toarray().tolist() == chain.generator().toarray().tolist()


@settings(seeded, max_examples=100)
@given(expressions(["P=? [ F<=2 x=1 ]", "S=? [ y=0 ]", "T=? [ F false ]", "R=? [ C<=2 ]"]))
def test_arithmetic_on_results_keeps_its_bounds(text):
    question = f"filter(first, {text}, x=1)"
    exact, value = (outcome(lambda exact=exact: CHAIN.check(question, exact=exact)) for exact in (True, False))
    if exact is not None and value is not None:
        assert value == exact or abs(exact - Fraction(value)) <= value.error_bound
