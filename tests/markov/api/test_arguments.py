"""What the verbs accept in place of a name or a matrix, and what they say to an argument of the wrong kind."""

from fractions import Fraction as F

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import markov
from markov import CTMC, Chain, InputError, LimitError, mean, plot, solvers, sweep, threshold

LAW = {0: F(4, 7), 1: F(2, 7), 2: F(1, 7)}


@pytest.fixture
def m():
    model = CTMC()
    K, lam, mu = model.parameter("K", 2), model.parameter("lam", 1), model.parameter("mu", [2, 2])
    n = model.integer("n", 0, K)
    model.rule("arrive", lam, n < K, n.add(1))
    model.rule("serve", mu[n - 1], n > 0, n.add(-1))
    model.measure("L", mean(n))
    return model


@pytest.mark.parametrize(
    ("frame", "states", "law"),
    [
        (pd.DataFrame([[0.1, 0.9], [0.5, 0.5]], ["a", "b"], ["b", "a"]), None, {"a": F(5, 6), "b": F(1, 6)}),
        (pd.DataFrame([[0.1, 0.9], [0.5, 0.5]], ["a", "b"], ["b", "a"]), "ba", {"b": F(1, 6), "a": F(5, 6)}),
        (pd.DataFrame([[0.1, 0.9], [0.5, 0.5]], ["a", "b"], ["b", "a"]), "xy", {"x": F(5, 6), "y": F(1, 6)}),
        (pd.DataFrame([[0.1, 0.9], [0.5, 0.5]], columns=["1", "0"]), None, {0: F(5, 6), 1: F(1, 6)}),
        (pd.DataFrame([[0.9, 0.1], [0.5, 0.5]], columns=["a", "b"]), None, {"a": F(5, 6), "b": F(1, 6)}),
        (pd.DataFrame([["9/10", "1/10"], ["1/2", "1/2"]], ["a", "b"]), None, {"a": F(5, 6), "b": F(1, 6)}),
        (pd.DataFrame([[0.9, 0.1], [0.5, 0.5]]), None, {0: F(5, 6), 1: F(1, 6)}),
    ],
)
def test_a_frame_is_read_by_its_labels(frame, states, law):
    chain = Chain.from_matrix(frame, states=states)
    assert list(zip(chain.states, chain.stationary(exact=True).probabilities, strict=True)) == list(law.items())


@pytest.mark.parametrize(
    ("rows", "columns", "message"), [([0, 1], [1, 2], "0 labels a row or a column"), ("aa", "aa", "same label")]
)
def test_a_frame_whose_labels_do_not_pair_up_is_refused(rows, columns, message):
    with pytest.raises(InputError, match=message):
        Chain.from_matrix(pd.DataFrame(np.eye(2), list(rows), list(columns)))


class Returns(solvers.Solver):
    def iterate(self, rates, start):
        return start


class Idle(solvers.Solver):
    pass


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.build().total_reward(m["n"], 10), "time=10"),
        (lambda m: m.build().total_reward(m["n"], m["K"]), "time=K"),
        (lambda m: m.build().total_reward(m["n"], m["n"] == 2), "until=n == 2"),
        (lambda m: m.build().sensitivities("L", "K"), "with respect to K: the model uses it as a size"),
        (lambda m: m.build().transient(1, initial=m.build().stationary()), r"dict\(zip\(chain.states"),
        (lambda m: m.build().stationary().marginal("k"), "unknown variable or distribution 'k'"),
        (lambda m: m.build().stationary(solver=Returns()), "write yield in place of return"),
        (lambda m: m.build().stationary(solver=Idle), "has no iterate"),
        (lambda m: m.build().stationary(solver=Returns), r"as in Returns\(\)"),
        (lambda m: plot.transient(m, 10), r"model.build\(\)"),
        (lambda m: plot.diagram(m), r"model.build\(\)"),
        (lambda m: plot.sparsity(m), r"model.build\(\)"),
        (lambda m: plot.sweep(pd.DataFrame()), "markov.sweep"),
        (lambda m: Chain(np.eye(2)), "from_matrix"),
        (lambda m: markov.load(np.eye(2)), "from_matrix"),
        (lambda m: sweep(m, {"mu[2]": [1]}), "count positions from 0"),
        (lambda m: sweep(m, {"mu[0][0]": [1]}), "one for each dimension"),
    ],
)
def test_a_wrong_argument_names_the_right_one(m, call, message):
    with pytest.raises(InputError, match=message):
        call(m)


def test_a_verb_of_the_other_object_points_there(m):
    with pytest.raises(AttributeError, match=r"model.build\(\).stationary"):
        m.stationary()
    with pytest.raises(AttributeError, match=r"model.simulate\(\)"):
        m.build().simulate()


def test_an_empty_target_is_warned_of(m):
    with pytest.warns(UserWarning, match="no state of the chain is in the target"):
        assert m.build().first_passage(m["n"] == 6).probability() == 0


def test_a_marginal_by_name(m, tmp_path):
    chain = m.build()
    assert chain.stationary(exact=True).marginal("n") == LAW
    chain.export(tmp_path / "q.tra")
    assert markov.load(tmp_path / "q.tra").stationary(exact=True).marginal("n") == LAW
    ax = plot.distribution(chain.stationary(), "n", ax=Figure().add_subplot())
    assert [bar.get_height() for bar in ax.patches] == pytest.approx([*map(float, LAW.values())])
    unbounded = markov.load("mmc").build(servers=1, arrival_rate=1, service_rate=2).stationary()
    assert unbounded.marginal("jobs")[1] == pytest.approx(1 / 4)


def test_a_distribution_is_an_array_and_if_exact_a_start(m):
    chain = m.build()
    law, expected = chain.stationary(), [*map(float, LAW.values())]
    assert np.array(law).tolist() == pytest.approx(expected)
    for start in (chain.stationary(exact=True), dict(zip(chain.states, law.probabilities, strict=True))):
        assert chain.transient(1, initial=start).probabilities.tolist() == pytest.approx(expected)


def test_a_parameter_stands_for_its_name(m):
    chain, lam = m.build(), m["lam"]
    assert chain.sensitivities("L", lam, exact=True) == {"lam": F(26, 49)}
    assert list(chain.sensitivities("L", [lam, m["mu"][1]])) == ["lam", "mu[1]"]
    assert list(chain.sensitivities("L", m["mu"])) == ["mu[0]", "mu[1]"]
    table = sweep(m, {lam: [1, 2]}, exact=True)
    assert (table[lam], table["L"]) == ([1, 2], [F(4, 7), 1])
    assert threshold(m, "L", at_most=1, largest=lam, between=(1, 3)).value == pytest.approx(2)


def test_a_sweep_takes_a_catalogue_name():
    table = sweep("mmck", {"capacity": [1, 2]}, servers=1, arrival_rate=1, service_rate=2, exact=True)
    assert table["mean_jobs"] == [F(1, 3), F(4, 7)]


def test_one_entry_of_a_list_is_varied(m):
    assert sweep(m, {"mu[1]": [1, 2]}, mu=[1, 7], exact=True)["L"] == [1, F(4, 5)]
    found = threshold(m, "L", at_most=F(2, 3), smallest="mu[0]", between=(1, 9), mu=[9, 1])
    assert found.value == pytest.approx(5 / 2, rel=1e-6)  # L = 3 / (mu[0] + 2)


def test_an_invisible_tail_is_cropped_unless_the_scale_is_logarithmic():
    law = {k: 0.5 ** (k + 1) for k in range(60)}
    assert 9 < plot.distribution(law, ax=Figure().add_subplot()).get_xlim()[1] < 12
    assert plot.distribution(law, log=True, ax=Figure().add_subplot()).get_xlim()[1] > 59


def test_a_stable_queue_is_not_suspected_of_instability():
    chain = markov.load("mmc").build(servers=1, arrival_rate="0.999999999", service_rate=1, max_states=100)
    with pytest.raises(LimitError, match="the chain is stable, but its 100 likeliest states"):
        chain.stationary()
