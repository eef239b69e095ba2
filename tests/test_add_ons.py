"""`closedform` and `models` use the engine as any third party would."""

import ast
import pkgutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MODULES = {module.name for module in pkgutil.iter_modules([str(ROOT / "markov")])}
OFFERED = {"markov", "markov.extend", "markov.times"}


def engine_imports(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module == "markov":  # the name may be a module's
            yield from (f"markov.{alias.name}" for alias in node.names if alias.name in MODULES)
        elif isinstance(node, ast.ImportFrom):
            yield node.module or ""


def internals(source):
    return {name for name in engine_imports(source) if name.split(".")[0] == "markov"} - OFFERED


@pytest.mark.parametrize("package", ["closedform", "models"])
def test_add_ons_import_only_what_is_offered(package):
    found = {path.name: internals(path.read_text()) for path in (ROOT / package).rglob("*.py")}
    assert len(found) > 10 and {name: names for name, names in found.items() if names} == {}


def test_every_way_to_import_an_internal_is_seen():
    source = (
        "import markov.ground\nfrom markov import CTMC, jit, results\ndef f():\n  from markov.api.chain import Chain"
    )
    assert internals(source) == {"markov.ground", "markov.jit", "markov.results", "markov.api.chain"}
