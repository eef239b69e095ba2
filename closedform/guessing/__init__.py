"""From a model's rules to a formula for its stationary law, which is then checked and handed to the prover."""
