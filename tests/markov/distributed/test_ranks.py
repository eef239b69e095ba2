"""The Python call on 1, 2 and 3 real ranks, against one process. Each number of ranks takes one launch."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from markov.api.chain import space_of
from markov.api.model import model_of
from tests.markov.distributed import cases


@cache
def alone(name):
    model, values = cases.SOLVABLE[name]()
    chain = model.build(values)
    return chain, chain.stationary()


def assert_agree(found, expected):
    assert list(found) == [str(key) for key in expected]
    for (value, bound), other in zip(found.values(), expected.values(), strict=True):
        assert abs(value - other) <= bound + other.error_bound
        assert bound <= 1e-9 * max(1, abs(value))


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_ranks_agree_with_one_process_and_fail_together(ranks, mpiexec, tmp_path):
    done = mpiexec(ranks, Path(__file__).with_name("on_ranks.py"), tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr and len(done.stdout.splitlines()) == 1
    seen = [json.loads((tmp_path / f"{rank}.json").read_text()) for rank in range(ranks)]
    for name in cases.SOLVABLE:
        check_solution(name, [each.pop(name) for each in seen])
    departure, *_ = (each.pop("departure") for each in seen)
    assert departure is None if ranks == 1 else "has ended early" in departure[1]
    assert all(each == seen[0] for each in seen)
    check_failures(seen[0]["failures"], ranks)
    check_questions(seen[0])


def check_solution(name, parts):
    chain, law = alone(name)
    shares = [part.pop("states") for part in parts]
    found, whole = parts[0], {state: p for share in shares for state, p in share.items()}
    assert all(part == found for part in parts), name
    assert found["size"] == [len(chain), chain.transitions], name
    assert sum(map(len, shares)) == len(whole) == len(chain), name
    assert max(map(len, shares)) <= 1.05 * len(chain) / len(parts) + 2, name
    if name in ("sequence", "prism", "deep"):  # a hash would cut half of the edges, or two thirds
        assert found["cut"] <= 0.1 * chain.transitions, name
    distance = np.abs([whole[str(state)] for state in chain.states] - law.probabilities).sum()
    assert distance - law.error_bound <= found["bound"] <= 1e-9, name
    assert_agree(found["results"], law.results())
    for measure, (value, bound) in found["results"].items():
        assert bound <= 1e-9 * abs(value), (name, measure)
    assert list(found["distributions"]) == list(law.distributions()), name
    for key, expected in law.distributions().items():
        assert_agree(found["distributions"][key], expected)


def check_failures(failures, ranks):
    expected = {
        "classes": ("InputError", "several closed classes"),
        "model": ("InputError", "n=700"),
        "measure": ("InputError", "a=12, b=9"),
        "states": ("LimitError", "more than 100 states"),
        "memory": ("LimitError", "--max-memory"),
        "crash": ("MarkovError", f"rank {ranks - 1} crashed with KeyError: 'lost'"),
        "iterations": ("ToleranceError", "could not prove"),
        "spoilt": ("ToleranceError", "could not prove"),
        "option": ("InputError", "nonsense"),
        "solver": ("InputError", "petsc-gmres"),
        "matrix": ("InputError", "only a model"),
        "unreachable": ("InputError", "is not reachable"),
    }
    for name, (kind, words) in expected.items():
        assert failures[name] and failures[name][0] == kind and words in failures[name][1], (name, failures[name])
    assert "(n=5)" in failures["classes"][1]


def check_questions(seen):
    chain, law = alone("dtmc")
    model = model_of(space_of(chain).spec)
    assert seen["solver"] == "petsc-bcgs+asm"
    assert_agree(seen["joint"], law.marginal(model["mode"], model["b"]))
    assert_agree(seen["one"], {"state": law.of({"a": 12, "b": 0, "mode": "off"})})
    true = ((1 + 1e-6) / (1 - 1e-6)) ** np.arange(201)
    true /= true.sum()
    bound, top, top_bound = seen["erring"]
    assert bound / 3 < np.abs(true - 1 / 201).sum() <= bound
    assert abs(top - true[-1]) <= top_bound
