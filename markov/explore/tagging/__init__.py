"""One customer, tagged and followed through the moves of a model."""
