"""`markov solve --distributed` under mpiexec, and PETSc's solvers in one process."""

import json
import subprocess
import sys

import pytest

import markov
from markov import InputError, solvers
from markov.analysis.vocabulary import Vocabulary
from markov.extend import spec_of
from markov.formats.prism.properties import Properties, property_source
from tests.markov.distributed.cases import LINE

SOLVE = ("-m", "markov", "solve", "--distributed")
PROPERTIES = ['R{"entries"}=? [ S ]', 'R{"cost"}=? [ S ]', 'S=? [ "blocked" ] / S=? [ up ]', "S>0.5 [ up & a<c ]"]
FAULTY = """
import os, signal
from markov import CTMC, mean
from markov.distributed.ranks import world

m = CTMC("faulty")
n = m.integer("n", 0, 50)
m.rule("up", rate=1, {guard}then=n.add(1))
m.rule("down", rate=1, when=n > 0, then=n.add(-1))
if world.rank == 1:
    {fault}
"""
STUCK = """
import markov.distributed.ranks
from markov.solve.petsc import Krylov

markov.distributed.ranks._PATIENCE = 0
Krylov.solve = lambda self, *args: (self._ready(), 1 / 0)
"""


def messages(done):
    assert "Traceback" not in done.stderr
    return [line for line in done.stderr.splitlines() if line.startswith(("error:", "warning:"))]


def test_properties_give_the_json_of_one_process_once(mpiexec, cli):
    args = [LINE, "-c", "c=5", "--json", "--states", *[f"-p{text}" for text in PROPERTIES]]
    done = mpiexec(3, *SOLVE, *args, PETSC_OPTIONS="-ksp_type gmres -pc_type asm -ksp_converged_reason")
    assert done.returncode == 0, done.stderr
    found, expected = json.loads(done.stdout), cli("solve", *args).json
    assert found.keys() == expected.keys()
    assert found["solver"] == "petsc-gmres+asm" and "CONVERGED_RTOL" in done.stderr
    assert all(found[key] == expected[key] for key in ("kind", "states", "transitions", "distributions"))
    assert list(found["results"]) == PROPERTIES
    for ours, theirs in zip(found["results"].values(), expected["results"].values(), strict=True):
        assert ours.keys() == theirs.keys() and type(ours["value"]) is type(theirs["value"])
        assert ours["value"] == pytest.approx(theirs["value"], rel=2e-9)
    laws = [{entry["state"]: entry["probability"] for entry in each["stationary"]} for each in (found, expected)]
    assert len(found["stationary"]) == found["states"] and laws[0] == pytest.approx(laws[1], abs=1e-9)


def test_tables_and_warnings_are_printed_once(mpiexec, tmp_path):
    (path := tmp_path / "m.py").write_text(
        FAULTY.format(guard="when=n < 50, ", fault="pass") + "m.measure('zero', mean(n - 25))"
    )
    done = mpiexec(2, *SOLVE, path, "--states")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("CTMC with 51 states and 100 transitions") == 1 and "\x1b" not in done.stdout
    assert done.stdout.count("\nn=") == 51
    (warning,) = messages(done)
    assert "measure 'zero'" in warning


@pytest.mark.parametrize(
    ("guard", "fault", "code", "words"),
    [
        ("", "pass", 2, "n=50"),
        ("when=n < 50, ", f"exec({STUCK!r}, {{}})", 3, "rank 1 crashed with ZeroDivisionError"),
        ("when=n < 50, ", "os.kill(os.getpid(), signal.SIGKILL)", 137, None),
    ],
    ids=["model error", "crash while the others wait in PETSc", "killed"],
)
def test_a_failure_on_one_rank_ends_all(guard, fault, code, words, mpiexec, tmp_path):
    (path := tmp_path / "m.py").write_text(FAULTY.format(guard=guard, fault=fault))
    done = mpiexec(2, *SOLVE, path, "--json")
    if words:
        assert (done.returncode, done.stdout) == (code, ""), done.stderr
        (message,) = messages(done)
        assert words in message
    else:  # the launcher speaks: Open MPI's on standard error, MPICH's on standard output
        assert done.returncode in (code, code - 128) and "{" not in done.stdout
        assert "signal 9" in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("P=? [ F a=c ]", "the operator P"),
        ('R{"cost"}=? [ C<=1 ]', r"the operator R \[ C \]"),
        ("S=? [ P>0.5 [ X up ] ]", "the operator P inside S"),
        ('S=? [ "init" ]', 'the label "init"'),
        ("filter(max, S=? [ up ])", "a filter"),
        ("a + S=? [ up ]", "a variable outside"),
    ],
)
def test_other_properties_are_refused_by_name(text, words, extra):
    from markov.distributed.properties import as_measure

    (question,) = Properties([property_source(text)], Vocabulary(spec_of(markov.load(LINE))), {}).select()
    with pytest.raises(InputError, match=words):
        as_measure(question)


def test_without_the_extra_the_command_says_what_to_install():
    code = "import sys; sys.modules['petsc4py'] = None; from markov.cli.main import main; main(sys.argv[1:])"
    for option in ("--distributed", "--solver=petsc-gmres"):
        done = subprocess.run(
            [sys.executable, "-c", code, "solve", "lcfs_batch", option], capture_output=True, text=True, timeout=60
        )
        (message,) = messages(done)
        assert done.returncode == 2 and "pip install 'markov-balance[distributed]'" in message


def test_bench_lists_the_solvers_of_petsc(cli, extra):
    assert {"petsc-bicgstab", "petsc-gmres"} <= set(cli("bench", "--list", "--json").json["solvers"])


def test_options_reach_petsc_in_one_process(extra):
    chain = markov.load(LINE).build(c=4)
    expected = chain.stationary().probabilities
    assert chain.stationary(solver=solvers.PETScGMRES(options="-pc_type lu")).probabilities == pytest.approx(expected)
    for options, words in [("-pc_type nonsense", "nonsense"), ("pc_type lu", "are written as")]:
        with pytest.raises(InputError, match=words):
            chain.stationary(solver=solvers.PETScGMRES(options=options))
