"""The textbook formulas of the classic catalogue. A claim's id starts with the name of its model."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from fractions import Fraction
from types import SimpleNamespace
from typing import Any

from closedform.check.case import Case, Values, mapped
from closedform.check.marginals import Pairs
from closedform.check.verdict import Verdict
from closedform.claims import classic_laws as laws
from closedform.claims.claim import Checker, Claim, Defaults, Formula, agreement
from closedform.claims.comparison import Rows, comparison
from closedform.formulas import classic_networks as networks
from closedform.formulas import classic_queues as queues
from closedform.formulas.classic_queues import Results
from markov import Model, load
from markov.extend import inherit, spec_of

_SIZES = ("capacity", "capacities", "servers", "sources", "population")
_PROVED = "the solution of the unbounded chain, within its proved bound"


@dataclass(frozen=True, eq=False)
class Measures:
    """Checks a formula for some of a finite model's results."""

    model: Model
    formula: Callable[[Any], Results]
    defaults: Defaults = field(default_factory=dict)

    def __call__(self, given: Values, level: str | None) -> Verdict:
        def pairs(case: Case) -> Pairs:
            claimed = self.formula(_for_division(case.values, case.field.lift))
            return [(name, case.measure(name), value) for name, value in claimed.items()]

        return agreement(self.model, pairs, self.defaults, _counts(self.model))(given, level)


@dataclass(frozen=True, eq=False)
class Unbounded:
    """The same for a model with an unbounded queue, at one set of numbers."""

    model: Model
    formula: Callable[[Any], Results]

    def __call__(self, given: Values, level: str | None) -> Verdict:
        values = spec_of(self.model).bind(given)

        def rows(_: Any) -> Rows:
            solved, claimed = self.model.build(values).stationary(), self.formula(_for_division(values, Fraction))
            return [(name, solved[name], value) for name, value in claimed.items()]

        return comparison(rows, _PROVED, values)({}, level)


def _counts(model: Model) -> tuple[str, ...]:
    """Whole numbers that decide no state, and that the checker would therefore take for rates."""
    return ("sources",) if "sources" in spec_of(model).parameters else ()


def _for_division(values: Values, lift: Callable[[Any], Any]) -> Any:
    """Parameters in which a whole rate is no longer an int, whose quotients would be floats."""
    rates = {name: value for name, value in values.items() if name not in (*_SIZES, "admit", "saturated", "service")}
    return SimpleNamespace(
        **{**values, **mapped(rates, lambda value: value if isinstance(value, str) else lift(value))}
    )


def _only(model: Model, condition: Any, what: str) -> Model:
    """The model, refusing the parameters that a formula says nothing about."""
    narrow = copy(model)
    inherit(narrow, model)
    narrow.invariant(condition, f"this formula is only for {what}.")
    return narrow


def _no_waiting_room(given: Values) -> Values:
    return dict.fromkeys(("servers", "capacity"), given.get("servers", given.get("capacity", 3)))


def _claim(name: str, statement: str, check: Checker) -> Claim:
    return Claim(name, "textbook", statement, check)


mmck, engset, closed, line = load("mmck"), load("engset"), load("jackson_closed"), load("blocking_tandem")
_loss = _only(mmck, mmck["capacity"] == mmck["servers"], "a capacity equal to servers; set just one of the two")
_single = _only(closed, closed["servers"].max() == 1, "single servers; leave out servers")
_two = line["service_rates"].length == 2
_pair = _only(line, _two & line["saturated"], "two nodes with saturated=true")
_bare = _only(line, _two & ~line["saturated"] & (line["capacities"].max() == 1), "capacities=1,1 and saturated=false")

CLAIMS = [
    _claim("mmck", "The law of M/M/c/K is Poisson up to c, then geometric.", laws.mmck()),
    _claim(
        "mmck-erlang-b",
        "With no waiting room, the loss is Erlang B.",
        Measures(_loss, queues.erlang_loss, _no_waiting_room),
    ),
    _claim("mmc", "Erlang C gives the delay and the mean wait in M/M/c.", Unbounded(load("mmc"), queues.erlang_delay)),
    _claim("engset", "The law of Engset's system is a truncated binomial.", laws.engset()),
    _claim(
        "engset-congestion",
        "Call congestion is the time congestion with one source fewer.",
        Measures(engset, queues.engset_congestion),
    ),
    _claim(
        "mm1k_batch",
        "The recursion over cuts gives the results of M/M/1/K with batches.",
        Measures(load("mm1k_batch"), queues.batch_cuts),
    ),
    _claim(
        "mph1",
        "The means of M/PH/1 are those of Pollaczek and Khinchine.",
        Unbounded(load("mph1"), queues.pollaczek_khinchine),
    ),
    _claim(
        "jackson_open",
        "Jackson's product form is exact under a cap on the population.",
        laws.jackson(),
    ),
    _claim(
        "jackson_network",
        "With no cap, each node of an open Jackson network is an M/M/c queue.",
        Unbounded(load("jackson_network"), networks.jackson_results),
    ),
    _claim(
        "shortest_queue",
        "Under join-the-shortest-queue, two queues are equal with the probability 1 / (1 + 2 load).",
        Unbounded(load("shortest_queue"), networks.shortest_queue_balance),
    ),
    _claim(
        "polling",
        "The mean work under exhaustive polling obeys the pseudo-conservation law.",
        Unbounded(load("polling"), networks.pseudo_conservation),
    ),
    _claim(
        "jackson_closed",
        "A closed network has the product form of Gordon and Newell.",
        laws.gordon_newell(),
    ),
    _claim(
        "jackson_closed-mva",
        "Mean value analysis gives each node's queue and throughput.",
        Measures(_single, networks.mean_value_analysis, {"population": 3}),
    ),
    _claim(
        "ps_multiclass",
        "Under processor sharing the total is geometric, and the classes are multinomial.",
        laws.sharing(),
    ),
    _claim(
        "preemptive_priority",
        "The preemptive-resume formula gives each class's mean sojourn.",
        Unbounded(load("preemptive_priority"), queues.priority_sojourns),
    ),
    _claim(
        "retrial",
        "The law of the M/M/1 retrial queue is exact for a finite orbit too.",
        laws.retrial(),
    ),
    _claim(
        "geo_geo_1k",
        "The law of Geo/Geo/1/K is geometric from one job on.",
        laws.geo_geo(),
    ),
    _claim(
        "blocking_tandem",
        "The five-state law of two servers in line with no waiting room.",
        Formula(_bare, networks.two_stations_law, {"capacities": [1, 1]}),
    ),
    _claim(
        "blocking_tandem-saturated",
        "A saturated line of two has the throughput of an M/M/1/K queue with one more place.",
        Measures(_pair, networks.saturated_pair, {"saturated": True}),
    ),
]
