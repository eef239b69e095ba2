"""JANI models, against values worked out by hand and against the same models in the PRISM language."""

import copy
import json
import math
import re
from fractions import Fraction as F

import pytest

import markov
from markov import InputError


def op(sign, left, right=None):
    return {"op": sign, "exp": left} if right is None else {"op": sign, "left": left, "right": right}


def to(location="l", chance=None, **values):
    assignments = [{"ref": name, "value": value} for name, value in values.items()]
    return {"location": location, "assignments": assignments} | ({"probability": {"exp": chance}} if chance else {})


def edge(*destinations, at="l", action=None, **fields):
    wrapped = {key: {"exp": value} for key, value in fields.items()}
    return {"location": at, "destinations": destinations, **wrapped} | ({"action": action} if action else {})


def automaton(name, *edges, locations=({"name": "l"},), **fields):
    return {"name": name, "locations": locations, "initial-locations": [locations[0]["name"]], "edges": edges, **fields}


def integer(name, high, **fields):
    return {"name": name, "type": {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": high}, **fields}


def transient(name, kind="real", value=0):
    return {"name": name, "type": kind, "transient": True, "initial-value": value}


def asked(**properties):
    wrapper = {"op": "filter", "fun": "values", "states": {"op": "initial"}}
    return [{"name": name, "expression": wrapper | {"values": value}} for name, value in properties.items()]


def mean(reward, *ways, **fields):
    return {"op": "Emin", "exp": reward, "accumulate": ways} | {k.replace("_", "-"): v for k, v in fields.items()}


ZERO = {"initial-value": 0}
FULL = op("=", "n", "N")
QUEUE = {  # arrivals at rate 4, of which half join; service at rate 1.5 x 2
    "jani-version": 1,
    "type": "ctmc",
    "constants": [{"name": "N", "type": "int"}, {"name": "T", "type": "real"}],
    "variables": [integer("n", "N", **ZERO), transient("cost"), transient("full", "bool", False)],
    "functions": [{"name": "less", "parameters": [{"name": "n", "type": "int"}], "body": op("-", "n", 1)}],
    "automata": [
        automaton(
            "queue",
            edge(to(chance=0.5, n=op("+", "n", 1)), to(chance=0.5, cost=7), rate=4, guard=op("¬", "full")),
            edge(to(n={"op": "call", "function": "less", "args": ["n"]}), action="go", rate=1.5, guard=op(">", "n", 0)),
            locations=[
                {"name": "l", "transient-values": [{"ref": "cost", "value": "n"}, {"ref": "full", "value": FULL}]}
            ],
        ),
        automaton("server", edge(to(), action="take", rate=2)),
    ],
    "system": {
        "elements": [{"automaton": "queue"}, {"automaton": "server"}],
        "syncs": [{"synchronise": ["go", "take"], "result": "serve"}],
    },
    "properties": asked(
        loss=op("Smax", "full"),
        jobs=op("Smin", "cost") | {"accumulate": ["time"]},
        fees=op("Smin", op("*", 2, "cost")) | {"accumulate": ["steps"]},
        fill=mean(1, "time", reach="full"),
        moves=mean(1, "steps", reach=op("=", "n", 1)),
        odd=mean("cost", "steps", reward_instants=[]),
        surely=op("≥", op("Pmin", op("U", True, "full")), 1),
        always=op("∀", op("F", "full")),
        soon=op("Pmax", op("F", op(">", "n", 0)) | {"time-bounds": {"upper": "T"}}),
    ),
}


@pytest.fixture
def write(tmp_path):
    def written(model):
        (tmp_path / "m.jani").write_text(json.dumps(model), encoding="utf-8-sig")
        return tmp_path / "m.jani"

    return written


def test_a_queue_with_its_properties(write, cli):
    path = write(QUEUE)
    chain = markov.load(path).build(N=2)
    expected = {"loss": F(4, 19), "jobs": F(14, 19), "fees": F(420, 19), "fill": F(7, 4), "moves": 2}
    expected |= {"surely": True, "always": False}
    assert chain.check_all(path, only=expected, exact=True) == expected
    assert chain.check('R{"cost"}=? [ S ] - "jobs" + S=? [ "full" ]', exact=True) == F(214, 19)
    run = cli("solve", path, "-c", "N=2,T=0.25", "--json")
    assert run.code == 2 and "property 'odd': reward instants are not supported" in run.err
    assert json.loads(run.out)["results"]["soon"]["value"] == pytest.approx(1 - math.exp(-0.5))
    assert "T has no value" in cli("solve", path, "-c", "N=2", "--only", "soon").err


def test_locations_and_two_copies_of_an_automaton(write):
    """Each of two coins is tossed until it shows heads, both in every step."""
    toss = edge(to("done", 0.5), to("l", 0.5, tails=op("min", op("+", "tails", 1), 1)), action="a")
    coin = automaton(
        "coin",
        toss,
        edge(to("done"), at="done", action="a"),
        locations=[{"name": "l"}, {"name": "done"}],
        variables=[integer("tails", 1, **ZERO)],
    )
    both = op("∧", op("=", "coin_1_location", 1), op("=", "coin_2_location", 1))
    window = {"step-bounds": {"lower": 0, "lower-exclusive": True, "upper": 3, "upper-exclusive": True}}
    model = {"jani-version": 1, "type": "dtmc", "automata": [coin]}
    model["system"] = {"elements": [{"automaton": "coin"}] * 2, "syncs": [{"synchronise": ["a", "a"]}]}
    model["properties"] = asked(
        steps=mean(1, "steps", reach=both),
        early=op("Pmin", op("F", both) | window),
        then=mean("coin_1_tails", step_instant=1),
        summed=mean("coin_2_tails", "exit", step_instant=3),
    )
    chain = markov.load(path := write(model)).build()
    assert list(chain.check_all(path, exact=True).values()) == [F(8, 3), F(9, 16), F(1, 2), 1]


def test_several_initial_states_and_the_operators_that_prism_lacks(write):
    model = {"jani-version": 1, "type": "dtmc", "automata": [automaton("a")], "variables": [integer("x", 9)]}
    model |= {"system": {"elements": [{"automaton": "a"}]}, "restrict-initial": {"exp": op("<", "x", 5)}}
    half = op("/", op("-", "x", 3), 2)
    summed = {"op": "filter", "fun": "sum", "states": True}
    model["properties"] = [{"name": f, "expression": summed | {"values": op(f, half)}} for f in ("abs", "sgn", "trc")]
    chain = markov.load(path := write(model)).build()
    assert chain.check_all(path, exact=True) == {"abs": F(7, 2), "sgn": -2, "trc": -2}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"ctmc"', '"ma"', "type is MA"),
        ('"type": "bool"', '"type": "clock"', "variable 'full': the type 'clock'"),
        ('"type": "real", "transient": true', '"type": "real"', "real variable"),
        ('"ref": "n"', '"index": 1, "ref": "n"', 'edge 1: assignments .* "index"'),
        ('"guard"', '"gaurd"', 'the field "gaurd"'),
        ('"op": "-"', '"op": "aa"', "arrays"),
        ('"op": "+"', '"op": "sin"', "'sin'"),
        ('"exp": 4', '"exp": true', "edge 1: type error"),
        ('{"automaton": "server"}', '{"automaton": "server", "input-enable": ["take"]}', "input-enable"),
        ('["go", "take"]', '["go"]', "for each element"),
        ('"ctmc",', '"ctmc"', "not JSON.*line 1"),
    ],
)
def test_what_is_lacking_is_named(tmp_path, old, new, words):
    (tmp_path / "m.jani").write_text(json.dumps(QUEUE).replace(old, new, 1))
    with pytest.raises(InputError, match=words):
        markov.load(tmp_path / "m.jani")


@pytest.mark.filterwarnings("ignore:.*never taken")
def test_any_damaged_field_gives_a_model_or_a_message(write):
    def places(value, path=()):
        items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
        return [place for key, item in items for place in [(*path, key), *places(item, (*path, key))]]

    whole = json.loads(json.dumps(QUEUE))
    for number, (*path, last) in enumerate(places(whole)):
        owner = model = copy.deepcopy(whole)
        for key in path:
            owner = owner[key]
        owner[last] = [None, [], {}, "x", -1, [[]], 0.5][number % 7]
        try:
            assert markov.load(write(model)).kind == "ctmc"
        except InputError as error:
            assert "m.jani" in str(error)


@pytest.mark.parametrize(("name", "values"), [("brp", {"N": 3, "MAX": 2}), ("kanban", {"t": 1}), ("herman.5", {})])
def test_what_storm_converts(shared, tmp_path, name, values):
    stormpy = pytest.importorskip("stormpy")
    model, questions = shared / "prism" / f"{name}.prism", shared / "prism" / f"{name.partition('.')[0]}.props"
    program = stormpy.parse_prism_program(model, prism_compatibility=True)
    properties = stormpy.parse_properties(re.sub("//.*", "", questions.read_text()), program)
    stormpy.io.export_jani_to_file(str(path := tmp_path / "m.jani"), *program.to_jani(properties))
    original, converted = markov.load(model).build(values), markov.load(path).build(values)
    assert len(original) == len(converted)
    assert converted.check_all(path) == pytest.approx(original.check_all(questions), rel=1e-8)


def within(reward, *ways, **ends):
    return {"exp": reward, "accumulate": ways, "bounds": {key.replace("_", "-"): end for key, end in ends.items()}}


def reaching(target, *limits, **fields):
    return op("Pmin", op("U", True, target) | {"reward-bounds": limits} | fields)


def test_collecting_coupons_within_a_number_of_draws(write):
    """Five coupons, drawn two at a time. The values are those that the benchmark set publishes for "coupon"."""
    names = [f"has{k}" for k in range(5)]
    draws = [to(chance=op("/", 1, 25), draws=1, **{a: True} | {b: True}) for a in names for b in names]
    done = op("∧", op("∧", op("∧", names[0], names[1]), op("∧", names[2], names[3])), names[4])
    model = {
        "jani-version": 1,
        "type": "dtmc",
        "constants": [{"name": "B", "type": "int"}],
        "variables": [transient("draws", "int"), *[{"name": n, "type": "bool", "initial-value": False} for n in names]],
        "automata": [automaton("urn", edge(*draws))],
        "system": {"elements": [{"automaton": "urn"}]},
        "properties": asked(
            mean=mean("draws", "steps", reach=done),
            soon=reaching(done, within("draws", "steps", upper="B")),
            strict=reaching(done, within(0.5, "exit", upper=3, upper_exclusive=True)),
            never=op(">", reaching(done, within("draws", "steps", upper=2)), 0),
        ),
    }
    chain = markov.load(path := write(model)).build()
    chance = F(40824, 78125)
    assert chain.check_all(path, constants={"B": 5}, exact=True) == {
        "mean": F(751, 126),
        "soon": chance,
        "strict": chance,
        "never": False,
    }
    found = chain.check_all(path, constants={"B": 5})
    assert abs(F(found["soon"]) - chance) <= found["soon"].error_bound < 1e-9 and found["never"] is False


def test_reward_bounds_in_continuous_time(write):
    """In the empty queue, customers join and balk at rate 2 each, and one who balks costs 7."""
    busy, empty = op(">", "n", 0), op("=", "n", 0)
    properties = asked(
        cheap=reaching(busy, within("cost", "steps", upper=7)),
        both=reaching(busy, within("cost", "steps", upper=14), within(1, "steps", upper=2)),
        quick=reaching(busy, within("cost", "steps", upper=6), **{"time-bounds": {"upper": 1}}),
        dear=op(
            "Pmin", op("U", empty, busy) | {"reward-bounds": [within("cost", "steps", lower=7, lower_exclusive=True)]}
        ),
        timed=reaching(busy, within("cost", "time", upper=1)),
        loss=reaching(busy, within(-1, "steps", upper=1)),
        ever=op("∃", op("F", busy) | {"reward-bounds": [within("cost", "steps", upper=1)]}),
    )
    chain = markov.load(path := write(QUEUE | {"properties": properties})).build(N=2)
    expected = {"cheap": 3 / 4, "both": 3 / 4, "quick": (1 - math.exp(-4)) / 2, "dear": 1 / 4}
    assert chain.check_all(path, only=expected) == pytest.approx(expected)
    for name, words in {"timed": "accumulated", "loss": "0 or more", "ever": "only on U and F"}.items():
        with pytest.raises(InputError, match=words):
            chain.check_all(path, only=name)
