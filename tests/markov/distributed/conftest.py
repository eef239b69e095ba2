import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
THIS_MACHINE = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_plm": "isolated",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_btl_vader_single_copy_mechanism": "none",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "UCX_TLS": "self,sm",  # MPICH
    "PYTHONPATH": str(ROOT),
}
SECONDS = 240  # enough to compile every kernel on a busy machine


@pytest.fixture(scope="session")
def extra():
    missing = [name for name in ("mpi4py", "petsc4py") if not find_spec(name)]
    missing += [] if shutil.which("mpiexec") else ["mpiexec"]
    if missing:
        (pytest.fail if os.environ.get("MARKOV_REQUIRE_MPI") else pytest.skip)(f"needs {', '.join(missing)}")


@pytest.fixture(scope="session")
def mpiexec(extra):
    """Run Python on real ranks of this machine. A hang is a failure."""

    def run(ranks, *args, **environment):
        command = ["mpiexec", "--host", f"localhost:{ranks}", "-n", str(ranks), sys.executable, *map(str, args)]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, env=os.environ | THIS_MACHINE | environment, text=True, **pipes) as process:
            try:
                out, err = process.communicate(timeout=SECONDS)
            except subprocess.TimeoutExpired:
                process.terminate()  # mpiexec then ends its ranks
                pytest.fail(f"the ranks hung:\n{process.communicate()[1]}")
        return subprocess.CompletedProcess(command, process.returncode, out, err)

    return run
