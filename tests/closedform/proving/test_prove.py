import json
import signal
import subprocess
import sys
import time

import pytest

import markov
from closedform import Balance, prove, verify
from closedform.claims import classic_laws
from markov import CTMC, InputError, minimum, where
from tests.closedform.proving import textbook

FILE = """
from markov import CTMC, minimum

model = m = CTMC("line")
K, lam, mu = m.parameter("K", 3), m.parameter("lam", "1/2"), m.parameter("mu", 2)
n = m.integer("n", 0, K)
m.rule("up $x_1$ `&`", rate=lam, when=n < K, then=n.add(1))
m.rule("down", rate=mu, when=n > 0, then=n.add(-1))
formula = (lam / mu) ** n
late = (lam / mu) ** minimum(n, 40)
python = lambda state, p: (p.lam / p.mu) ** state.n
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "line.py").write_text(FILE, encoding="utf-8")
    return tmp_path / "line.py"


@pytest.mark.parametrize("name", textbook.THEOREMS)
def test_textbook_theorems_are_proved(name):
    model, formula, options = textbook.THEOREMS[name]()
    proof = prove(model, formula, **options)
    assert proof.verdict == "proved", proof
    assert proof.covers == tuple(model.parameters)


@pytest.mark.parametrize(
    ("claim", "code"),
    [
        ("A7", 0),
        ("A1-insensitive", 0),
        ("A2-excess", 0),
        ("C1-sizes-corrected", 0),
        ("C1", 1),
        ("A7-job", 0),
        ("A10", 3),
    ],
)
def test_published_claims(claim, code, cli):
    assert cli("prove", claim).code == code


def test_a_network_of_any_number_of_nodes(cli):
    (claim,) = cli("prove", "jackson_closed", "-c", "servers=1", "--json").json["claims"]
    assert claim["verdict"] == "proved" and {"population", "routing", "service_rates"} <= set(claim["for"])


@pytest.mark.parametrize("name", ["multirate_loss", "jackson_unbounded", "inventory_lost_sales"])
def test_sample_theorems_and_their_false_variants(name, shared, cli):
    path = shared / "theorems" / f"{name}.py"
    assert [cli("prove", f"{path}{suffix}").code for suffix in ("", ":wrong_1", ":wrong_2")] == [0, 1, 1]


def test_the_three_verdicts(file, cli):
    (proved,) = cli("prove", file, "--json").json["claims"]
    assert proved["for"] == ["K", "lam", "mu"] and "lam > 0" in proved["assuming"] and not proved["counterexample"]
    outcome = cli("prove", f"{file}:late", "--json")
    (refuted,) = outcome.json["claims"]
    assert (outcome.code, refuted["verdict"], refuted["counterexample"]["parameters"]["K"]) == (1, "refuted", "41")
    outcome = cli("prove", f"{file}:python", "--json", "--seconds", 2)
    (unknown,) = json.loads(outcome.out)["claims"]
    assert (outcome.code, unknown["verdict"], unknown["for"]) == (3, "unknown", []) and "K=" in unknown["checked"]


def test_a_value_that_is_given_is_kept(file, cli):
    (claim,) = cli("prove", f"{file}:late", "-c", "K=40", "--json").json["claims"]
    assert claim["verdict"] == "proved" and claim["for"] == ["lam", "mu"] and "K = 40" in claim["assuming"]


def test_a_stack_that_first_fails_at_41():
    model, formula, _ = textbook.two_stacks()
    example = prove(model, formula * where(model["first"].sum("r") > 40, 2, 1)).counterexample
    assert not verify(model, formula * where(model["first"].sum("r") > 40, 2, 1), example.parameters)


def test_a_partial_balance_that_fails_is_refuted():
    model, formula, _ = textbook.whittle()
    assert prove(model, formula, balance=Balance(out="pass", into="arrive"))
    assert prove(model, formula, balance=Balance(out="leave", into="arrive")).verdict == "refuted"
    assert prove(model, formula, balance="detailed").verdict == "refuted"


def test_what_is_sensitive_or_not_normalised_is_not_proved():
    model, formula, _ = textbook.two_stacks()
    assert prove(model, formula, insensitive_to="a", over=model["first"].length)
    assert prove(model, formula, insensitive_to="a", over=model["first"].sum("r")).verdict == "refuted"
    model, formula, _ = textbook.normalised_mm1k()
    assert prove(model, formula * where(model["K"] > 6, 2, 1), normalised=True).verdict == "refuted"


def test_a_marginal_follows_from_the_joint_law():
    model, joint, _ = textbook.two_stacks()
    m, n, load = model["first"].length, model["second"].length, model["lam"] * model["a"].mean
    first, second = load / model["mu"], load / model["nu"]
    assert prove(model, first**m * second**n, over=[m, n], joint=joint)
    assert prove(model, first**m * second ** minimum(n, 3), over=[m, n], joint=joint).verdict == "refuted"


def test_side_conditions_are_needed_and_never_guessed():
    model, formula, options = textbook.negative_customers()
    assert prove(model, formula).verdict == "refuted"
    proof = prove(model, formula, kill="1/3", **options)  # the default of q no longer fits
    assert proof and "q < 1" in proof.assuming[-1]


def test_a_clock_and_a_time_out_give_unknown():
    m = CTMC("clocked")
    n = m.integer("n", 0, 1)
    m.rule("up", rate=1, when=n == 0, then=n.set(1))
    m.rule("down", after="exp(1)", when=n == 1, then=n.set(0))
    assert "clock" in prove(m, 1, seconds=1).shown
    claim = classic_laws.mmck()
    proof = prove(claim.model, claim.formula, seconds=1e-6)
    assert proof.verdict == "unknown" and "no proof was found" in proof.shown and not proof


def test_a_lumped_chain_is_not_taken_for_its_model():
    model, formula, _ = textbook.catastrophes()
    chain = model.build()
    assert prove(chain, formula).covers == ("K", "lam", "nu")
    assert not prove(chain.lump(model["n"]), formula, seconds=1)


@pytest.mark.parametrize("suffix", [".md", ".tex"])
def test_the_argument_is_written_with_its_queries(suffix, file, cli):
    target = file.with_suffix(suffix)
    assert cli("prove", file, "--proof", target).code == 0
    written = target.read_text(encoding="utf-8")
    assert all(words in written for words in ("The invariant", "Case 3", "out by", "in by"))
    assert ("`` up $x_1$ `&` ``" if suffix == ".md" else r"up \$x\_1\$ `\&`") in written
    assert "(check-sat)" in file.with_suffix(".smt2").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ([], "give one of"),
        (["--all", "-c", "capacity=2"], "for one claim"),
        (["mmck", "--proof", "proof.pdf"], ".md or .tex"),
        (["mmck", "--proof", "nowhere/proof.md"], "no folder"),
        (["mmck", "-c", "capcity=2"], "capacity"),
        (["mmck", "-c", "capacity=1", "-c", "servers=2"], "at least servers"),
        (["mmck", "--seconds", "0"], "positive"),
    ],
)
def test_bad_input(args, message, cli):
    outcome = cli("prove", *args)
    assert outcome.code == 2 and message in outcome.err


def test_a_size_that_is_given_moves_the_example(cli):
    assert cli("prove", "mmck", "-c", "servers=7").code == 0


def test_bad_arguments():
    model = markov.load("mmck")
    with pytest.raises(InputError, match="add over="):
        prove(model, 1, joint=model["jobs"])
    with pytest.raises(InputError, match="no argument"):
        prove(model, 1).markdown()


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_proof():
    code = (
        "import sys; from closedform.proving.argument import Argument; from markov.__main__ import run\n"
        "first = Argument.balance\n"
        "Argument.balance = lambda self: (print('proving', file=sys.stderr, flush=True), first(self))\n"
        "sys.argv = ['markov', 'prove', 'A1']; sys.exit(run())"
    )
    reset = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE, text=True, preexec_fn=reset) as process:
        assert process.stderr.readline() == "proving\n"
        time.sleep(0.2)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read() and process.wait() in (130, -signal.SIGINT)
