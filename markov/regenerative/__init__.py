"""Models with general clocks: their moves, and their long run by Markov regeneration. docs/times.md has the method."""
