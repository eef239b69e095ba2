"""Random lines, against a chain that keeps every customer in a list and tries every way to pick them."""

import random
from collections import defaultdict
from fractions import Fraction
from itertools import combinations, permutations

import numpy as np
import pytest
from scipy.linalg import expm

from markov import CTMC, DTMC, InputError, lookup, maximum, minimum

ORDERS = ["fcfs", "lcfs", "ros", "lcfs_preemptive", "ps"]


def draw(seed):
    """Each rule is (name, mode, next mode, rate, leavers, quitters, joiners, whether each customer has that rate)."""
    r = random.Random(seed)
    modes, order = r.randint(1, 3), ORDERS[seed % 5]
    servers = [r.randint(1, 3)] * modes if r.random() < 0.4 else [r.randint(1, 3), r.randint(0, 3), r.randint(0, 2)]
    rules = [("turn", e, (e + 1) % modes, r.randint(1, 3), 0, 0, 0, False) for e in range(modes)]
    rules += [("come", 0, 0, 2, 0, 0, 1, False), ("end", 0, 0, 1, 1, 0, 0, r.random() < 0.5)]
    for _ in range(r.randint(0, 4)):
        e, quits = r.randrange(modes), r.random() < 0.4 and order != "ps"
        to, count, joiners = r.choice([e, e, r.randrange(modes)]), r.choice([0, 1, 1, 2]), r.choice([0, 0, 1, 2])
        taken = (0, count) if quits else (count, 0)
        rules.append(("quit" if quits else "end", e, to, r.randint(1, 3), *taken, joiners, r.random() < 0.6))
    among = r.choice(["served", "all", "abandoned"]) if any(rule[0] == "quit" for rule in rules) else "served"
    room = r.randint(3, 6)
    servers = [room] * modes if order == "ps" else servers[:modes]
    return {"rules": rules, "servers": servers, "order": order, "among": among, "room": room} | {
        "until": r.choice([None, "service"]),
        "scale": Fraction(1, 100) if r.random() < 0.3 else 1,  # a DTMC
    }


def declared(rules, servers, order, among, room, until, scale):
    m = CTMC() if scale == 1 else DTMC(stay=True)
    n, mode = m.integer("n", 0, room), m.integer("mode", 0, len(servers) - 1)
    most = lookup(servers, mode)
    busy, waiting = minimum(n, most), maximum(n - most, 0)
    for name, e, to, rate, leavers, quitters, joiners, each in rules:
        can = (mode == e) & (busy >= leavers) & (waiting >= quitters) & (n - leavers - quitters + joiners <= room)
        many = (waiting if quitters else busy) if each else 1
        m.rule(name, rate * scale * many, can, [n.add(-leavers - quitters), n.add(joiners), mode.set(to)])
    quits = ["quit"] * any(rule[0] == "quit" for rule in rules)
    m.delay("d", n, servers=most, order=order, until=until, abandons=quits, among=among)
    return m, n, mode


def by_lists(law, rules, servers, order, among, room, until, scale):
    """The start, the generator and the rates of ending as asked, with the counted atom at 0."""

    def seatings(serving, waiting, joiners, most):
        if order == "lcfs_preemptive":
            everyone = joiners + serving + waiting
            return [(everyone[:most], everyone[most:])]
        serving, waiting = serving[:most], serving[most:] + waiting
        waiting, free = joiners + waiting if order == "lcfs" else waiting + joiners, most - len(serving)
        if order != "ros":
            return [(serving + waiting[:free], waiting[free:])]
        picks = permutations(range(len(waiting)), min(free, len(waiting)))
        return [(serving + tuple(waiting[i] for i in pick), without(waiting, pick)) for pick in picks]

    def without(line, places):
        return tuple(x for i, x in enumerate(line) if i not in places)

    def moves(mode, serving, waiting, tagging):
        for _, e, to, rate, leavers, quitters, joiners, each in rules:
            if e != mode or len(serving + waiting) - leavers - quitters + joiners > room:
                continue
            rate = float(rate * scale) * (len(waiting if quitters else serving) if each else 1)
            ways = [
                (a, b)
                for a in combinations(range(len(serving)), leavers)
                for b in combinations(range(len(waiting)), quitters)
            ]
            batches = [tuple(int(i == j) for i in range(joiners)) for j in (range(joiners) if tagging else [-1])]
            for (a, b), batch in [(way, batch) for way in ways for batch in batches if rate]:
                found = seatings(without(serving, a), without(waiting, b), batch, servers[to])
                for now, later in found:
                    end = "abandoned" if any(waiting[i] for i in b) else "served"
                    goes_on = 1 in later or (1 in now and not until)
                    yield (to, now, later) if goes_on else end, rate / len(ways) / len(found)

    start = defaultdict(float)
    for (n, mode), p in law.items():
        for target, rate in moves(mode, (0,) * min(n, servers[mode]), (0,) * (n - servers[mode]), True) if p else ():
            start[target] += p * rate
    states = [state for state in start if not isinstance(state, str)]
    rows = {}
    for state in states:
        rows[state] = list(moves(*state, False))
        states += {target for target, _ in rows[state] if not isinstance(target, str)} - set(states)
    counted = ["served", "abandoned"] if among == "all" else [among]
    generator, ends = np.zeros((len(states), len(states))), np.zeros(len(states))
    for i, state in enumerate(states):
        for target, rate in rows[state]:
            generator[i, i] -= rate
            if not isinstance(target, str):
                generator[i, states.index(target)] += rate
            ends[i] += rate * (target in counted)
    return np.array([start[state] for state in states]), generator, ends, sum(start[end] for end in counted)


def compare(seed):
    case = draw(seed)
    m, n, mode = declared(**case)
    pi = m.build().stationary()
    start, generator, ends, atom = by_lists(pi.marginal(n, mode), **case)
    inverse = np.linalg.inv(-generator)
    chance, discrete = inverse @ ends, case["scale"] != 1
    if start @ chance + atom < 1e-12:
        with pytest.raises(InputError, match=r"no customer is|never starts"):
            pi.delay("d")
        return None
    start, delay = start / (start @ chance + atom), pi.delay("d")

    def tail(time):
        step = np.eye(len(start)) + generator
        return start @ (np.linalg.matrix_power(step, int(time)) if discrete else expm(generator * time)) @ chance

    first = start @ inverse @ chance
    assert delay.mean() == pytest.approx(first, rel=1e-9)
    assert delay.moment(2) == pytest.approx(2 * start @ inverse @ inverse @ chance - first * discrete, rel=1e-9)
    assert delay.tail([0, 3]) == pytest.approx([tail(0), tail(3)], rel=1e-9)
    time = delay.quantile(0.9)
    assert tail(time) <= 0.1 + 1e-9
    assert time == 0 or tail(time - (1 if discrete else time.error_bound)) >= 0.1 - 1e-13
    return m, delay


@pytest.mark.parametrize("seed", range(40))
def test_the_tagged_chain_agrees_with_explicit_lists(seed):
    compare(seed)


@pytest.mark.parametrize("seed", range(10))
def test_simulated_customers_agree_with_the_tagged_chain(seed):
    m, delay = compare(seed)
    simulated = m.simulate(events=3e4, seed=seed).delay("d")
    for order in (1, 2):
        estimate = simulated.moment(order)
        assert estimate == delay.moment(order) == 0 or abs(estimate - delay.moment(order)) < 2 * estimate.uncertainty
