import numpy as np
import pytest
from scipy import sparse

from markov import InputError
from markov.solve import crew, levels, products, sliced
from markov.solve.stationary import solve_stationary
from markov.solve.sweeps import SplitSweeps
from markov.solve.system import System
from markov.solvers import Product
from tests.markov.solve.chains import birth_death, independent, matrix, random_rows


def ragged(size, distinct):
    """Whole numbers, so that the order of adding cannot matter. A row and a column are full, and some are empty."""
    rng = np.random.default_rng(size)
    dense = rng.integers(1, distinct + 1, (size, size)) * (rng.random((size, size)) < rng.random(size) ** 8)
    dense[0], dense[:, -1] = 1, 2
    return dense, rng.integers(-9, 9, size).astype(float)


@pytest.fixture
def threaded(monkeypatch):
    for name, value in {"WORKERS": 3, "_SHARE_WORK": 1, "_THREADED_WORK": 0, "_PART": 500}.items():
        monkeypatch.setattr(crew, name, value)
    monkeypatch.setattr(sliced, "_CODED_EDGES", 0)


@pytest.mark.parametrize("distinct", [3, 255, 256, 5000])
@pytest.mark.parametrize("size", [1, 7, 128, 129, 700])
def test_products_on_both_sides(size, distinct, threaded):
    dense, x = ragged(size, distinct)
    assert (Product(sparse.csr_array(dense))(x) == x @ dense).all()
    out = np.full(size, np.nan)
    assert Product(sparse.coo_matrix(dense), left=False)(x.tolist(), out) is out and (out == dense @ x).all()


def test_threads_do_not_change_a_result(threaded, monkeypatch):
    def walk():
        stepper, sums = products.Stepper(birth_death(3000, 0.1, 0.3), True, np.full(3000, 0.6)), np.zeros((1, 3000))
        stepper.run(stepper.whole, np.linspace(0, 1, 3000), np.empty(3000), np.full((500, 1), 0.1), sums)
        return sums

    together = walk()
    monkeypatch.setattr(crew, "WORKERS", 1)
    assert (walk() == together).all()


@pytest.mark.parametrize("left", [True, False])
def test_sweeping_by_levels_is_sweeping_state_by_state(left, threaded, monkeypatch):
    def swept():
        sweeps, results = SplitSweeps(System.irreducible(rates).anchored(17)), np.full((2, 3000), np.nan)
        sweeps.precondition(sweeps.enter(np.linspace(1, 2, 3000), left), left, *results)
        return results

    rates = matrix(random_rows(0, 3000, 2))
    one_by_one = swept()
    monkeypatch.setattr(levels, "_LEAST_STATES", 0)
    assert System.irreducible(rates).levels.are_wide
    assert swept() == pytest.approx(one_by_one, rel=1e-11, abs=1e-13 * abs(one_by_one).max())


def test_a_wide_chain_gives_one_result_on_any_number_of_threads(threaded, monkeypatch):
    rates, law = independent(*[(9, 1, 2)] * 4)
    together = solve_stationary(rates, solver="bicgstab")
    assert np.abs(together.probabilities - law).sum() <= together.error_bound
    monkeypatch.setattr(crew, "WORKERS", 1)
    assert (solve_stationary(rates, solver="bicgstab").probabilities == together.probabilities).all()


def test_bad_arguments():
    with pytest.raises(InputError, match="square"):
        Product(sparse.csr_array((2, 3)))
    product, x = Product(birth_death(3)), np.ones(3)
    with pytest.raises(InputError, match="each of the 3 states"):
        product(np.ones(4))
    for out in (x, np.ones(2), np.ones(3, int), np.ones(6)[::2], [0.0] * 3):
        with pytest.raises(InputError, match="out must be"):
            product(x, out)
