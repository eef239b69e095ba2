"""Slips on the command line and in the files that it reads."""

import warnings
from importlib.metadata import version
from pathlib import Path

import pytest

import markov

FILES = {
    "pair.py": """
from markov import *
m = CTMC("pair")
q = m.array("q", 2, (0, 1))
i = q.index()
m.rule("flip", m.parameter("lam", 1), then=q[i].set(1 - q[i]))
m.measure("L", mean(q.sum()))
m.measure("W", mean(q.sum()) / throughput("flip"))
m.label("full", q.sum() == 2)
""",
    "mine.py": """
import numpy as np
from markov import solvers
class Flat(solvers.Solver):
    name = "flat"
    def iterate(self, rates, start):
        yield np.ones(len(start))
class Bug(solvers.Solver):
    def iterate(self, rates, start):
        yield strat
class Idle(solvers.Solver):
    pass
""",
    "coin.pm": "dtmc module a x : [0..1]; [] x=0 -> 0.75 : (x'=1) + 0.25 : true; endmodule init true endinit",
    "pair.csl": "S=? [ q_0=0 ]",
    "edges.csv": "from,to,rate\na,b,1\nb,a,2\n",
    "sum.csv": ",A,B,Sum\nA,0.9,0.1,1\nB,0.5,0.5,1\n",
    "last.csv": "A,B,State\n0.9,0.1,A\n0.5,0.5,B\n",
    "second.csv": "id,State,A,B\n1,A,0.9,0.1\n2,B,0.5,0.5\n",
    "thirds.csv": ",A,B,C\nA,0.333,0.333,0.333\nB,1,0,0\nC,1,0,0\n",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["pair"], "as in pair.py"),
        (["pair.py", "pair.csl"], "-p pair.csl"),
        (["pair.py", "S=? [ q_0=0 ]"], "-p 'S=? [ q_0=0 ]'"),
        (["pair.py", "lam=2"], "-c lam=2"),
        (["pair.py", "-c", "lam=2", "K=3"], "-c K=3"),
        (["pair.py", "more"], "unexpected argument 'more'"),
        (["pair.py", "-p", "S=? [ q=0 ]"], "q_0, q_1"),
        (["pair.py", "-p", "S=? [ q[0]=0 ]"], "as q_0"),
        (["pair.py", "-p", "S=? [ full ]"], 'as "full"'),
        (["pair.py", "-p", "R{L}=? [ S ]"], 'as "L"'),
        (["pair.py", "-p", "S=? [ q_0=0 and q_1=0 ]"], "write &"),
        (["pair.py", "-p", "S>0 [ q_0=0 ] or S>0 [ q_1=0 ]"], "write |"),
        (["pair.py", "-p", "S=? [ not (q_0=0) ]"], "write !"),
        (["pair.py", "--solver", "mine.py:Bug"], "mine.py, line 10: NameError"),
        (["pair.py", "--solver", "mine.py:Idle"], "has no iterate"),
        (["sum.csv"], "the column 'Sum' has no row"),
        (["thirds.csv"], "if its entries are rounded, --normalise"),
    ],
)
def test_a_slip_names_its_remedy(cli, args, message):
    outcome = cli("solve", *args)
    assert outcome.code == 2 and message in outcome.err


@pytest.mark.parametrize(
    "header", ["From,To,Rate (per hour)", "From State,To State,Rate", "from_state,to_state,transition rate [1/s]"]
)
def test_a_wordy_header_is_read(header):
    Path("e.csv").write_text(f"{header}\nup,down,1\ndown,up,3\n")
    assert markov.load("e.csv").stationary(exact=True).of("up") == 0.75


def test_a_plain_header_outranks_a_wordy_one():
    Path("e.csv").write_text("from,to,rate (old),rate\nup,down,9,1\ndown,up,9,3\n")
    assert markov.load("e.csv").stationary(exact=True).of("up") == 0.75


@pytest.mark.parametrize(
    ("model", "file"),
    [
        ("coin.pm", "./coin.pm"),
        ("out.csv", "out.csv"),
        ("out.csv", "out.csv.states.csv"),
        ("out.csv.states.csv", "out.csv"),
    ],
)
def test_export_leaves_its_input_alone(cli, model, file):
    assert cli("export", "edges.csv", "out.csv").code == 0
    before = {path: path.read_bytes() for path in Path().iterdir()}
    outcome = cli("export", model, file)
    assert outcome.code == 2 and "would be overwritten" in outcome.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_export_names_the_measures_that_prism_cannot_hold(cli):
    assert "leaves out 'W':" in cli("export", "pair.py", "pair.sm").err
    assert list(markov.load("pair.sm").build().stationary().results()) == ["L"]


def test_solve_and_sweep_take_a_solver_from_a_file(cli):
    answer = cli("solve", "pair.py", "--solver", "mine.py:Flat", "--json").json
    assert (answer["solver"], answer["results"]["L"]["value"]) == ("flat", pytest.approx(1))
    assert "NameError" in cli("sweep", "pair.py", "--vary", "lam=1,2", "--solver", "mine.py:Bug").err


def test_an_exact_range_is_called_exact_once(cli):
    assert "exact, about 0 to 1.33333333333" in cli("solve", "coin.pm", "-p", "T=? [ F x=1 ]", "--exact").out


def test_version(cli):
    assert cli("--version") == (0, f"markov {version('markov-balance')}\n", "")


def test_renaming_what_a_module_lacks_is_warned_of():
    text = """ctmc const double r = 1; const double s = 2; formula speed = r;
        module a x : [0..1]; [serve] x=0 -> speed : (x'=1); endmodule
        module b = a [x=y, y=x, r=s, serve=help] endmodule
        module c = b [y=z, {}=aid] endmodule"""
    Path("good.sm").write_text(text.format("help"))
    Path("bad.sm").write_text(text.format("hlp"))
    with warnings.catch_warnings(action="error"):
        markov.load("good.sm")
    with pytest.warns(UserWarning, match=r"line 4.*module 'b' has no 'hlp'.*Did you mean 'help'"):
        markov.load("bad.sm")


@pytest.mark.parametrize("name", ["last.csv", "second.csv"])
def test_labels_may_stand_in_another_column(name, cli, tmp_path):
    (tmp_path / name).write_text(FILES[name])
    states = cli("solve", tmp_path / name, "--states", "--json").json["stationary"]
    assert {row["state"]: row["probability"] for row in states} == pytest.approx({"A": 5 / 6, "B": 1 / 6})
