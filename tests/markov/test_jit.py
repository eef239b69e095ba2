import gc
import json
import math
import os
import subprocess
import sys

import numpy as np
import pytest

from markov.jit import bare_kernel, compiling, kernel

SCRIPT = """
import json, sys
import numpy as np
from markov.jit import bare_kernel
from constants import SHIFT

@bare_kernel
def shifted_sum(a):
    return a[0] + a[1] + SHIFT

print(json.dumps([shifted_sum(np.array([2.0, 3.0])), "numba" in sys.modules]))
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "constants.py").write_text("SHIFT = 1")

    def run(cache=tmp_path / "cache"):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
        done = subprocess.run([sys.executable, tmp_path / "script.py"], env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return (*json.loads(done.stdout), done.stderr)

    return run


def test_a_cached_kernel_runs_without_numba_until_it_is_damaged_or_its_constants_change(run, tmp_path):
    assert run() == (6, True, "")
    assert run() == (6, False, "")
    (stored,) = (tmp_path / "cache").rglob("*.kernel")
    whole = stored.read_bytes()
    stored.write_bytes(whole[: len(whole) // 2])
    assert run() == (6, True, "")
    assert run() == (6, False, "")
    (tmp_path / "constants.py").write_text("SHIFT = 10")
    assert run() == (15, True, "")


def test_an_upgrade_during_a_run_leaves_no_old_code_under_the_new_name(run, tmp_path):
    upgrade = "me = __import__('pathlib').Path(__file__); me.write_text(me.read_text().replace('] ' + '+ a', '] * a'))"
    (tmp_path / "script.py").write_text(upgrade + SCRIPT)
    assert [run()[0], run()[0]] == [6, 7]


def test_a_cache_that_cannot_be_written_gets_a_word_of_advice(run, tmp_path):
    value, _, said = run(cache=tmp_path / "script.py" / "below a file")
    assert value == 6
    assert "Set NUMBA_CACHE_DIR" in said


@bare_kernel
def _scaled(x, power):
    return math.ldexp(x, power)


@kernel
def mixed(pair, flag, small, table, power=2):
    values, count = pair
    fresh = np.empty(count)
    for i in range(count):
        fresh[i] = _scaled(values[i], power) + table[i, 1]
    return fresh, (not flag, small, math.frexp(values[0])[1]), fresh, values[1:]


@pytest.mark.parametrize("order", "CF")
def test_arguments_and_results_keep_their_meaning(order):
    values, table = np.arange(1.0, 7.0)[::2], np.arange(6, dtype=np.int32).reshape(3, 2).copy(order)
    fresh, scalars, again, view = mixed((values, 3), True, np.int16(-7), table)
    del again, values
    gc.collect()
    assert (fresh.tolist(), scalars, view.tolist()) == ([5, 15, 25], (False, -7, 1), [3, 5])
    assert scalars[0] is False


def test_a_kernel_raises_what_it_would_in_python():
    with pytest.raises(ValueError, match="negative"):
        mixed((np.ones(6)[::2], -1), True, np.int16(0), np.zeros((3, 2), np.int32))
    with pytest.raises(MemoryError):
        mixed((np.ones(6)[::2], 1 << 58), True, np.int16(0), np.zeros((3, 2), np.int32))


def test_a_kernel_that_cannot_stand_alone_runs_through_numba(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiling, "C_LIBRARY", frozenset())
    with pytest.warns(UserWarning, match="compiled in every run"):
        assert kernel(lambda x: 2 * x)(21) == 42


@kernel
def ranks(values):
    growing = [values[0]]
    for k in range(1, len(values)):
        growing.append(values[k])
    return np.argsort(np.array(growing))


def test_a_kernel_may_use_lists_and_sort():
    values = np.random.default_rng(1).random(5000)
    assert ranks(values).tolist() == sorted(range(5000), key=values.__getitem__)
