import pytest
import sympy

import markov
from markov.api.chain import space_of
from markov.api.model import model_of, spec_of
from markov.formats.prism.export import prism_text
from markov.formats.prism.reader import prism_spec


def prism_model(*text):
    return model_of(prism_spec(*text))


def busy_model(kind):
    m = markov.CTMC("two words\nendmodule") if kind == "ctmc" else markov.DTMC("module", stay=True)
    size, batch = m.parameter("size", 2), m.pmf("batch", {1: "1/3", 2: "2/3"})
    speeds = m.parameter("speeds", [0.1, 0.1 + 0.2])
    n, mode, on = m.array("n", 2, (0, size)), m.named("rate", ["a", "b"]), m.boolean("é x")
    i, k, j = n.index(), batch.draw(), markov.span(1, n[0]).index()
    m.rule("in", speeds[i] / 7, n[i] + k <= size, [n[i].add(k), on.set(True).when(i == 1)])
    m.rule("out", j ** -mode_number(mode) / 20, True, [n[0].add(-j), mode.set("b")])
    m.rule(
        "init", (n.sum() % -3 + 3 + on) / 50, n.any(lambda c: c > 0), [n[n.find(lambda c: c > 0)].set(0), on.set(~on)]
    )
    m.rule("flip", (n.max() // 2 + 1) / 10**12, mode == "b", mode.set("a"))
    m.constraint(n.sum() < 4)
    m.label("busy", n.sum() > 0)
    m.measure("work", markov.mean(n.sum()) - 2 * markov.throughput("in", weight=k) + markov.throughput("out"))
    return m


def mode_number(mode):
    return markov.where(mode == "a", 0, 1)


@pytest.mark.parametrize("kind", ["ctmc", "dtmc"])
def test_round_trip_is_exact(kind):
    model = busy_model(kind)
    chain, copy = model.build(size=3), prism_model(prism_text(spec_of(model), {"size": 3})).build()
    matrix = "generator" if kind == "ctmc" else "transition_matrix"
    assert len(chain) > 20
    assert getattr(copy, matrix)().toarray().tolist() == getattr(chain, matrix)().toarray().tolist()
    questions = 'R{"work"}=? [ S ]; S=? [ "busy" ]; R{"work"}=? [ F n_1=size ]'
    assert copy.check_all(questions, exact=True) == chain.check_all(questions, exact=True)


def test_synchronised_models_with_several_starts_round_trip():
    model = prism_model(
        """dtmc module a x:[0..2]; [s] x<2 -> 0.3:(x'=x+1) + 0.7:true; [s] x>0 -> (x'=0); endmodule
        module b = a [x=y] endmodule module c = a [x=z] endmodule init x=y endinit"""
    )
    chain, copy = model.build(), prism_model(prism_text(spec_of(model), {})).build()
    assert (space_of(copy).rows, space_of(copy).initial) == (space_of(chain).rows, space_of(chain).initial)


def test_what_prism_cannot_hold_is_refused():
    with pytest.raises(markov.InputError, match="is a sequence"):
        prism_text(spec_of(markov.load("lcfs_batch")), {})
    with pytest.raises(markov.InputError, match="symbolic"):
        prism_text(spec_of(busy_model("ctmc")), {"speeds": [1, sympy.Symbol("s")]})
