"""What users write passes `mypy --strict`, with no `Any` in what they get back."""

import ast
import re
from pathlib import Path

from mypy import api

from markov.api.catalogue import catalogue

ROOT = Path(__file__).parents[1]
SCRIPT = """
from fractions import Fraction
from typing import assert_type

import markov

model = assert_type(markov.load("mmck"), markov.Model)
assert_type(markov.load("some.csv"), markov.Model | markov.Chain)
chain = model.build(capacity=5)
pi = chain.stationary()
assert_type(pi["mean_jobs"], markov.Bounded)
assert_type(pi["mean_jobs"].error_bound, float)
assert_type(pi.results(), dict[str, markov.Bounded])
assert_type(pi.marginal("jobs")[0], markov.Bounded)
assert_type(chain.stationary(exact=True)["mean_jobs"], int | Fraction)
assert_type(chain.transient([1, 2])[0]["p_empty"], markov.Bounded)
assert_type(chain.first_passage({"jobs": 5}).tail(1.5), markov.Bounded)
assert_type(model.simulate(seed=1)["mean_jobs"], markov.Estimate)
assert_type(markov.load("mmc").build().truncated(20), markov.Chain)
assert_type(markov.CTMC().parameter("rate", "3/2"), markov.Expr)
"""


def test_the_shipped_names_are_the_catalogue():
    stub = ast.parse((ROOT / "markov/api/shipped.pyi").read_text())
    assert {name.value for name in stub.body[-1].value.slice.elts} == set(catalogue())


def test_scripts_pass_a_strict_check(tmp_path, monkeypatch):
    example = re.search(r"```python.*?\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    (tmp_path / "example.py").write_text(example, encoding="utf-8")
    (tmp_path / "script.py").write_text(SCRIPT)
    monkeypatch.chdir(ROOT)
    out, err, status = api.run(["--strict", "--follow-imports=silent", *map(str, tmp_path.glob("*.py"))])
    assert status == 0, out + err
