def test_a_model_given_as_a_claim_leads_to_its_claims(cli):
    outcome = cli("verify", "lcfs_batch")
    assert outcome.code == 2 and "It is a model; formulas for it are in " in outcome.err


def test_equations_of_a_model_whose_name_is_also_a_claim(cli):
    outcome = cli("verify", "mm1k_batch", "--equation", "jobs=1")
    assert outcome.code == 0 and "pi(jobs=2)" in outcome.out
