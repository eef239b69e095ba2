"""GraphML and DOT. Both are streamed, so that a large chain never has to become a graph of Python objects."""

from __future__ import annotations

import html
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from markov.arithmetic.values import exact_pmf
from markov.errors import InputError
from markov.explore.rates import to_float
from markov.explore.space import Space
from markov.formats.entries import Entries, float_values, settled_kind
from markov.formats.matrices import edges, full_matrix
from markov.formats.text import read_text

_GRAPHML = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="kind" for="graph" attr.name="kind" attr.type="string"/>
<key id="label" for="node" attr.name="label" attr.type="string"/>
<key id="initial" for="node" attr.name="initial" attr.type="double"/>
<key id="weight" for="edge" attr.name="weight" attr.type="double"/>
<graph edgedefault="directed">
"""
_WEIGHTS = {"weight": None, "rate": "ctmc", "probability": "dtmc"}
_DOT_LINE = 1000  # characters; Graphviz refuses a quoted string of over 16,384 bytes


def write_graphml(space: Space, labels: list[str]) -> Iterator[str]:
    yield _GRAPHML + f'<data key="kind">{space.kind}</data>\n'
    initial = space.initial or {}
    for i, label in enumerate(labels):
        start = f'<data key="initial">{to_float(initial[i])!r}</data>' if i in initial else ""
        yield f'<node id="n{i}"><data key="label">{html.escape(label)}</data>{start}</node>\n'
    for i, j, value in edges(full_matrix(space)):
        yield f'<edge source="n{i}" target="n{j}"><data key="weight">{value!r}</data></edge>\n'
    yield "</graph>\n</graphml>\n"


def write_dot(space: Space, labels: list[str]) -> Iterator[str]:
    yield f"digraph {space.kind} {{\n"
    initial = space.initial or {}
    for i, label in enumerate(labels):
        text = '\\n" + "'.join(_escaped(label[k : k + _DOT_LINE]) for k in range(0, len(label), _DOT_LINE))
        yield f'  {i} [label="{text}"{", peripheries=2" if i in initial else ""}];\n'
    for i, j, value in edges(full_matrix(space)):
        yield f'  {i} -> {j} [label="{value!r}"];\n'
    yield "}\n"


def _escaped(text: str) -> str:
    """Graphviz expands backslash sequences and HTML entities even in a quoted label."""
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")


def read_graphml(path: Path, kind: str | None) -> Entries:
    import networkx

    text = read_text(path)
    if "<!ENTITY" in text:
        raise InputError("it declares XML entities, which a graph has no use for; remove them.")
    try:
        graph = networkx.parse_graphml(text.lstrip())
    except Exception as error:  # the XML parser's, NetworkX's, and whatever a wrong type causes
        raise InputError(f"it is not GraphML that can be read ({error}); export it again.") from None
    numbers = {node: number for number, node in enumerate(graph)}
    arcs = list(graph.to_directed(as_view=True).edges(data=True))
    default = graph.graph.get("edge_default", {})
    name = next((name for name in _WEIGHTS if arcs and name in default | arcs[0][2]), "weight")
    texts = [str(data.get(name, default.get(name, ""))) for _, _, data in arcs]
    values = float_values(texts, lambda k: f"the {name} of the edge from {arcs[k][0]!r} to {arcs[k][1]!r}")
    sources, targets = (np.array([numbers[arc[end]] for arc in arcs], np.int64) for end in (0, 1))
    labels = [str(label) for _, label in graph.nodes(data="label", default="")]
    if "" in labels or len(set(labels)) < len(labels):
        labels = list(graph)
    starts = {numbers[node]: share for node, share in graph.nodes(data="initial") if share}
    kind = settled_kind(graph.graph.get("kind") or _WEIGHTS[name], kind)
    initial = exact_pmf(starts, "the start") if starts else None
    return Entries(len(numbers), sources, targets, texts, values, kind, labels, initial, listed=True)
