from contextlib import nullcontext

import networkx as nx
import numpy as np
import pytest

from markov.solve import classes as searches
from markov.solve.classes import classify, components, period, rates_into, reachable, reaching, restrict
from markov.solve.system import Unsuitable
from tests.markov.solve.chains import matrix, parse, random_rows


@pytest.fixture(params=["python", "sweeps", "search"], autouse=True)
def engine(request, monkeypatch):
    if request.param != "python":
        monkeypatch.setattr(searches, "COMPILED_WORK", 0)
    if request.param == "search":
        monkeypatch.setattr(searches, "_SWEEPS", 1)


@pytest.mark.parametrize("seed", range(10))
def test_classes_and_reachability_agree_with_networkx(seed):
    rates = matrix(random_rows(seed, 30, 0, irreducible=False))
    graph, classes = nx.from_scipy_sparse_array(rates, create_using=nx.DiGraph), classify(rates)
    assert classes.count == nx.number_strongly_connected_components(graph)
    closed = [np.flatnonzero(classes.labels == label).tolist() for label in classes.closed]
    assert closed == sorted(map(sorted, nx.attracting_components(graph)))
    source = np.arange(30) == 7
    assert set(np.flatnonzero(reachable(rates, source))) == nx.descendants(graph, 7) | {7}
    assert set(np.flatnonzero(reachable(rates, source, backwards=True))) == nx.ancestors(graph, 7) | {7}


@pytest.mark.parametrize(
    ("edges", "members", "has_loop", "expected"),
    [
        ("0>1:1 1>0:1/2 1>2:1/2 2>1:1", [0, 1, 2], False, 2),
        ("0>1:1 1>2:1 2>3:1 3>1:1", [1, 2, 3], False, 3),
        ("0>1:1 1>2:1/2 2>0:1 1>0:1/2", [0, 1, 2], False, 1),
        ("0>1:1/2 1>0:1", [0, 1], True, 1),
        ("0>1:1", [0], False, 0),
    ],
)
def test_period(edges, members, has_loop, expected):
    assert period(matrix(parse(edges)), np.array(members), has_loop) == expected


def test_searches_within_a_mask_agree_with_networkx():
    rng = np.random.default_rng(0)
    for _ in range(100):
        rates = matrix([{int(j): i + 1 for j in rng.integers(12, size=rng.integers(4)) if j != i} for i in range(12)])
        inside, target = rng.random(12) < 0.8, rng.random(12) < 0.1
        members, dense = np.flatnonzero(inside), rates.toarray()
        graph = nx.from_numpy_array(dense * inside[:, None], create_using=nx.DiGraph)
        leading = {i for j in np.flatnonzero(target).tolist() for i in nx.ancestors(graph, j) | {j}}
        assert set(np.flatnonzero(reaching(rates, target, inside))) == leading
        assert (restrict(rates, members).toarray() == dense[members][:, members]).all()
        assert (rates_into(rates, members, target)[0] == dense[members] @ target).all()
        blocks, (order, labels) = (
            list(nx.strongly_connected_components(graph.subgraph(members))),
            components(rates, inside),
        )
        assert sorted(np.flatnonzero(labels == k).tolist() for k in range(len(blocks))) == sorted(map(sorted, blocks))
        assert sorted(order) == members.tolist() and (np.diff(labels[order]) >= 0).all()
        assert all(labels[i] >= labels[j] for i, j in graph.edges)
        with pytest.raises(Unsuitable) if max(map(len, blocks)) > 3 else nullcontext():
            components(rates, inside, 3)
