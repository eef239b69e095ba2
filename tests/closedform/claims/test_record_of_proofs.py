from dataclasses import replace

import pytest

from closedform import verify_claim
from closedform.claims.proofs import is_on_record, prove_claim
from closedform.claims.registry import claims


@pytest.mark.parametrize(("name", "verdict"), [("a8", "unknown"), ("a8-corrected", "unknown"), ("b5", "refuted")])
def test_an_outcome_agrees_with_its_record_and_not_with_the_opposite(name, verdict):
    claim = claims()[name]
    outcome = prove_claim(claim, {}, 10, published=True)
    assert outcome.verdict == verdict and is_on_record(claim, outcome)
    assert not is_on_record(replace(claim, expected=not claim.expected), outcome)


def test_a_disagreement_in_floats_is_called_no_proof():
    assert "no proof" in verify_claim("a8").shown
