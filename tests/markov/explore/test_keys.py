import numpy as np
import pytest

import markov
from markov import InputError, throughput, where
from markov.api.chain import space_of
from markov.explore.rule_space import NativeSpace


@pytest.fixture(scope="module")
def stack():
    model = markov.load("lcfs_batch")
    return space_of(model.build(capacity=7)), model["stack"]


def test_a_quantity_of_one_total_agrees_with_the_interpreter(stack):
    space, entries = stack
    jobs = entries.sum("k")
    assert isinstance(space, NativeSpace)
    keyed = [jobs, jobs == 3, jobs * jobs / 7 - 1, (jobs - 3) ** 2, throughput("reject")]
    for quantity in [*keyed, jobs + entries.length, jobs - entries.sum("r")]:
        observable = space.observe(quantity)
        assert (space.keyed(observable.term) is not None) == any(quantity is each for each in keyed)
        (values, error), (labels, keys), exact = observable.floats(), observable.groups(), observable.exact()
        assert (np.abs(values - np.array(exact, float)) <= 2 * error * np.abs(values)).all()
        assert [keys[label] for label in labels] == exact and len(keys) == len(set(exact))


def test_a_fault_names_its_state(stack):
    space, entries = stack
    jobs = entries.sum("k")
    assert space.observe(where(jobs > 0, 1 / jobs, 0)).floats()[0][:2].tolist() == [0, 1]
    with pytest.raises(InputError, match=r"in state .*k=2.*division by zero"):
        space.observe(1 / (jobs - 2)).floats()
