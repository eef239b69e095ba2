"""The pass in topological order, against exact arithmetic."""

import random
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

from markov.solve.absorbing import Absorbing
from markov.solve.blocks import Blocks, tree_law
from markov.solve.exact import solve_absorbing_exact, solve_exact
from markov.solve.system import System
from tests.markov.solve.chains import UNIT, birth_death, contains, distance, matrix, parse


def layered(seed, size, decades):
    """Each state leads on to a later one, and some go a few states back. The last state absorbs."""
    rng, rows = random.Random(seed), [{} for _ in range(size)]
    for i in range(size - 1):
        for j in [rng.randrange(i + 1, size), i + 1, *[rng.randrange(max(i - 4, 0), i + 1)] * (rng.random() < 0.3)]:
            if j != i:
                rows[i][j] = Fraction(rng.randint(7, 69), 21) * Fraction(10) ** rng.randint(-decades, decades)
    return rows


@pytest.mark.parametrize("decades", [0, 12])
@pytest.mark.parametrize("seed", range(10))
def test_bounds_contain_the_exact_solution(seed, decades):
    rows, b = layered(seed, 40, decades), [Fraction(k % 7 == 3 and k < 30) for k in range(39)]
    x, bounds = Blocks(matrix(rows), np.arange(40) < 39, UNIT).solve(np.array(b, float))
    assert all(map(contains, x, bounds, solve_absorbing_exact(rows, range(39), b)))
    assert (bounds <= 1e-11 * x).all() and x[0] > 0


def test_a_value_that_underflows_keeps_a_bound():
    rows = parse("0>1:1e-200 0>3:1 1>2:1e-200 1>3:1 2>3:1")
    x, bounds = Blocks(matrix(rows), np.arange(4) < 3, UNIT).solve(np.array([0, 0, 1.0]))
    assert x[0] == 0 < bounds[0] < 1e-300


def test_underflow_inside_a_block_keeps_a_bound():
    rows, b = parse("0>1:1e-200 1>0:1 1>2:1"), np.array([0, 1e-150])
    exact = [Fraction(b[1])] * 2
    assert all(map(contains, *Blocks(matrix(rows), np.arange(3) < 2, UNIT).solve(b), exact))


def test_what_it_cannot_prove_is_declined():
    assert Blocks(birth_death(300), np.arange(300) > 0, 0.0).solve(np.ones(299)) is None
    rows = parse("0>1:1e-200 1>2:1e-200 1>0:1 2>0:1 2>3:1e-200")
    assert Blocks(matrix(rows), np.arange(4) < 3, UNIT).solve(np.ones(3)) is None


def test_a_long_acyclic_chain_needs_no_other_solver():
    absorbing = Absorbing(birth_death(20_000, 4, 0).multiply(birth_death(20_000, 1, 0)).tocsr(), np.arange(19_999))
    x, bounds = absorbing.solve(np.ones(19_999))
    assert (x == np.arange(19_999, 0, -1) / 4).all() and (bounds <= 1e-10 * x).all()
    assert "_system" not in vars(absorbing)


def tree(rng, size):
    """Each block of children has a cycle through its parent, and some more edges."""
    rows, parent = [{}], 0
    while len(rows) < size:
        if count := rng.randint(parent == len(rows) - 1, 4):
            block = [parent, *range(len(rows), len(rows) + count)]
            rows += [{} for _ in range(count)]
            edges = [*pairwise([*rng.sample(block[1:], count), parent]), rng.sample(block, 2)]
            for i, j in edges + [(parent, child) for child in block[1:]]:
                rows[i][j] = Fraction(rng.randint(7, 69), 21) * Fraction(10) ** rng.randint(-6, 6)
        parent += 1
    return rows


@pytest.mark.parametrize("seed", range(10))
def test_a_tree_of_blocks_and_its_near_misses(seed, monkeypatch):
    monkeypatch.setattr("markov.solve.blocks._SLICE_STATES", 7)
    rng = random.Random(seed)
    rows, verdicts = tree(rng, 20), []
    for extra in [None, *[rng.sample(range(20), 2) for _ in range(30)]]:
        changed = [row | {extra[1]: 1} if extra and extra[0] == i else row for i, row in enumerate(rows)]
        verdicts.append(found := tree_law(System.irreducible(matrix(changed), UNIT)))
        if found:
            law = solve_exact(changed)
            assert distance(found.x, law) <= found.distance < 1e-12
            assert all(map(contains, found.x, 2.1 * found.spread * found.x, law))
    assert verdicts[0] and None in verdicts
