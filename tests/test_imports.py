"""What the contract of layers cannot see: cycles among files, and private names that cross packages."""

import ast
from pathlib import Path

import networkx

ROOT = Path(__file__).parents[1]
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_bytes())
    for package in ("markov", "models", "closedform")
    for path in (ROOT / package).rglob("*.py")
}


def imports(node):
    """Dotted names, also from inside functions, but not those for types only."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom) and not node.level:
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports(child)


IMPORTS = [(module, name) for module, tree in TREES.items() for name in imports(tree) if name.split(".")[0] in TREES]


def test_no_files_import_each_other():
    graph = networkx.DiGraph((module, name if name in TREES else name.rpartition(".")[0]) for module, name in IMPORTS)
    assert len(graph) > 200
    assert [sorted(group) for group in networkx.strongly_connected_components(graph) if len(group) > 1] == []


def test_no_package_imports_the_private_names_of_another():
    crossing = [(module, name) for module, name in IMPORTS if module.split(".")[:2] != name.split(".")[:2]]
    assert crossing
    assert [(module, name) for module, name in crossing if "._" in name] == []
