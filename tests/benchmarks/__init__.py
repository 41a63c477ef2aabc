"""Timings and memory, each beside a peer or a floor from the same run. `make benchmark` prints the table."""
