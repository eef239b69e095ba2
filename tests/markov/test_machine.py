import platform
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from markov import InputError, machine
from markov.bench.isolation import publish
from markov.threads import interruptibly

GB = 2**30
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="uses the C library of Linux")


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "ROOT", tmp_path)
    monkeypatch.delenv("MARKOV_THREADS", raising=False)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)

    def write(groups, contents):
        paths = {f"sys/fs/cgroup/{name}": text for name, text in contents.items()}
        for name, text in (paths | {"proc/self/cgroup": groups}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


def test_an_ancestor_limits_memory_and_other_processes_count(files):
    files(
        "0::/slurm/job_7/step_0",
        {
            "slurm/job_7/step_0/memory.max": "max",
            "slurm/job_7/memory.max": 41 * GB,
            "slurm/job_7/memory.current": 41 * GB,
            "slurm/job_7/memory.stat": f"anon 5\ninactive_file {GB // 8}",
        },
    )
    assert machine.free_memory() == GB // 8


def test_groups_of_the_first_version(files):
    contents = {
        "memory/job/memory.limit_in_bytes": 40 * GB + 1000,
        "memory/job/memory.usage_in_bytes": 40 * GB,
        "cpu/job/cpu.cfs_quota_us": 300000,
        "cpu/job/cpu.cfs_period_us": 100000,
        "cpu/cpu.cfs_quota_us": -1,
        "cpu/cpu.cfs_period_us": 100000,
    }
    files("4:memory:/job\n2:cpu,cpuacct:/job", contents)
    assert (machine.free_memory(), machine.cores()) == (1000, 3)


def test_a_quota_and_a_setting_lower_the_number_of_threads(files, monkeypatch):
    files("0::/box", {"cpu.max": "max 100000", "box/cpu.max": "150000 100000"})
    assert machine.cores() == 2
    monkeypatch.setenv("MARKOV_THREADS", "1")
    assert machine.cores() == 1
    monkeypatch.setenv("MARKOV_THREADS", "many")
    with pytest.raises(InputError, match="MARKOV_THREADS"):
        machine.cores()


def python(script):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@on_linux
def test_a_limit_on_address_space_counts():
    script = f"import resource; resource.setrlimit(resource.RLIMIT_AS, ({GB}, {GB}))\n"
    assert int(python(script + "from markov import machine; print(machine.free_memory())").stdout) < GB


FLUSH = """
import ctypes, struct
def flush_to_zero():
    library, state = ctypes.CDLL("libm.so.6"), ctypes.create_string_buffer(32)
    library.fegetenv(state)
    struct.pack_into("I", state, 28, struct.unpack_from("I", state, 28)[0] | 0x8040)
    library.fesetenv(state)
flush_to_zero()
import markov
model = markov.load("mmck")
flush_to_zero()
chain = model.build(capacity=399, servers=1, arrival_rate=1, service_rate=10)
flush_to_zero()
pi = chain.stationary()
flush_to_zero()
value = pi[markov.mean(markov.where(model["jobs"] == 308, 10**300, 0))]
print(abs(value - 9e-9) <= value.error_bound)
"""


@on_linux
@pytest.mark.skipif(platform.machine() != "x86_64", reason="sets a register of x86")
def test_flush_to_zero_is_undone_with_a_word():
    done = python(FLUSH)
    assert done.stdout == "True\n"
    assert "-ffast-math" in done.stderr


def test_ctrl_c_ends_the_wait_for_a_native_call():
    import _thread

    finished = threading.Event()
    threading.Timer(0.05, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        interruptibly(finished.wait)
    finished.set()


def test_a_process_that_still_holds_superlu_factors_ends_quietly():
    assert (
        python("import markov; pi = markov.load('mmck').build(capacity=500).stationary(solver='superlu')").stderr == ""
    )


def test_a_report_waits_for_its_reader(tmp_path, monkeypatch):
    replace, refusals = Path.replace, [PermissionError(), PermissionError()]

    def as_on_windows(source, target):
        if refusals:
            raise refusals.pop()
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    publish(tmp_path / "state", [1])
    assert (tmp_path / "state").read_text() == "[1]"
