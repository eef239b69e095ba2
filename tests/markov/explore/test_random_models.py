"""Random models, written at once as rules and as plain Python on lists and fractions.

The plain version shares no code with the engine, so it judges the interpreter and the native explorer alike.
"""

import math
import operator
import random
from fractions import Fraction

import pytest

import markov
from markov import CTMC, DTMC, InputError
from markov.api.model import spec_of
from markov.codegen import emitter, templates
from markov.codegen.compiler import evaluate
from markov.explore.interpreter import Interpreter
from markov.explore.limits import Limits
from markov.explore.native.explorer import Successors
from markov.explore.rule_space import InterpretedSpace, NativeSpace
from markov.ground.program import Program
from markov.language.expressions import as_expr

PMF = {0: Fraction(1, 2), 1: Fraction(1, 3), 3: Fraction(1, 6)}
CONSTANTS = [Fraction(1, 3), Fraction(1, 10), Fraction(5, 2), Fraction(123456789012345, 10**15)]
ROOM = 3


class Generator:
    """Each method returns (expression, the same as a function of a dict of values)."""

    def __init__(self, seed, kind=CTMC):
        self.random = random.Random(seed)
        m = self.model = DTMC(stay=True) if kind is DTMC else CTMC()
        wide = self.random.choice([3, 2**40])  # a wide range makes states of several words
        self.x, self.on = m.integer("x", -2, wide, start=0), m.boolean("on")
        self.a = m.array("a", 2, (0, self.random.choice([2, 2**40])))
        self.q = m.sequence("q", max_length=ROOM, k=(0, wide), start=[{"k": 1}])
        self.pmf = m.pmf("pmf", PMF)
        self.bound = []

    def whole(self, depth):
        pick = self.random.choice
        if depth == 0:
            c = self.random.randint(-2, 3)
            return pick(
                [
                    (as_expr(c), lambda s: c),
                    (self.x, lambda s: s["x"]),
                    (self.q.length, lambda s: len(s["q"])),
                    (self.q.sum("k"), lambda s: sum(s["q"])),
                    (self.a.max(), lambda s: max(s["a"])),
                    (self.q.find(lambda e: e.k == 0), lambda s: [*s["q"], 0].index(0)),
                    (
                        self.q.sum(lambda e: e.k * e.before.count(lambda b: b.k > 0)),
                        lambda s: sum(k * sum(b > 0 for b in s["q"][:p]) for p, k in enumerate(s["q"])),
                    ),
                    *self.bound * 2,
                ]
            )
        (e, f), (g, h) = self.whole(depth - 1), self.whole(depth - 1)
        op = pick([operator.add, operator.sub, operator.mul])
        c, d = self.truth(depth - 1)
        r, t = self.real(depth - 1)
        return pick(
            [
                (op(e, g), lambda s: op(f(s), h(s))),
                (e // (2 * g + 1), lambda s: f(s) // (2 * h(s) + 1)),
                (e % (2 * g + 1), lambda s: f(s) % (2 * h(s) + 1)),
                (markov.minimum(e, g), lambda s: min(f(s), h(s))),
                (markov.where(c, e, g), lambda s: f(s) if d(s) else h(s)),
                (self.a[e % 2], lambda s: s["a"][f(s) % 2]),
                (markov.lookup([g, 1, self.x], e % 3), lambda s: [h(s), 1, s["x"]][f(s) % 3]),
                (markov.floor(r), lambda s: math.floor(t(s))),
                (markov.ceil(r), lambda s: math.ceil(t(s))),
                (e ** (g % 3), lambda s: f(s) ** (h(s) % 3)),
                (markov.factorial(e % 4), lambda s: math.factorial(f(s) % 4)),
            ]
        )

    def real(self, depth):
        pick = self.random.choice
        e, f = self.whole(max(depth - 1, 0))
        if depth == 0:
            c = pick(CONSTANTS)
            return pick(
                [
                    (e * c, lambda s: f(s) * c),
                    (1 - e / 3, lambda s: 1 - Fraction(f(s), 3)),
                    (self.pmf[e], lambda s: PMF.get(f(s), Fraction(0))),
                    (self.pmf.between(e, 2), lambda s: sum((p for k, p in PMF.items() if f(s) <= k <= 2), Fraction(0))),
                ]
            )
        (r, t), (u, v) = self.real(depth - 1), self.real(depth - 1)
        op = pick([operator.add, operator.sub, operator.mul])
        return pick(
            [
                (op(r, u), lambda s: op(t(s), v(s))),
                (r / (u * u + 1), lambda s: t(s) / (v(s) ** 2 + 1)),
                (markov.maximum(r, u), lambda s: max(t(s), v(s))),
                ((abs(r) + 1) ** (e % 5 - 2), lambda s: (abs(t(s)) + 1) ** (f(s) % 5 - 2)),
                (
                    self.q.product(lambda entry: entry.k - r),
                    lambda s: math.prod([k - t(s) for k in s["q"]], start=Fraction(1)),
                ),
            ]
        )

    def truth(self, depth):
        pick = self.random.choice
        (e, f), (g, h) = (pick([self.whole, self.whole, self.real])(depth) for _ in range(2))
        op = pick([operator.lt, operator.le, operator.eq, operator.ne, operator.ge])
        c, d = op(e, g), lambda s: op(f(s), h(s))
        return pick(
            [
                (c, d),
                (c | self.on, lambda s: d(s) or s["on"]),
                (~(c & self.on), lambda s: not (d(s) and s["on"])),
                (c | self.q.any(lambda entry: entry.k > 1), lambda s: d(s) or any(k > 1 for k in s["q"])),
            ]
        )

    def updates(self):
        """Also the function that makes them. It edits `new`, whose sequence is (inserted, kept) per old position."""
        (e, f), (g, h), (c, d) = self.whole(1), self.whole(1), self.truth(0)
        x, a, q = self.x, self.a, self.q
        some, anywhere = e % markov.maximum(q.length, 1), g % (q.length + 1)

        def transfer(s, new):
            new["a"][f(s) % 2] += 1
            new["a"][h(s) % 2] -= d(s)

        def edit(s, new):
            if s["q"] and new["q"][f(s) % len(s["q"])][1]:
                new["q"][f(s) % len(s["q"])][1][0] = h(s) % 2

        options = [
            (x.set(e % 4 - 2), lambda s, new: new.update(x=f(s) % 4 - 2)),
            (self.on.set(c), lambda s, new: new.update(on=d(s))),
            ([a[e % 2].add(1), a[g % 2].add(-1).when(c)], transfer),
            (q.insert(anywhere, k=e % 2), lambda s, new: new["q"][h(s) % len(new["q"])][0].append(f(s) % 2)),
            (q.append(k=1).when(c), lambda s, new: d(s) and new["q"][-1][0].append(1)),
            (q[some].set(k=g % 2).when(q.length > 0), edit),
            self.random.choice(
                [
                    (q.pop(some).when(q.length > 0), lambda s, new: s["q"] and new["q"][f(s) % len(s["q"])][1].clear()),
                    (q.pop().when(q.length > 0), lambda s, new: s["q"] and new["q"][-2][1].clear()),
                    (q.clear().when(c), lambda s, new: d(s) and [kept.clear() for _, kept in new["q"]]),
                ]
            ),
        ]
        chosen = self.random.sample(options, self.random.randint(1, 3))
        return [update for update, _ in chosen], lambda s, new: [make(s, new) for _, make in chosen]

    def rule(self, scale):
        i, k = self.q.index(), self.pmf.draw()
        style = self.random.choice(["plain", "position", "draw"])
        self.bound = {"plain": [], "position": [(self.q[i].k, lambda s: s["v"])], "draw": [(k, lambda s: s["v"])]}[
            style
        ]
        (guard, enabled), (r, t), (updates, make) = self.truth(0), self.real(1), self.updates()
        mention = self.bound[0][0] >= 0 if self.bound else True
        self.model.rule("rule", markov.minimum(abs(r), 1) * scale, guard & mention, updates)
        self.bound = []

        def moves(state):
            branches = {"plain": [(0, 1)], "position": [(v, 1) for v in state["q"]], "draw": PMF.items()}[style]
            for value, weight in branches:
                s = state | {"v": value}
                if enabled(s) and (rate := min(abs(t(s)), 1) * scale * weight):
                    new = state | {"a": list(s["a"]), "q": [*[([], [k]) for k in s["q"]], ([], [])]}
                    make(s, new)
                    q = tuple(k for inserted, kept in new["q"] for k in inserted + kept)
                    if len(q) <= ROOM and all(0 <= cell <= 1 for cell in new["a"]):
                        yield rate, new | {"a": tuple(new["a"]), "q": q}

        return moves


def plain(state):
    return {"x": state.x, "on": state.on, "a": state.a, "q": tuple(entry.k for entry in state.q)}


def both_spaces(model):
    interpreter = Interpreter(Program(spec_of(model), spec_of(model).bind({})))
    return InterpretedSpace(interpreter, Limits()), NativeSpace(interpreter, Limits())


def treat_as_large(monkeypatch, how):
    """Run from a table, with terms compiled whole or operation by operation."""
    if how != "code":
        monkeypatch.setattr(emitter, "_MANY_USES", 0)
    if how == "operations":
        monkeypatch.setattr(templates, "_MOST_COMPILED", 0)


def cases(count, tabled):
    return [(seed, "code") for seed in range(count)] + [
        (seed, ("table", "operations")[seed % 2]) for seed in range(tabled)
    ]


@pytest.mark.parametrize(("seed", "how"), cases(24, 4))
def test_both_explorers_give_the_chain_of_the_plain_model(seed, how, monkeypatch):
    treat_as_large(monkeypatch, how)
    generator = Generator(seed, DTMC if seed % 4 == 0 else CTMC)
    rules = [generator.rule(Fraction(1, 20)) for _ in range(5)]
    generator.model.constraint((generator.q.length <= ROOM) & generator.a.all(lambda cell: (cell >= 0) & (cell <= 1)))
    declined, interpret = [], Successors.interpret
    monkeypatch.setattr(Successors, "interpret", lambda *args: declined.append(1) or interpret(*args))
    exact, native = both_spaces(generator.model)

    states = [plain(exact.state(i)) for i in range(len(exact))]
    numbers = {tuple(state.values()): i for i, state in enumerate(states)}
    assert len(numbers) == len(states)
    assert [plain(native.state(i)) for i in range(len(native))] == states
    rates, error = native.transitions.rates, Fraction(native.transitions.error)
    for i, state in enumerate(states):
        row = {}
        for rate, target in (move for rule in rules for move in rule(state)):
            j = numbers[tuple(target.values())]
            row[j] = row.get(j, 0) + rate
        assert exact.rows[i] == row
        span = slice(rates.indptr[i], rates.indptr[i + 1])
        assert rates.indices[span].tolist() == sorted(set(row) - {i})
        for j, rate in [*zip(rates.indices[span], rates.data[span], strict=True), (i, native.transitions.loops[i])]:
            assert abs(Fraction(rate) - row.get(j, 0)) <= error * row.get(j, 0)
    assert len(declined) <= len(states) / 2, "native code left most of the work to the interpreter"


@pytest.fixture(scope="module")
def everywhere():
    """A generator whose model reaches many kinds of state."""
    generator = Generator(1)
    m, q = generator.model, generator.q
    m.rule("x", 1, then=[generator.x.set((generator.x + 3) % 6 - 2), generator.on.set(~generator.on)])
    m.rule("a", 1, generator.a[1] < 2, generator.a[1].add(1))
    m.rule("push", 1, q.length < 2, q.append(k=generator.pmf.draw()))
    m.rule("pop", 1, q.length > 0, q.pop())
    return generator, *both_spaces(m)


@pytest.mark.parametrize(("seed", "how"), cases(40, 16))
def test_native_values_are_within_their_stated_error(seed, how, everywhere, monkeypatch):
    treat_as_large(monkeypatch, how)
    generator, exact, native = everywhere
    generator.random.seed(seed)
    expr, function = generator.random.choice([generator.real, generator.whole])(2 + seed % 2)
    expected = [function(plain(exact.state(i))) for i in range(len(exact))]
    assert exact.observe(expr).exact() == expected
    values, error = native.observe(expr).floats()
    for value, truth in zip(values, expected, strict=True):
        assert abs(Fraction(value) - truth) <= Fraction(error) * abs(truth)
    labels, keys = native.observe(expr).groups()
    assert [keys[label] for label in labels] == expected


@pytest.mark.parametrize("how", ["code", "table", "operations"])
def test_cancellation_and_ties_stay_native(how, everywhere, monkeypatch):
    treat_as_large(monkeypatch, how)
    generator, exact, native = everywhere
    x = generator.x
    for expr in (1 - x / 3, markov.floor(x / 10 * 10), x * 0.1 + 0.2 == 0.3, (1 + x * 1e-12) - 1, (x + 5) ** 200):
        values, _ = evaluate(native.program.quantity(expr), native.packing, native.words)
        assert values.tolist() == [float(value) for value in exact.observe(expr).exact()]


def test_irrational_functions_agree_with_the_standard_library(everywhere):
    generator, exact, native = everywhere
    n = generator.x + 2
    expr = markov.exp(-n / 3) + markov.log(n + 1) + n**0.5 + markov.floor(markov.log(2**n, 2))
    values, error = evaluate(native.program.quantity(expr), native.packing, native.words)
    merged, _ = native.observe(expr).floats()
    for i in range(len(exact)):
        k = exact.state(i).x + 2
        assert merged[i] == pytest.approx(math.exp(-k / 3) + math.log(k + 1) + math.sqrt(k) + k, rel=error)
    values, _ = evaluate(native.program.quantity(markov.exp(-n / 3) + n**0.5), native.packing, native.words)
    assert values == pytest.approx(exact.observe(markov.exp(-n / 3) + n**0.5).floats()[0], rel=error)
    with pytest.raises(InputError, match="no exact rational"):
        exact.observe(expr).exact()
