from fractions import Fraction as F

import networkx
import numpy as np
import pytest
import sympy
from scipy import sparse

import markov
from markov import CTMC, DTMC, AccuracyWarning, Chain, InputError, mean, probability


def declared(edges, kind=CTMC):
    """A model from `a>b:rate` moves."""
    m = DTMC(stay=True) if kind is DTMC else CTMC()
    s = m.integer("s", 0, 9)
    for edge in edges.split():
        m.rule(edge, edge[4:], s == int(edge[0]), s.set(int(edge[2])))
    return m, s


def within(value, truth):
    return abs(F(value) - truth) <= value.error_bound <= 1e-9


@pytest.mark.parametrize(
    ("kind", "edges", "weights"),
    [
        (CTMC, "0>1:1 1>0:1 2>3:1 3>2:1 1>2:1e-9 2>1:3e-9", (3, 3, 1, 1)),
        (DTMC, "0>1:1 1>0:1/2 1>2:1/2 2>1:1", (1, 2, 1)),
        (CTMC, "0>1:1 1>0:2", (2, 1)),
        (CTMC, "0>2:1 2>1:2 1>0:3", (6, 2, 3)),
        (CTMC, "0>1:1 0>2:3", (0, 1, 3)),
        (DTMC, "0>1:1e-17 1>0:2e-17", (2, 1)),
        (CTMC, "0>0:5 0>1:1 1>0:2", (2, 1)),
        (CTMC, "0>1:1 1>0:0", (0, 1)),
        (CTMC, "0>0:1", (1,)),
    ],
)
def test_hard_chains_from_rules(kind, edges, weights):
    m, s = declared(edges, kind)
    expected = {state: F(weight, sum(weights)) for state, weight in enumerate(weights)}
    assert m.build().stationary(exact=True).marginal(s) == expected
    law = m.build().stationary().marginal(s)
    assert all(within(law[state], p) for state, p in expected.items())


@pytest.mark.parametrize(
    ("capacity", "up", "down"), [(30, 1, 10), (30, 10, 1), (399, 1, 10), (399, 10, 1), (5000, 1, 1)]
)
def test_extreme_loads_keep_relative_accuracy(capacity, up, down):
    m = CTMC()
    n = m.integer("n", 0, capacity)
    m.rule("up", up, n < capacity, n.add(1))
    m.rule("down", down, n > 0, n.add(-1))
    pi, load = m.build().stationary(), F(up, down)
    total = sum(load**k for k in range(capacity + 1))
    for k in (0, 30) if up <= down else (capacity, capacity - 30):
        p = pi[probability(n == k)]
        assert within(p, load**k / total) and p.error_bound <= 1e-9 * p
        assert within(pi.of({"n": k}), load**k / total)


def test_several_closed_classes():
    chain = Chain.from_matrix([[0, 1, 3], [0, 0, 0], [0, 0, 0]], "ctmc", states="abc")
    assert [members.tolist() for members in chain.classes()] == [[0], [1], [2]]
    assert [law.probabilities.tolist() for law in chain.stationary_by_class()] == [[0, 1, 0], [0, 0, 1]]
    with pytest.raises(InputError, match="2 closed classes"):
        chain.stationary()
    assert chain.stationary(initial="a", exact=True).probabilities == [0, F(1, 4), F(3, 4)]
    assert chain.stationary(initial={"b": 0.5, "c": 0.5}).probabilities == pytest.approx([0, 0.5, 0.5])


def test_a_stored_zero_is_no_edge():
    matrix = sparse.csr_array((np.array([1.0, 0.0]), [1, 0], [0, 1, 2]), shape=(2, 2))
    assert len(Chain.from_matrix(matrix, "ctmc").classes()) == 2
    assert matrix.nnz == 2


@pytest.mark.parametrize("convert", [list, np.array, sparse.coo_matrix, sparse.csc_array, sympy.Matrix])
def test_matrices_of_every_sort(convert):
    for rows, kind in [([[0.5, 0.5], [0.25, 0.75]], "dtmc"), ([[-0.2, 0.2], [0.1, -0.1]], "ctmc")]:
        chain = Chain.from_matrix(convert(rows))
        assert chain.kind == kind
        assert chain.stationary(exact=True).probabilities == [F(1, 3), F(2, 3)]
        assert (chain.generator() if kind == "ctmc" else chain.transition_matrix()).toarray().tolist() == rows
    assert len(Chain.from_matrix(convert([[0.1] * 10] * 10))) == 10


@pytest.mark.parametrize("convert", [list, np.array])
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[0.5, 0.5], [0.5, 0.499995]], "row 1 sums to 0.999995, not 1"),
        ([[0.5, 0.25], [0.5, 0.75]], "columns sum to 1, so transpose"),
        ([[-1, 2], [1, -2]], "columns sum to 0"),
        ([[-1, 2], [1, -1]], "row 0 sums to 1, not 0"),
        ([[1, -1], [1, -1]], "from 0 to 1 is -1"),
        ([[0, np.nan], [1, 0]], "from 0 to 1 is nan"),
        ([[0, 1]], "square"),
    ],
)
def test_bad_matrices(convert, rows, message):
    with pytest.raises(InputError, match=message):
        Chain.from_matrix(convert(rows))


def test_symbolic_matrix():
    a, b = sympy.symbols("a b", positive=True)
    for rows in ([[-a, a], [b, -b]], [[1 - a, a], [b, 1 - b]]):
        chain = Chain.from_matrix(sympy.Matrix(rows))
        assert sympy.cancel(chain.stationary().of(0) - b / (a + b)) == 0
        assert (chain.transitions, chain.period()) == (2, 1)


def test_networkx_round_trip():
    chain = markov.load("lcfs_batch").build(capacity=2)
    again = Chain.from_networkx(chain.to_networkx())
    assert list(again.states) == list(chain.states)
    assert (again.generator() != chain.generator()).nnz == 0
    with pytest.raises(InputError, match="has no 'weight'"):
        Chain.from_networkx(networkx.path_graph(2), "ctmc")


@pytest.mark.parametrize(
    ("edges", "period"),
    [("0>1:1 1>2:1 2>0:1", 3), ("0>1:1 1>0:1/2 1>2:1/2 2>1:1", 2), ("0>1:1 1>0:0.99999999999999999999", 1)],
)
def test_period(edges, period):
    assert declared(edges, DTMC)[0].build().period() == period


@pytest.mark.parametrize("capacity", [2, 8], ids=["interpreted", "native"])
def test_states_map_back_and_edges_name_their_rules(capacity):
    chain = markov.load("lcfs_batch").build(capacity=capacity)
    last = chain.states[-1]
    assert chain.states.index(last) == len(chain) - 1
    assert chain.states[chain.states.index({"stack": [(2, 1)]})].stack[0].k == 2
    assert {"stack": [(2, 1), (2, 1), (2, 1), (2, 1), (2, 1)]} not in chain.states
    moves = chain.moves({"stack": [(2, 1)]}, {"stack": [{"k": 1, "r": 2}]})
    assert [(move.rule, move.rate) for move in moves] == [("next", F(15, 8))]


def test_arithmetic_on_measures_keeps_a_true_bound():
    m, s = declared("0>1:1/3 1>2:1/7 2>0:1")
    chain = m.build()
    exact, pi = chain.stationary(exact=True), chain.stationary()
    for measure in (mean(s * s) - mean(s) ** 2, mean(s) / probability(s > 0), markov.maximum(mean(s), "1/3") * 0.1):
        assert within(pi[measure], exact[measure])
    assert pi[markov.log(mean(s))] == pytest.approx(np.log(float(exact[mean(s)])), rel=1e-14)
    with pytest.warns(AccuracyWarning):
        assert within(pi[mean(s) - exact[mean(s)]], 0)
