import io
import math
import re
import sys

import pytest
import sympy
from matplotlib.figure import Figure

import closedform
import markov
from markov import CTMC, InputError, LimitError, mean, plot

ODD = r"_$\bad{$ <b>"  # no valid mathtext


@pytest.fixture
def ax():
    axes = Figure().add_subplot()
    yield axes
    axes.figure.savefig(io.BytesIO(), format="png", dpi=30)  # text is parsed only when it is drawn


def switch(name="on"):
    m = CTMC(name, name)
    rate, on = m.parameter(f"{name} rate", 1, name), m.integer(name, 0, 1)
    m.rule(name, rate, on == 0, on.set(1))
    m.rule("off", 3, on == 1, on.set(0))
    m.measure(name, mean(on))
    m.measure("twice", 2 * mean(on))
    m.distribution(f"{name} law", on)
    return m


def test_distribution(ax):
    assert plot.distribution(switch(ODD).build().stationary(), ax=ax) is ax
    assert [bar.get_height() for bar in ax.patches] == pytest.approx([3 / 4, 1 / 4])


def test_formula_against_solution(ax):
    law = markov.load("lcfs_batch").build().stationary()
    plot.comparison(law, closedform.formula("lcfs_batch"), "jobs", ax=ax)
    assert list(ax.lines[0].get_ydata()) == pytest.approx([bar.get_height() for bar in ax.patches])


def test_weights_against_solution(ax):
    model = switch()
    plot.comparison(model.build().stationary(), 4 ** model["on"], ax=ax)
    assert list(ax.lines[0].get_ydata()) == pytest.approx([1 / 5, 4 / 5])
    assert ax.get_title("right") == "largest difference 0.55"


def test_transient(ax):
    plot.transient(switch(ODD).build(), 2, ax=ax)
    times, values = ax.lines[0].get_data()
    assert list(values) == pytest.approx([(1 - math.exp(-4 * t)) / 4 for t in times])
    assert len(ax.get_legend().get_texts()) == 2


def test_sweep_marks_failures(ax):
    with pytest.warns(UserWarning, match="failed"):
        table = markov.sweep(switch(ODD), {f"{ODD} rate": [3, -1, 1]})
    curve, failed = plot.sweep(table, ODD, ax=ax).lines
    assert list(curve.get_ydata()) == pytest.approx([math.nan, 1 / 4, 1 / 2], nan_ok=True)
    assert list(failed.get_xdata()) == [-1]


def test_diagram(ax):
    chain = switch().build({"on rate": sympy.Symbol("lambda", positive=True)})
    texts = {text.get_text() for text in plot.diagram(chain, "both", ax=ax).texts}
    assert texts == {"on=0", "on=1", "on: \N{GREEK SMALL LETTER LAMDA}", "off: 3", ""}
    plot.diagram(switch(ODD).build(), ax=ax)
    with pytest.raises(LimitError, match="cannot be read"):
        plot.diagram(markov.load("lcfs_batch").build(), ax=ax)


def test_sparsity(ax):
    chain = markov.Chain.from_matrix([[0, 1, 0], [0, 0.5, 0.5], [1, 0, 0]])
    assert plot.sparsity(chain, ax=ax).images[0].get_array().tolist() == [[0, 1, 0], [0, 0, 1], [1, 0, 0]]


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(InputError, match=r"markov-balance\[plot\]"):
        plot.distribution({0: 1})


def test_notebooks_show_names_as_text():
    model = switch(ODD)
    chain = model.build()
    shown = [
        model,
        chain,
        chain.lump(),
        chain.stationary(exact=True),
        chain.transient(1),
        markov.sweep(model, {f"{ODD} rate": [1]}),
        markov.threshold(model, ODD, at_most=0.5, largest=f"{ODD} rate", between=(1, 2)),
        closedform.verify(model, 2 ** model[ODD]),
    ]
    for page in (thing._repr_html_() for thing in shown):
        assert "&lt;b&gt;" in page
        assert page.count("<b>") == page.count("</b>")
        assert not re.search(r"\$[^<]*\$", page)
    assert "1/4" in shown[3]._repr_html_() and "refuted" in shown[-1]._repr_html_()


def test_a_sweep_over_two_parameters_has_one_colour_scale_and_a_panel_for_each_result():
    table = markov.sweep("mmck", {"arrival_rate": "1:2:13", "capacity": [13, *range(2, 13)]})
    *drawn, bar = plot.sweep(table, ["mean_jobs", "p_empty"]).figure.axes
    assert [(each.get_xlabel(), each.get_ylabel(), each.get_legend()) for each in drawn] == [
        ("arrival_rate", name, None) for name in ("mean_jobs", "p_empty")
    ]
    assert len({line.get_color() for line in drawn[0].lines}) == 12
    assert [tick.get_text() for tick in bar.get_yticklabels()] == [str(size) for size in range(2, 14)]


def test_a_diagram_of_two_variables_keeps_its_grid(ax):
    m = CTMC()
    a, b = m.integer("a", 0, 2), m.integer("b", 0, 2)
    m.rule("in", 1, a < 2, a.add(1))
    m.rule("on", 1, (a > 0) & (b < 2), [a.add(-1), b.add(1)])
    spots = {text.get_text(): text.get_position() for text in plot.diagram(m.build(), None, ax=ax).texts}
    across, up = spots["a=1\nb=1"]
    assert all(spots[f"a={i}\nb={j}"] == pytest.approx((i * across, j * up)) for i in range(3) for j in range(3))


def test_times_by_littles_law_are_not_drawn_against_time():
    labels = [each.get_ylabel() for each in plot.transient(markov.load("mmck").build(), [1, 2]).figure.axes]
    assert "mean_jobs" in labels and "mean_sojourn" not in labels
