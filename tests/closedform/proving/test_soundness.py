"""Nothing false is proved. These tests call the proof alone, without the checks that `prove` runs before it."""

import random
from collections import Counter
from contextlib import suppress
from copy import copy
from dataclasses import replace
from fractions import Fraction

import pytest

from closedform import prove, verify
from closedform.claims import classic_laws, van_dijk_1987, van_dijk_1989
from closedform.proving import terms as t
from closedform.proving.argument import Argument
from closedform.proving.evaluating import Point
from closedform.proving.flows import inflow, outflow
from closedform.proving.obligations import Open
from closedform.proving.smt import OutOfTime, Solver
from closedform.proving.symbols import Symbols
from closedform.proving.system import System
from markov import CTMC, DTMC, Expr, InputError, LimitError, minimum, where
from markov.extend import spec_of, walk
from tests.closedform.proving import textbook

SWAPS = {
    "lt": "le",
    "le": "lt",
    "gt": "ge",
    "ge": "gt",
    "eq": "ne",
    "ne": "eq",
    "min": "max",
    "mul": "add",
    "and": "or",
}


def system(model, formula):
    spec = spec_of(model)
    return System(Symbols(spec, spec.bind({}), (), [formula]))


def argued(model, formula):
    """The finished argument, or None."""
    with suppress(Open, t.Unsupported, OutOfTime):
        argument = Argument(system(model, formula), formula, (), Solver(2))
        argument.find_invariant([])
        argument.rule_out_errors()
        argument.balance()
        return argument
    return None


def true_case(name):
    if name in textbook.THEOREMS:
        return textbook.THEOREMS[name]()[:2]
    claim = getattr(classic_laws, name)()
    return claim.model, claim.formula


def changed(expr, old, new, known):
    if expr not in known:
        args = [changed(arg, old, new, known) for arg in expr.args]
        same = all(a is b for a, b in zip(args, expr.args, strict=True))
        known[expr] = new if expr is old else expr if same else Expr(expr.op, *args, data=expr.data, names=expr.names)
    return known[expr]


def mutated(expr, rng):
    """One part of it is off by one, or has another operator, or goes wrong only at a larger size."""
    ends = {part for index in walk(expr) if index.op == "index" for part in walk(*index.args)}
    cells = [part for part in walk(expr) if part.op == "load" and part.data[0].shape == "scalar"]
    ends |= {cell.args[0] for cell in cells} | {cell for cell in cells if cell.data[0].fields[""].boolean}
    options = []
    for part in (part for part in walk(expr) if part not in ends):
        if part.op in SWAPS:
            options.append((part, Expr(SWAPS[part.op], *part.args)))
        if part.op in ("load", "length", "parameter", "item", "call") or (part.op == "const" and part.data is not True):
            options += [(part, part + 1), (part, part * 2), (part, minimum(part, 4)), (part, where(part == 5, 4, part))]
    return changed(expr, *rng.choice(options), {}) if options else expr


def mutant(name, rng):
    model, formula = true_case(name)
    if rng.random() < 0.5:
        return model, mutated(formula, rng)
    model = copy(model)
    rules = spec_of(model).rules = list(spec_of(model).rules)
    rule = rules[rank := rng.choice([k for k, rule in enumerate(rules) if rule.updates])]
    if (part := rng.choice(["rate", "guard", "updates"])) != "updates":
        rules[rank] = replace(rule, **{part: mutated(getattr(rule, part), rng)})
    else:
        first, *others = rule.updates
        values = {field: mutated(value, rng) for field, value in first.values.items()}
        rules[rank] = replace(rule, updates=(replace(first, values=values), *others))
    return model, formula


def agrees_with_verify(model, formula, argument, rng, sizes=(1, 6)):
    """At sizes and rates that meet the printed assumptions. An error of the model there is a failure too."""
    symbols, checks = argument.system.symbols, 0
    scalars = [parameter.name for parameter in symbols.free if parameter.kind == "number"]
    for size in [None, *sizes]:
        values = dict(symbols.values)
        for name in scalars if size else ():
            whole = size if name in ("K", "N", "C", "capacity") else rng.randint(1, size + 1)
            values[name] = whole if name in symbols.whole else values[name] * Fraction(rng.randint(5, 9), 9)
        if all(Point(symbols, values).meets(each.term) is not False for each in argument.assumptions):
            with suppress(LimitError):
                assert verify(model, formula, values, level="exact"), values
                checks += 1
    return checks


MUTANTS = {
    "mmck": 45,
    "engset": 50,
    "retrial": 25,
    "geo_geo": 20,
    "birth_death": 40,
    "ehrenfest": 45,
    "catastrophes": 45,
    "whittle": 12,
    "multiclass_lcfs": 8,
    "multiclass_fcfs": 6,
    "sharing": 10,
}


@pytest.mark.parametrize("name", MUTANTS)
def test_no_mutant_is_proved_unless_it_is_true(name):
    assert sum(MUTANTS.values()) >= 300
    rng, outcomes = random.Random(name), Counter()
    for _ in range(MUTANTS[name]):
        model, formula = mutant(name, rng)
        argument = argued(model, formula)
        outcomes[argument is not None] += 1
        if argument:
            agrees_with_verify(model, formula, argument, rng)
    assert outcomes[False]


@pytest.mark.parametrize("name", [*MUTANTS, "knapsack", "inclusion", "multiclass_servers"])
def test_what_is_proved_agrees_with_verify_at_random_sizes(name):
    model, formula = true_case(name)
    assert agrees_with_verify(model, formula, argued(model, formula), random.Random(name), (1, 2, 3, 4)) >= 2


def awkward():
    """Several edits of one sequence at once, cells that may coincide, a constraint, and guards on missing entries."""
    m = CTMC("awkward")
    q, a = m.sequence("q", 2, x=(0, 1)), m.array("a", 2, (0, 1))
    i, j, k = q.index(), a.index("j"), a.index("k")
    m.constraint(a.sum() + q.length <= 3)
    m.rule("join", rate=2, when=q.length < 2, then=[q.insert(0, x=j), a[j].set(1), a[k].set(1)])
    m.rule("recycle", rate=3 + i, then=[q.pop(i), q.append(x=a[q[i].x])])
    m.rule("swap", rate=5, when=(q.length == 0) | (q.last.x == 1), then=[a[0].set(a[1]), a[1].set(a[0])])
    m.rule("leave", rate=7, when=~(q[1].x == 1), then=[q.pop(0), q[1].set(x=1), a[j].add(-1).when(a[j] > 0)])
    m.rule("drop", rate=11, when=q.length > 0, then=[q.pop(), a.set(lambda cell: 0)])
    return m, 1 + q.sum(lambda e: (e.position + 1) * e.x) + a[0]


@pytest.mark.parametrize(
    "case",
    [
        awkward,
        lambda: (van_dijk_1989.lcfs, van_dijk_1989.THEOREM, {"capacity": 2}),
        lambda: (van_dijk_1987.lcfs, van_dijk_1987.THEOREM, {"capacity": 1, "sources": 2}),
        lambda: textbook.line_of_queues()[:2],
        lambda: textbook.random_places()[:2],
    ],
)
def test_the_symbolic_flows_are_those_of_the_explored_chain(case):
    model, formula, *given = case()
    values, terms = spec_of(model).bind(*given or [{}]), system(model, formula)
    chain, weight = model.build(values), terms.reader.number(formula)
    points = [Point(terms.symbols, values, cells_of(state, terms)) for state in chain.states]
    moves = [move for move in terms.moves if move.changes]
    net = t.add(*[outflow(move, weight).term - inflow(move, weight, reached(terms, chain)).term for move in moves])
    masses = [float(point.of(weight, {})) for point in points]
    expected = -(chain.generator().T @ masses)
    assert [float(point.of(net, {})) for point in points] == pytest.approx(expected, abs=1e-9)


def cells_of(state, terms):
    def reader(value, field, is_scalar):
        def read(*at):
            if is_scalar:
                return int(value)
            row = value[at[-1] % len(value)] if len(at) > (field is not None) else value
            if field is None:
                return len(row)
            item = row[at[0]] if 0 <= at[0] < len(row) else None
            return 0 if item is None else int(getattr(item, field) if field else item)

        return read

    return {
        store.key(field): reader(state[store.name], field, store.shape == "scalar")
        for store in terms.stores
        for field in (*store.ranges, None)
    }


def reached(terms, chain):
    """The reachable states, one by one."""

    def is_row(store, items, *row):
        cells = [
            (store.cell(f, t.const(k), *row), getattr(x, f) if f else x)
            for k, x in enumerate(items)
            for f in store.ranges
        ]
        return t.both(t.eq(store.length(*row), len(items)), *[t.eq(cell, int(value)) for cell, value in cells])

    def is_value(store, value):
        if store.rows:
            return t.both(*[is_row(store, items, t.const(k)) for k, items in enumerate(value)])
        return is_row(store, [value] if store.shape == "scalar" else value)

    return t.either(*[t.both(*[is_value(s, state[s.name]) for s in terms.stores]) for state in chain.states])


def test_a_negative_rate_in_an_unreachable_state_hides_nothing():
    m = CTMC("hidden")
    n = m.integer("n", 0, 2)
    m.rule("swap", rate=1, when=n < 2, then=n.set(1 - n))
    m.rule("down", rate=-1, when=n == 2, then=n.set(0))
    m.rule("across", rate=1, when=n == 2, then=n.set(1))
    assert argued(m, where(n == 1, 2, 1)) is None


def test_what_is_no_law_is_not_proved():
    model, formula = true_case("catastrophes")
    n, size = model["n"], model["K"]
    assert argued(model, formula)
    for wrong in (0 * formula, -formula, formula * (n - 50) / (n - 50), formula * where(size > 10**6, -1, 1)):
        assert argued(model, wrong) is None


def test_a_transient_start_proves_nothing():
    m = CTMC("transient")
    n = m.integer("n", 0, 2)
    m.rule("left", rate=1, when=n == 0, then=n.set(1))
    m.rule("right", rate=1, when=n == 0, then=n.set(2))
    assert argued(m, where(n == 1, 1, 0)) is None


def test_probabilities_that_pass_1_at_a_large_size_prove_nothing():
    m = DTMC("overfull", stay=True)
    n = m.integer("n", 0, size := m.parameter("K", 3))
    m.rule("up", prob="1/4", when=n < size, then=n.add(1))
    m.rule("down", prob="1/4", when=n > 0, then=n.add(-1))
    assert argued(m, 1 + 0 * n)
    m.rule("idle", prob=n / 100)
    assert argued(m, 1 + 0 * n) is None


def test_contradictory_assumptions_prove_nothing():
    model, formula = true_case("catastrophes")
    with pytest.raises(InputError, match="no values meet"):
        prove(model, formula + 1, assuming=[model["lam"] > 2, model["lam"] < 1])


def test_a_chain_that_explodes_has_only_an_invariant_measure():
    m = CTMC("exploding")
    n = m.level("n")
    m.rule("birth", rate=2 * 4**n, then=n.add(1))
    m.rule("death", rate=4**n, when=n > 0, then=n.add(-1))
    proof = prove(m, 2**-n)
    assert proof and "stationary law" not in proof.shown and "only an invariant measure" in proof.assuming[-1]


def test_a_false_hint_is_not_trusted():
    model, formula = true_case("catastrophes")
    assert prove(model, formula * where(model["n"] > 5, 2, 1), invariants=model["n"] <= 5).verdict == "refuted"


@pytest.mark.parametrize("name", ["mmck", "geo_geo", "sharing", "multiclass_servers"])
def test_a_second_solver_confirms_every_query(name):
    cvc5 = pytest.importorskip("cvc5")
    script = prove(*true_case(name)).smtlib()
    solver = cvc5.Solver(cvc5.TermManager())
    solver.setOption("incremental", "true")
    solver.setOption("tlimit-per", "20000")
    parser = cvc5.InputParser(solver)
    parser.setStringInput(cvc5.InputLanguage.SMT_LIB_2_6, script, name)
    answers = []
    while not (command := parser.nextCommand()).isNull():
        answers += command.invoke(solver, parser.getSymbolManager()).split()
    assert answers == ["unsat"] * script.count("(check-sat)") and answers
