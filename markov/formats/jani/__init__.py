"""JANI, the JSON format of the Quantitative Verification Benchmark Set, for DTMCs and CTMCs."""
