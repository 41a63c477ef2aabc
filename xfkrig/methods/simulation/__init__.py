"""Random errors of the functional methods."""
