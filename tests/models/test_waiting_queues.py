import pytest

import markov
from closedform.formulas.waiting_queues import gi_m_m_batch, shared_buffer_tandem


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"batch_size": "2:1", "servers": 4, "service_rate": "1/3"},
        {"interarrival": "erlang(2,1)", "discipline": "lcfs"},
        {
            "interarrival": "hyperexp(1/4,5/2,3/4,1/2)",
            "batch_size": "2:1/3,3:2/3",
            "servers": 30,
            "service_rate": "1/70",
        },
    ],
)
def test_the_batch_queue_equals_its_formula(cli, values):
    answer = cli("solve", "gi_m_m_batch", "--json", *[f"-c{name}={value}" for name, value in values.items()]).json
    formula = gi_m_m_batch(False, **values).results
    assert answer["states"] == "inf"
    assert answer["error_bound"] < 1e-9
    for name, result in answer["results"].items():
        assert result["value"] == pytest.approx(float(formula[name]), rel=1e-9)


def test_a_tail_as_a_property(cli):
    asked = [f"S=? [ batches > {count} ]" for count in (100, 101)]
    results = cli("solve", "gi_m_m_batch", "-p", asked[0], "-p", asked[1], "--json").json["results"]
    ratio = results[asked[1]]["value"] / results[asked[0]]["value"]
    assert ratio == pytest.approx(gi_m_m_batch(False).results["omega"], rel=1e-9)


def test_bad_parameters(cli):
    for value, word in [("servers=1", "drift"), ("servers=3/2", "whole"), ("interarrival=det(1/2)", "drift")]:
        outcome = cli("solve", "gi_m_m_batch", "-c", value)
        assert (outcome.code, word in outcome.err) == (2, True)
    assert "drift" in cli("solve", "shared_buffer_tandem", "-c", "arrival_rate=1").err


def test_one_node_extrapolates_to_m_d_1(cli):
    answer = cli("extrapolate", "shared_buffer_tandem", "-c", "times=1", "--over", "stages=1,2", "--json").json
    assert answer["results"]["wait_mean"]["value"] == pytest.approx(2)  # the wait is linear in 1 / stages
    assert answer["results"]["wait_mean"]["estimate"]
    for over in ("stages", "stages=2", "stage=1,2", "stages=0,1"):
        assert cli("extrapolate", "shared_buffer_tandem", "--over", over).code == 2


def test_the_line_extrapolates_to_its_formula():
    line, model = {"times": "0.5,1", "capacity": 2, "arrival_rate": "0.7"}, markov.load("shared_buffer_tandem")
    formula = shared_buffer_tandem(False, **line).results
    for name, limit in markov.extrapolate(model, "stages", [2, 4, 8], line).items():
        assert abs(limit - formula[name]) < limit.uncertainty < 0.2 * formula[name]
    loss = markov.extrapolate(model, "stages", [4, 8, 16], line | {"blocked": "leave"})["p_full"]
    assert loss == pytest.approx(formula["p_loss"], abs=2e-4)
