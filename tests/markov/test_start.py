import subprocess
import sys

MODEL = "ctmc module line n : [0..40]; [] n<40 -> 1 : (n'=n+1); [] n>0 -> 2 : (n'=n-1); endmodule"


def test_a_small_job_loads_nothing_heavy(tmp_path):
    (file := tmp_path / "line.prism").write_text(MODEL)
    questions = ["-pS=? [ n=0 ]", "-pP=? [ F<=1 n=3 ]", "-pP=? [ n<9 U n=5 ]"]
    command = [sys.executable, "-X", "importtime", "-m", "markov", "solve", file, *questions]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "scipy.sparse._base" in loaded
    assert not loaded & {"llvmlite", "numba", "sympy", "scipy.linalg._basic", "numpy.f2py.f2py2e"}
