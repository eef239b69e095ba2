"""Pictures of a chain: its state diagram, and where its matrix has entries."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csgraph

from markov.api.chain import space_of
from markov.arithmetic.values import is_symbolic, short
from markov.errors import LimitError, unknown
from markov.ground.layout import State
from markov.plot.figures import axes, literal, require_chain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from markov.api.chain import Chain

_MOST_STATES = 60
_FONT = 9  # points
_CHARACTER, _LINE = 0.075, 0.16  # inches at that size
_BEND = 0.16
_MOST_CELLS = 500  # of the sparsity pattern, each way
_ROWS_AT_ONCE = 1 << 18


def diagram(chain: Chain, labels: str | None = "rules", *, ax: Axes | None = None) -> Axes:
    """Draw the states and moves of a small chain: on a grid for two variables, and else by distance from the start.

    Args:
        chain: A chain of up to 60 states.
        labels: What the edges show: "rules", "rates", "both" or None.
        ax: Axes to draw on.
    Returns:
        The axes.
    Raises:
        LimitError: The chain has too many states.
    Example:
        >>> markov.plot.diagram(markov.load("mmck").build(capacity=2), "rates").texts[0].get_text()
        'jobs=0'
    """
    require_chain(chain)
    if labels not in ("rules", "rates", "both", None):
        raise unknown("kind of label", labels, ("rules", "rates", "both"))
    if len(chain) > _MOST_STATES:
        raise LimitError(
            f"a diagram of {len(chain):,} states cannot be read; the limit is {_MOST_STATES}. Use smaller parameters, "
            "lump the chain, or draw its sparsity pattern."
        )
    names, edges = [_state_text(state) for state in chain.states], _edges(chain, labels)
    starts = list(space_of(chain).initial or ())
    (width, height), (room, _) = _extent(names), _extent(list(edges.values()))
    cell = np.array([width + max(0.9, 1.3 * room + 0.5), height + 0.95])
    lattice = _lattice(chain.states)
    if lattice is not None:
        cell[1] = max(cell[1], 0.8 * cell[0])  # upright edges have their labels side by side
    places = (_layers(space_of(chain).graph, starts or [0]) if lattice is None else lattice) * cell
    bends = {
        (i, j): _bend(places, i, j, (j, i) in edges, (width / 2 + 0.3, height / 2 + 0.3)) for i, j in edges if i != j
    }
    apexes = [_along(places[i], places[j], bend, 0.5) for (i, j), bend in bends.items()]
    margin = np.array([max(width / 2 + 0.3, room), height / 2 + 0.75])
    low, high = places.min(axis=0) - margin, places.max(axis=0) + margin
    low, high = np.min([low, *[a - 0.3 for a in apexes]], axis=0), np.max([high, *[a + 0.3 for a in apexes]], axis=0)
    ax = axes(ax, tuple(high - low + 0.1))
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    available = np.array(ax.get_position(original=True).size) * ax.figure.bbox.size / ax.figure.dpi
    scale = min(1.0, 1.2 * float((available / (high - low)).min()))
    text: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": _FONT * scale}
    small: dict[str, Any] = text | {"fontsize": 0.9 * _FONT * scale}
    boxes = []
    for number, (place, name) in enumerate(zip(places, names, strict=True)):
        box = {
            "boxstyle": "round,pad=0.5",
            "fc": "#e3eefa",
            "ec": "C0",
            "lw": (2.2 if number in starts else 0.9) * scale,
        }
        boxes.append(ax.text(place[0], place[1], name, bbox=box, zorder=4, **text).get_bbox_patch())
    taken = list(places)
    for (i, j), label in edges.items():
        arrow = {"arrowstyle": "-|>", "color": "0.35", "lw": scale, "mutation_scale": 12 * scale}
        if i == j:
            (x, y), (wide, high_by), (across, tall) = places[i], _extent([names[i]]), _extent([label])
            crossed = any(
                i in edge and places[sum(edge) - i, 0] == x and places[sum(edge) - i, 1] > y for edge in edges
            )
            x, y = x + crossed * max(wide / 2 - 0.1, 0.18), y + high_by / 2 + 0.07
            start, end = (x - 0.09, y), (x + 0.09, y)
            spot = np.array([x + crossed * max(across / 2 - 0.1, 0), y + 0.24 + tall / 2])
            arrow |= {"connectionstyle": "arc3,rad=-2.2", "shrinkA": 0, "shrinkB": 0}
        else:
            start, end = places[i], places[j]
            arrow |= {"connectionstyle": f"arc3,rad={bends[i, j]}", "patchA": boxes[i], "patchB": boxes[j]}
            spot = _clearest([_along(start, end, bends[i, j], t) for t in (0.5, 0.42, 0.58, 0.34, 0.66)], taken, room)
        ax.annotate("", end, start, arrowprops=arrow, zorder=4.1 if i != j else 2)
        if label:
            taken.append(spot)
            backing = {"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none", "alpha": 0.9}
            ax.text(spot[0], spot[1], label, bbox=backing, zorder=5, **small)
    return ax


def sparsity(chain: Chain, *, ax: Axes | None = None) -> Axes:
    """Draw where the matrix has entries off its diagonal. In a large chain a dot stands for a square that has any.

    Args:
        chain: A built chain.
        ax: Axes to draw on.
    Returns:
        The axes.
    Example:
        >>> markov.plot.sparsity(markov.load("mmck").build(capacity=9)).get_title()
        '10 states, 18 transitions'
    """
    require_chain(chain)
    graph, size = space_of(chain).graph, len(chain)
    cells = min(size, _MOST_CELLS)
    filled = np.zeros((cells, cells), bool)
    for start in range(0, size, _ROWS_AT_ONCE):
        pointers = graph.indptr[start : start + _ROWS_AT_ONCE + 1]
        rows = np.repeat(np.arange(start, start + len(pointers) - 1) * cells // size, np.diff(pointers))
        filled[rows, graph.indices[pointers[0] : pointers[-1]].astype(np.int64) * cells // size] = True
    ax, (rows, columns) = axes(ax, (5.4, 5.4)), np.nonzero(filled)
    ends = -0.5, size - 0.5
    if size <= _MOST_CELLS // 4:
        ax.imshow(filled, cmap="Blues", vmin=0, vmax=1.2, interpolation="nearest", alpha=filled.astype(float))
    else:  # an image would lose single pixels when it is scaled
        centres = (np.arange(cells) + 0.5) * size / cells - 0.5
        ax.plot(centres[columns], centres[rows], "s", markersize=max(1, 250 / cells), mew=0, rasterized=True)
    ax.set(xlim=ends, ylim=ends[::-1], aspect="equal", xlabel="to state", ylabel="from state")
    ax.locator_params(integer=True, nbins=5)
    ax.set_title(f"{size:,} states, {graph.nnz:,} transitions", fontsize="medium")
    return ax


def _state_text(state: Any) -> str:
    """A line for each variable, without the names of the fields of records."""
    if not isinstance(state, State):
        return literal(state, 40)

    def brief(value: Any, brackets: str = "[]") -> str:
        if not isinstance(value, tuple):
            return str(value).lower() if isinstance(value, bool) else str(value)
        return brackets[0] + ",".join(brief(item, "()") for item in value) + brackets[1]

    parts = [literal(f"{name}={brief(state[name])}", 40) for name in state.keys()]  # noqa: SIM118
    across = -(-len(parts) // 4)
    return "\n".join(", ".join(parts[k : k + across]) for k in range(0, len(parts), across))


def _edges(chain: Chain, labels: str | None) -> dict[tuple[int, int], str]:
    space, found = space_of(chain), defaultdict[tuple[int, int], dict[str, Any]](dict)
    for i in range(len(space)):
        for move in space.moves(i):
            rates = found[i, space.number(move.target)]
            rates[move.rule] = rates.get(move.rule, 0) + move.rate

    def text(rates: dict[str, Any]) -> str:
        if labels == "rates" or (labels and "" in rates):  # the moves of a matrix have no names
            return literal(_rate_text(sum(rates.values())), 40)
        lines = [f"{rule}: {_rate_text(rate)}" if labels == "both" else rule for rule, rate in rates.items()]
        return "\n".join(literal(line, 40) for line in lines) if labels else ""

    return {edge: text(rates) for edge, rates in found.items()}


def _rate_text(rate: Any) -> str:
    if not is_symbolic(rate):
        return str(rate) if len(str(rate)) <= 7 else f"{float(rate):.4g}" if 1e-300 < rate < 1e300 else short(rate)
    import sympy

    rate = rate.factor()  # lambda becomes the letter
    return str(
        rate.xreplace({symbol: sympy.Symbol(sympy.pretty(symbol, use_unicode=True)) for symbol in rate.free_symbols})
    )


def _extent(texts: list[str]) -> tuple[float, float]:
    lines = [text.split("\n") for text in texts or [""]]
    return _CHARACTER * max(len(line) for each in lines for line in each), _LINE * max(map(len, lines))


def _lattice(states: Iterable[Any]) -> Any:
    """If just two values tell the states apart, the first goes across and the second up."""
    rows = []
    for state in states:
        parts = [state[name] for name in state.keys()] if isinstance(state, State) else [state]  # noqa: SIM118
        rows.append([item for part in parts for item in (part if isinstance(part, tuple) else [part])])
    if len({len(row) for row in rows}) > 1 or not all(isinstance(item, int | str) for row in rows for item in row):
        return None
    ranks = []
    for column in zip(*rows, strict=True):
        values = list(dict.fromkeys(column))
        order = sorted(values) if all(isinstance(value, int) for value in values) else values
        ranks += [[order.index(value) for value in column]] * (len(values) > 1)
    return np.array(ranks, float).T if len(ranks) == 2 else None


def _layers(graph: Any, starts: list[int]) -> Any:
    """A column for each distance from the start, ordered to put states near their neighbours."""
    depths = csgraph.dijkstra(graph, indices=starts, unweighted=True, min_only=True)
    while np.isinf(depths).any():
        missed = np.isinf(depths)
        depths[missed] = csgraph.dijkstra(graph, indices=missed.argmax(), unweighted=True)[missed]
    linked, heights = (graph + graph.T).toarray() > 0, np.zeros(len(depths))
    columns = np.unique(depths)
    for turn, depth in enumerate([*columns, *columns[::-1], *columns]):
        members = np.flatnonzero(depths == depth)
        near = linked[members] & (depths < depth if turn < len(columns) else depths != depth)
        pull = near @ heights / np.maximum(near.sum(axis=1), 1)
        heights[members[np.argsort(-pull, kind="stable")]] = (len(members) - 1) / 2 - np.arange(len(members))
    return np.column_stack([depths, heights])


def _along(start: Any, end: Any, bend: float, t: Any) -> Any:
    """A point of Matplotlib's arc3 curve."""
    step = end - start
    return start + t * step + 2 * t * (1 - t) * bend * np.array([step[1], -step[0]])


def _bend(places: Any, i: int, j: int, two_way: bool, clearance: tuple[float, float]) -> float:
    """The least bend that keeps an edge off other states. Each way of a two-way edge keeps to its own left."""
    others, steps = np.delete(places, [i, j], axis=0), np.linspace(0.1, 0.9, 25)[:, None]
    least = min(_BEND, 0.4 / float(np.linalg.norm(places[j] - places[i])))
    bends = [-least, -0.25, -0.35, -0.5, -0.75] if two_way else [0, -0.12, 0.12, -0.25, 0.25, -0.4, 0.4, -0.75, 0.75]

    def room(bend: float) -> float:
        offsets = (_along(places[i], places[j], bend, steps)[:, None] - others) / clearance
        return min(float(np.linalg.norm(offsets, axis=2).min(initial=np.inf)), 1.0)

    return max(bends, key=room)


def _clearest(spots: list[Any], taken: list[Any], width: float) -> Any:
    """The first spot that no other text is near."""
    return max(spots, key=lambda spot: min(1, (np.abs(np.array(taken) - spot) / [width + 0.1, 0.2]).max(axis=1).min()))
