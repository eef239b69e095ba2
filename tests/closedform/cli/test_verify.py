import runpy
from dataclasses import replace
from pathlib import Path

import pytest

from closedform.claims import registry

EXAMPLES = Path(__file__).parents[3] / "examples"
STACK = EXAMPLES / "impatient_stack.py"
LOSS = """
from markov import CTMC, factorial
m = CTMC("loss")
c, lam, mu = m.parameter("servers", 3), m.parameter("lam", 2), m.parameter("mu", 3)
n = m.integer("n", 0, c)
m.rule("arrive", rate=lam, when=n < c, then=n.add(1))
m.rule("leave", rate=n * mu, then=n.add(-1))
"""


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "queue.py").write_text(text)
        return tmp_path / "queue.py"

    return write


@pytest.mark.parametrize("level", ["numeric", "exact", "symbolic"])
def test_exit_codes_and_json(level, cli):
    wrong, right = (
        cli("verify", name, "-c", "capacity=3", "--level", level, "--json") for name in ("C1", "C1-corrected")
    )
    assert (wrong.code, right.code) == (1, 0)
    (refuted,), (holds,) = wrong.json["claims"], right.json["claims"]
    assert (refuted["id"], refuted["verdict"], refuted["level"]) == ("C1", "refuted", level)
    assert (holds["verdict"], holds["counterexample"], holds["parameters"]["capacity"]) == ("holds", None, "3")
    again = [f"-c{name}={value}" for name, value in refuted["counterexample"]["parameters"].items()]
    assert cli("verify", "C1", *again).code == 1


def test_all_compares_with_the_record(cli, monkeypatch):
    few = {name: registry.find(name) for name in ("A9", "B8")}
    monkeypatch.setattr(registry, "claims", lambda: few)
    outcome = cli("verify", "--all", "--json")
    assert outcome.code == 0 and [claim["verdict"] for claim in outcome.json["claims"]] == ["holds", "refuted"]
    assert outcome.json["claims"][0]["evidence"]["sides"]
    few["B8"] = replace(few["B8"], expected=True)
    outcome = cli("verify", "--all")
    assert outcome.code == 1 and "Not as on record: B8" in outcome.out


def test_a_file_of_ones_own(cli, file):
    path = file(LOSS + "formula = (lam / mu) ** n / factorial(n)\nguess = lambda s, p: (p.lam / p.mu) ** s.n\n")
    assert cli("verify", path).code == 0
    assert cli("verify", f"{path}:guess").code == 1
    assert cli("verify", f"{path}:guess", "-c", "servers=1").code == 0
    assert cli("verify", file(LOSS + "formula = (lam / mu) ** n / factorial(n)\nnormalised = True\n")).code == 1


@pytest.mark.parametrize(("model", "code"), [("lcfs_batch", 0), ("fcfs_batch", 1)])
def test_insensitivity_from_a_file(model, code, cli, file):
    assert cli("verify", file(f"model = {model!r}\nover = 'jobs'\ninsensitive_to = 'phases'\n")).code == code


def test_equations(cli, file):
    (equation,) = cli("verify", file(LOSS), "--equation", "n=3", "--json").json["equations"]
    assert "pi(n=3) * 3*mu" in equation["text"] and r"\pi(\text{n=2})" in equation["latex"]
    assert "batch balance" in cli("verify", "A7", "--equation", "1").out
    assert "global balance of (jobs=0" in cli("verify", "fcfs_batch", "--equation", "0").out


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ([], "give one of"),
        (["C1", "--all"], "give one of"),
        (["--all", "-c", "capacity=2"], "for one claim"),
        (["C99"], "unknown claim"),
        (["C1", "--level", "proof"], "unknown level"),
        (["C1", "-c", "size=2"], "unknown parameter"),
        (["C1", "-c", "arrival_prob=2"], "arrival_prob must"),
        (["C1", "--equation", "9999"], "no state"),
        (["missing.py"], "cannot read"),
        ([f"{STACK}:gues"], "Did you mean 'guess'"),
    ],
)
def test_bad_input(args, message, cli):
    outcome = cli("verify", *args)
    assert outcome.code == 2 and message in outcome.err


def test_a_file_must_claim_something(cli, file):
    assert "claims nothing" in cli("verify", file(LOSS)).err
    assert "no model" in cli("verify", file("formula = 1")).err


def test_discover(cli, file):
    found = cli("discover", file(LOSS), "-c", "servers=2", "--json").json
    assert found["reversible"]["verdict"] == "holds"
    assert found["product_form"]["factors"] == {"n": {"0": "1", "1": "lam/mu", "2": "lam**2/(2*mu**2)"}}
    outcome = cli("discover", "fcfs_batch")
    assert outcome.code == 0 and "Reversible: no" in outcome.out and "Product form: no" in outcome.out
    path = file("import markov\nm = markov.load('fcfs_batch')\nfeatures = {'all': lambda s: (s.jobs, s.left)}")
    assert "any law would fit" in cli("discover", path, "--feature", "jobs").out


def test_the_example_goes_from_a_refuted_guess_to_a_verified_formula(cli):
    assert (cli("verify", f"{STACK}:guess").code, cli("verify", STACK).code) == (1, 0)


@pytest.mark.parametrize(
    ("name", "text"),
    [("impatient_stack", "holds (symbolic)"), ("slotted_poisson", "slotted_fcfs"), ("slotted_segments", "segments")],
)
def test_examples_run(name, text, capsys):
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    assert text in capsys.readouterr().out


def test_a_product_form_that_any_law_has_is_not_called_a_finding(cli):
    assert "Product form: only trivially" in cli("discover", "mmck", "--seconds", 0).out
    assert "Product form: yes" in cli("discover", "lcfs_batch", "--seconds", 0).out
