import json
from fractions import Fraction

import pytest

import markov


def test_reference_values(cli, shared):
    cases = json.loads((shared / "reference" / "delays.json").read_text())["cases"]
    checked = [case for case in cases if case["arguments"][0] == "delay" or case["arguments"][1] == "erlang_a"]
    assert len(checked) > 15
    for case in checked:
        results = cli(*case["arguments"], "--json").json["results"]
        for name, text in case["results"].items():
            found, truth = results[name], Fraction(text)
            bound = found["error_bound"]
            assert abs(Fraction(found["value"]) - truth) <= bound + 1e-14 * truth <= 1e-8 * truth, (case["task"], name)


def test_names_keep_their_typed_form_and_a_family_is_picked_whole(cli, tmp_path):
    picture = tmp_path / "tails.svg"
    run = cli("delay", "ps_multiclass", "--of", "class_sojourn", "--at", "1/2", "--exact", "--plot", picture, "--json")
    results = run.json["results"]
    assert list(results)[:3] == [f"class_sojourn[0].{what}" for what in ("mean", "variance", "tail(1/2)")]
    little = markov.load("ps_multiclass").build().stationary(exact=True)["class_mean_sojourn[2]"]
    assert (len(results), results["class_sojourn[2].mean"]["exact"]) == (9, str(little))
    assert "P(class_sojourn[2] &gt; time)" in picture.read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mmck", "--quantile", "1"], "between 0 and 1"),
        (["mmck", "--at", "-1"], "0 or more"),
        (["mmck", "--of", "wiat"], "Did you mean 'wait'"),
        (["engset"], "declares no delay"),
        (["blocking_tandem", "-c", "saturated=true"], "never starts"),
        (["g_g_c_k", "-c", "service=det(1)"], "markov simulate --of wait"),
    ],
)
def test_refusals(cli, arguments, message):
    run = cli("delay", *arguments)
    assert (run.code, run.out) == (2, "")
    assert message in run.err


def test_the_simulated_wait_of_md1_meets_pollaczek_khinchine_and_erlang(cli):
    arguments = ["-c", "interarrival=exp(2)", "-c", "service=det(1)", "--events", "1e5", "--seed", 1, "--json"]
    results = cli("simulate", "g_g_c", "--of", "wait", "--at", "1", "--quantile", "0.75", *arguments).json["results"]
    truths = {"mean": 1 / 2, "variance": 7 / 12, "tail(1)": 1 - 2.718281828**0.5 / 2, "quantile(0.75)": 0.810930216}
    for name, truth in truths.items():
        assert abs(results[f"wait.{name}"]["value"] - truth) < 2 * results[f"wait.{name}"]["uncertainty"] < truth / 3


def test_show_says_who_leaves(cli):
    text = cli("show", "erlang_a", "--json").json["delays"]["wait"]
    assert "'leave' takes any in service" in text
    assert "'abandon' takes any who waits" in text
