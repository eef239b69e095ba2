"""The law of a delay, as the time until a tagged chain ends."""
