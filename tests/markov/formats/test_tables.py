"""Tables as programs and people write them, and rows that do not sum to 1."""

import warnings
from fractions import Fraction as F

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import markov
from markov import Chain, InputError


@pytest.fixture
def load(tmp_path):
    def read(text, **options):
        (tmp_path / "table.txt").write_text(text, encoding="utf-8")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            chain = markov.load(tmp_path / "table.txt", **options)
        return chain, " ".join(str(warning.message) for warning in caught)

    return read


def assert_law(chain, weights):
    expected = [F(weight, sum(weights)) for weight in weights]
    assert chain.stationary(exact=True).probabilities == expected
    law = chain.stationary()
    assert sum(abs(F(p) - q) for p, q in zip(law.probabilities, expected, strict=True)) <= law.error_bound


OCTAVE = "# Created by Octave 8.4.0, Mon Jan 06\n# name: n\n# type: scalar\n2\n\n\n# name: P\n# type: "
FRAME = pd.DataFrame([[0.7, 0.3], [0.6, 0.4]], ["in use", "on hold 2"], ["in use", "on hold 2"])
NAMED = FRAME.rename_axis(index="from", columns="to")


@pytest.mark.parametrize(
    ("text", "states"),
    [
        ('"","V1","V2"\n"1",0.7,0.3\n"2",0.6,0.4', ["V1", "V2"]),
        ('"V1" "V2"\n"1" 0.7 0.3\n"2" 0.6 0.4', ["V1", "V2"]),
        ('"","state","a","b"\n"1","a",0.7,0.3\n"2","b",0.6,0.4', ["a", "b"]),
        ('"","in.use","X2"\n"in use",0.7,0.3\n"2",0.6,0.4', ["in use", "2"]),
        ("a,b,state,note\n0.7,0.3,a,checked\n0.6,0.4,b,", ["a", "b"]),
        ("```csv\n0.7,0.3\n0.6,\uff10.\uff14\n```", [0, 1]),
        ("P =\n\n    0.7000    0.3000\n    0.6000    0.4000", [0, 1]),
        (",a,b\n0,0.7,0.3\n1,0.6,0.4", ["a", "b"]),
        (",1.0,2.0\n1,0.7,0.3\n2,0.6,0.4", ["1", "2"]),
        ("     [,1] [,2]\n[1,]  0.7  0.3\n[2,]  0.6  0.4", ["1", "2"]),
        ("  [,1] [,2]\na  0.7  0.3\nb  0.6  0.4", ["a", "b"]),
        ("       a   b\n[1,] 0.7 0.3\n[2,] 0.6 0.4", ["a", "b"]),
        ("       Node 1 Node 2\nNode 1    0.7    0.3\nNode 2    0.6    0.4", ["Node 1", "Node 2"]),
        ("from     in use   on hold\nin use   0.7      0.3\non hold  0.6      0.4", ["in use", "on hold"]),
        ("    to\nfrom   5   7\n   5 0.7 0.3\n   7 0.6 0.4", ["5", "7"]),
        ("    5   7\n5 0.7 0.3\n7 0.6 0.4", ["5", "7"]),
        (FRAME.to_string(), list(FRAME)),
        (NAMED.to_string(), list(FRAME)),
        (
            NAMED.set_axis(pd.Index([3, 4], name="from")).set_axis(pd.Index([3, 4], name="to"), axis=1).to_string(),
            ["3", "4"],
        ),
        (NAMED.to_csv(), list(FRAME)),
        ("| | a | b |\n|:--|--:|--:|\n| a | 0.7 | 0.3 |\n| b | 0.6 | 0.4 |", ["a", "b"]),
        (
            "\\begin{array}{lcc}\n& a & b \\\\ \\hline\na & $0.7$ & 30\\% \\\\\nb & \\frac{3}{5} & 0.4\n\\end{array}",
            ["a", "b"],
        ),
        (",,To,\n,,a,b\nFrom,a,0.7,0.3\n,b,0.6,0.4\nSource: a survey,,,", ["a", "b"]),
        (",B,C\nB,C,0.3\nC,0.6,C", ["B", "C"]),
        ("C,0.3\n0.6,C", [0, 1]),
        ("Table 2,2019,\n,a,b\na,0.7,0.3\nb,0.6,0.4\nSource:,a survey,", ["a", "b"]),
        ("Tabelle 3; 2019\n;1;2\n1;0,7;0,3\n2;0,6;0,4", ["1", "2"]),
        ("Year 2019\n    a   b\na 0.7 0.3\nb 0.6 0.4", ["a", "b"]),
        ("Moves,2019,,\n,,To,\n,,a,b\nFrom,a,0.7,0.3\n,b,0.6,0.4", ["a", "b"]),
        ("2019,a,b\na,0.7,0.3\nb,0.6,0.4", ["a", "b"]),
        ("2\n0.7 0.3\n0.6 0.4", [0, 1]),
        ("state,to_a,to_b\na,0.7,0.3\nb,0.6,0.4", ["a", "b"]),
        ("to do,to go\n0.7,0.3\n0.6,0.4", ["to do", "to go"]),
        ("> P\n    a   b\na 0.7 0.3\nb 0.6 0.4\n> ", ["a", "b"]),
        ("##     a   b\n## a 0.7 0.3\n## b 0.6 0.4", ["a", "b"]),
        ("    a\na 0.7\nb 0.6\n    b\na 0.3\nb 0.4", ["a", "b"]),
        ("P =\n\n 1.0e-01 *\n\n Column 1\n\n 7.0000\n 6.0000\n\n Column 2\n\n 3.0000\n 4.0000\n", [0, 1]),
        ("destination,origin,rate\nb,a,1\na,b,2", ["a", "b"]),
        ("state,next_state,p\na,b,0.5\na,a,0.5\nb,a,1", ["a", "b"]),
        (str(FRAME.to_numpy()), [0, 1]),
        ("P = [0.7, 0.3; 0.6, 0.4];", [0, 1]),
        (OCTAVE + "matrix\n# rows: 2\n# columns: 2\n 0.7 0.3\n 0.6 0.4\n", [0, 1]),
        (OCTAVE + "sparse matrix\n# nnz: 4\n# rows: 2\n# columns: 2\n1 1 -1\n2 1 2\n1 2 1\n2 2 -2\n", [0, 1]),
        ("from,to,rate\n1,2.0,1\n2,1,2", ["1", "2"]),
        ("from,to,rate\n1.1,1.10,1\n1.10,1.1,2", ["1.1", "1.10"]),
        ("  from to rate\n1    a  b    1\n2    b  a    2", ["a", "b"]),
        ("id,from,to,rate,count\n1,a,b,0.5,9\n2,b,a,2,9\n3,a,b,0.5,9", ["a", "b"]),
    ],
)
def test_layouts(load, text, states):
    chain, said = load(text)
    assert (list(chain.states), said) == (states, "")
    assert_law(chain, [2, 1])


@pytest.mark.parametrize(
    ("text", "weights", "words"),
    [
        (",a,b\na,7,3\nb,12,8", [2, 1], "scaled"),
        (",a,b\na,70,30\nb,60,40", [2, 1], "summed to 100"),
        ("0.33,0.66\n0.5,0.5", [3, 4], "Row 0"),
        (",a,b,c\na,0.5,0.5,\N{EN DASH}\nb,1,1,1\nc,-,0.5,0.5", [2, 3, 2], "Row 'b' was furthest"),
        ("from,to,count\na,b,1\na,a,7\na,b,2\nb,a,3\nb,b,2", [2, 1], "scaled"),
        (",a,b\na,3,1\nb,0,0", [0, 1], "leaves state 'b'"),
        ("   to\nfrom 1 2 3\n   1 5 2 1\n   2 1 3 1", [0, 0, 1], "leaves state '3'"),
        ("from,a,b\nnew,1,2\na,7,3\nb,6,4", [0, 2, 1], "'new' has no column"),
        ("-1e-16,1\n0.5,0.5", [1, 2], "round-off"),
        ("-0.33,0.34\n0.68,-0.67", [2, 1], "diagonal"),
        ("20,5,5\n10,10,10\n5,5,20", [2, 1, 2], "scaled"),
    ],
)
def test_normalise_says_what_it_changed(load, text, weights, words):
    chain, said = load(text, normalise=True)
    assert words in said
    assert_law(chain, weights)
    with pytest.raises(InputError, match="--normalise") as refusal:
        load(text)
    assert "--kind" not in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (",a,b,z\na,2,1,3\nb,1,4,5\nz,3,5,8", "'z' is a row and a column of sums"),
        (",z,a,b\nz,8,3,5\na,3,2,1\nb,5,1,4", "'z' is a row and a column of sums"),
        (",a,b,z\na,2,1,3\nb,1,4,5\nz,3,5,", "'z' is a row and a column of sums"),
        (",a,b,Sum\na,2,1,3\nb,1,4,5\nTotal,3,5,8", "hold sums"),
        (",1,2,Sum\n1,2,1,3\n2,1,4,5\nSum,3,5,8", "'Sum' is a row and a column of sums"),
        (",a,b,z\na,2,1,3\nb,1,4,5", "column 'z' has no row.*sums"),
        (",a,b\na,2,1\nb,1,4\nz,3,5", "row 'z' has no column.*sums"),
        (",a,b,size\na,70,30,12\nb,60,40,55", "column 'size'"),
        (",a,b,z\na,0.7,0.3,1\nb,0.6,0.4,1", "column 'z'"),
        ("x,y,p\n0,1,0.5\n1,0,1\n0,0,0.5", "from,to,probability"),
        ("x,y,p\n0,1,1\n1,0,1", "from,to,probability"),
        ("0.7,-0.1,0.4\n0,0,1\n1,0,0", "-0.1.*negative"),
        ("-0.1,0.7,0.4\n0,0,1\n1,0,0", "-0.1.*negative"),
        ("-0.33,0.67\n0.33,-0.66", "transpose"),
        ("0,1,2,3\n1,5,3,2\n2,1,7,4\n3,2,5,6", "labels or values"),
        ("2019,1,2\n1,7,3\n2,6,4", "labels or values"),
        ("from,to,weight\na,b,2\nb,a,3\nTotal,Total,5", "'Total' are the sums"),
        ("from,to,weight\na,b,2\nb,a,3\na,z,2\nb,z,3\nz,a,3\nz,b,2\nz,z,5", "'z' are the sums"),
        (",a,b\na,C,C\nb,0.5,0.5", "one C"),
        (",a,b\na,C,20\nb,50,50", "at most 1"),
    ],
)
@pytest.mark.parametrize("options", [{}, {"normalise": True}, {"kind": "ctmc"}])
def test_no_option_turns_a_misread_table_into_an_answer(load, text, words, options):
    with pytest.raises(InputError, match=words) as refusal:
        load(text, **options)
    assert "--kind" not in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0.67,0.5\n0.34,0.5", "transpose"),
        ("70,60\n30,40", "transpose"),
        ("to\\from,a,b\na,7,6\nb,3,9", "transpose"),
        ("current/previous,a,b\na,7,6\nb,3,9", "transpose"),
        ("Counts,2019,,,\n,,,From,\n,,,a,b\n,To,a,7,6\n,,b,3,9", "transpose"),
        ("to_from,a,b\na,7,6\nb,3,9", "transpose"),
        ("destination/origin,a,b\na,7,6\nb,3,9", "transpose"),
        (",,From,\n,,a,b\nTo,a,7,6\n,b,3,9", "transpose"),
        (",From state,\nTo state,a,b\na,7,6\nb,3,9", "transpose"),
        (",from a,from b\nto a,7,6\nto b,3,9", "transpose"),
        (",a,b\na,70%,30\nb,60%,40", "30 has no % sign"),
        ("from,to,n\na,a,1\na,b,2\na,z,3\nb,a,4\nb,z,4", "'z' are the sums"),
        ("    from\nto  a b\n  a 7 6\n  b 3 9", "transpose"),
        (",a,b,z\na,70,30,100\nb,60,40,100\nz,65,35,100", "column 'z' is the sum"),
    ],
)
def test_normalise_hides_no_columns(load, text, words):
    for normalise in (False, True):
        with pytest.raises(InputError, match=words):
            load(text, normalise=normalise)


def test_what_is_changed_unasked_gets_a_warning(load):
    chain, said = load("site,from,to,rate\nx,a,b,1\nx,b,a,1\ny,a,b,1\ny,b,a,3")
    assert "'site'" in said
    assert_law(chain, [2, 1])
    assert "transpose" in load("to,a,b\na,7,6\nb,3,9", normalise=True)[1]
    assert "thousands" in load("1.400\t600\n60\t40", normalise=True)[1]
    assert "diagonal is positive" in load("7,3\n6,4", kind="ctmc")[1]
    chain, said = load(",a,end\na,0.75,0.25")
    assert "'end'" in said and chain.first_passage("end", exact=True).mean(initial="a") == 4
    chain, said = load("0.5,0.5,1e-315\n0,0,1\n1,0,0")
    assert "too small" in said
    assert_law(chain, [2, 1, 1])


@pytest.mark.parametrize("states", [["from", "to", "count"], ["2", "2.0", "C"], ["-", "Total", "# x"]])
def test_an_exported_table_opens_whatever_its_states_are_called(tmp_path, states):
    chain = Chain.from_matrix([["1/4", "1/4", "1/2"]] * 3, states=states)
    for square in (False, True):
        again = markov.load(chain.export(tmp_path / "m.csv", square=square)[0])
        assert list(again.states) == states
        assert_law(again, [1, 1, 2])


def test_normalise_in_memory():
    counts = pd.crosstab(pd.Series(list("aaaabb")), pd.Series(list("aaabab")), margins=True)
    with pytest.raises(InputError, match="'All' is a row and a column"):
        Chain.from_matrix(counts, normalise=True)
    with pytest.raises(InputError, match="transpose"):
        Chain.from_matrix(NAMED.T * 10, normalise=True)
    for matrix in (counts.iloc[:2, :2], [[3, 1], [1, 1]], sparse.csr_array([[0.3, 0.1], [0.7, 0.7]])):
        with pytest.warns(UserWarning, match="scaled"):
            assert_law(Chain.from_matrix(matrix, normalise=True), [2, 1])


def test_short_floats_may_miss_one_only_by_their_rounding():
    with pytest.warns(UserWarning, match="scaled"):
        chain = Chain.from_matrix(np.array([[0.7, 0.3], [0.6, 0.4]], np.float32))
    assert chain.stationary().probabilities == pytest.approx([2 / 3, 1 / 3], abs=1e-7)
    with pytest.raises(InputError, match=r"row 1 sums to 0\.999"):
        Chain.from_matrix(np.array([[0.7, 0.3], [0.6, 0.399]], np.float32))


def test_repeated_sparse_entries_add_up_exactly():
    values = [0.1] * 5000 + [1e6, -1e6, 1.0]
    matrix = sparse.coo_array((values, ([0] * 5002 + [1], [1] * 5002 + [0])), shape=(2, 2))
    assert_law(Chain.from_matrix(matrix, "ctmc"), [1, 500])


def test_a_subnormal_rate_that_matters_is_refused():
    for matrix in ([[0, 1e-320], [3e-320, 0]], [[0, 1, 1e-320], [1, 0, 0], [0, 0, 0]]):
        with pytest.raises(InputError, match="beyond the range"):
            Chain.from_matrix(np.array(matrix), "ctmc")
