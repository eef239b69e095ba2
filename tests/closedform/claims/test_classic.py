from dataclasses import replace
from fractions import Fraction as F
from math import prod
from types import SimpleNamespace

import pytest

import markov
from closedform import verify_claim
from closedform.claims.claim import Formula, resolved
from closedform.claims.classic import CLAIMS
from closedform.formulas import classic_networks as networks
from closedform.formulas import classic_queues as queues
from markov import InputError

CHECKS = {claim.id: claim.check for claim in CLAIMS}
LAWS = [name for name, check in CHECKS.items() if isinstance(check, Formula)]
UNBOUNDED = ["mmc", "mph1", "preemptive_priority", "jackson_network", "shortest_queue", "polling"]
NUDGE = F(100_001, 100_000)


@pytest.mark.parametrize("name", CHECKS)
def test_every_claim_holds_at_the_strongest_level(name):
    verdict = verify_claim(name)
    assert verdict and verdict.level == ("numeric" if name in UNBOUNDED else "symbolic")
    assert "no proof" not in verdict.shown


@pytest.mark.parametrize("level", ["exact", "numeric"])
@pytest.mark.parametrize("name", [name for name in CHECKS if name not in UNBOUNDED])
def test_finite_claims_hold_at_the_other_levels(name, level):
    assert verify_claim(name, level=level)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("mmck", {"capacity": 1, "servers": 1}),
        ("mmck", {"capacity": 300, "servers": 200, "arrival_rate": 190}),
        ("mmck-erlang-b", {"servers": 30, "arrival_rate": 25}),
        ("mmc", {"servers": 14, "arrival_rate": 10}),
        ("engset", {"sources": 2}),
        ("engset-congestion", {"sources": 3}),
        ("mm1k_batch", {"admit": "part"}),
        ("mm1k_batch", {"capacity": 2}),
        ("mph1", {"service": "hyperexp(1/4,3,3/4,1/2)"}),
        ("mph1", {"service": "ph(1/2,1/2;-3,1;2,-4)", "arrival_rate": 1}),
        ("jackson_open", {"servers": [1, 3, 2], "routing": "1/4,1/4,1/4;1/3,1/3,1/3;1/5,1/5,1/5"}),
        ("jackson_closed", {"service_rates": [1, 2], "routing": "0,1;1,0", "servers": [2, 1]}),
        ("jackson_closed-mva", {"service_rates": [1, 2, 3], "routing": "0,1,0;0,0,1;1,0,0"}),
        ("ps_multiclass", {"arrival_rates": [5, 1], "service_rates": [1, 3]}),
        ("preemptive_priority", {"arrival_rates": ["1/5", 1], "service_rates": [1, 4]}),
        (
            "jackson_network",
            {"arrival_rates": [2, 0], "service_rates": [2, 3], "routing": "0,1/2;1/4,0", "servers": [3, 1]},
        ),
        ("shortest_queue", {"servers": 3}),
        ("polling", {"arrival_rates": ["1/2", "1/5"], "service_rates": [3, "1/2"], "walk_rate": 1}),
        ("retrial", {"capacity": 1}),
        ("geo_geo_1k", {"capacity": 1}),
        ("geo_geo_1k", {"service_prob": 1}),
        ("blocking_tandem-saturated", {"capacities": [1, 7], "service_rates": [1, 1]}),
    ],
)
def test_claims_hold_away_from_the_defaults(name, values):
    assert verify_claim(name, values)


@pytest.mark.parametrize("name", LAWS)
def test_a_law_that_is_slightly_wrong_in_one_state_is_refuted(name):
    check = CHECKS[name]
    last = check.model.build(resolved(check.defaults, {})).states[-1]
    if callable(check.formula):
        wrong = replace(check, formula=lambda state, p: check.formula(state, p) * (NUDGE if state == last else 1))
    else:
        cells = [(check.model[name], last[name]) for name in dict(last)]
        tests = [x[k] == v for x, value in cells if isinstance(value, tuple) for k, v in enumerate(value)]
        tests += [x == value for x, value in cells if not isinstance(value, tuple)]
        wrong = replace(check, formula=check.formula * markov.where(prod(tests) == 1, NUDGE, 1))
    assert not wrong({}, None)


@pytest.mark.parametrize("name", [name for name in CHECKS if name not in LAWS])
def test_each_result_that_is_slightly_wrong_is_refuted(name):
    check, seen = CHECKS[name], {}
    assert replace(check, formula=lambda p: seen.update(check.formula(p)) or seen)({}, "numeric")
    assert len(seen) >= 2
    for result in seen:

        def nudged(p, result=result):
            return {result: check.formula(p)[result] * NUDGE.numerator / NUDGE.denominator}

        assert replace(check, formula=nudged)({}, None).counterexample.state == result


def but(p, **changes):
    return SimpleNamespace(**{name: changes.get(name, getattr(p, name)) for name in vars(p)})


MISTAKES = {
    "mmck": lambda s, p: (p.arrival_rate / (p.servers * p.service_rate)) ** s.jobs,
    "engset-congestion": lambda p: {"job_loss": queues.engset_congestion(p)["p_full"]},
    "mm1k_batch": lambda p: queues.batch_cuts(but(p, admit="part")),
    "mph1": lambda p: {"mean_jobs": 1 / (1 - p.arrival_rate * p.service.mean) - 1},
    "jackson_open": lambda s, p: prod(
        (flow / mu) ** n for flow, mu, n in zip(p.flows, p.service_rates, s.at, strict=True)
    ),
    "ps_multiclass": lambda s, p: prod((p.arrival_rates[i] / p.service_rates[i]) ** n for i, n in enumerate(s.present)),
    "geo_geo_1k": lambda s, p: (p.arrival_prob / p.service_prob) ** s.jobs,
    "blocking_tandem-saturated": lambda p: networks.saturated_pair(but(p, capacities=[1, p.capacities[1] - 1])),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_the_usual_mistakes_are_refuted(name):
    assert not replace(CHECKS[name], formula=MISTAKES[name])({}, None)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["mmck-erlang-b", "-c", "capacity=4", "-c", "servers=2"], "only for a capacity equal to servers"),
        (["jackson_closed-mva", "-c", "servers=2"], "only for single servers"),
        (["jackson_closed", "-c", "routing=0,1,0;0,0,1;0,1,0"], "a route from every node to the first"),
        (["jackson_open", "-c", "routing=0,1,0;0,0,1;0,1,0"], "a route from every node to the outside"),
        (["blocking_tandem", "-c", "capacities=1,2"], "only for capacities=1,1"),
        (["blocking_tandem-saturated", "-c", "saturated=false"], "only for two nodes"),
        (["mmc", "--level", "symbolic"], "cannot be checked"),
        (["mph1", "-c", "service=mmpp(3,1;-1,1;1,-1)"], "gaps are not independent"),
    ],
)
def test_a_formula_is_not_refuted_where_it_claims_nothing(args, message, cli):
    outcome = cli("verify", *args)
    assert outcome.code == 2 and message in outcome.err


def test_a_narrow_claim_leaves_the_catalogue_model_alone():
    assert verify_claim("mmck", capacity=4, servers=2)
    with pytest.raises(InputError, match="only for"):
        verify_claim("mmck-erlang-b", capacity=4, servers=2)
