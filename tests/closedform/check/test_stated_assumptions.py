"""How a verdict words what it assumes."""

from closedform import verify_claim


def test_a_sign_that_is_also_an_invariant_is_stated_once():
    assert verify_claim("mmck").shown.count("arrival_rate > 0") == 1
