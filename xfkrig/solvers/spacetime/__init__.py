"""Kriging in space and time without the full matrix. Fields are stacks (r, n_sites, n_times), 0 in the gaps."""
