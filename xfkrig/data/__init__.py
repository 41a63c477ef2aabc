"""Places, observations, curves and trends, as plain arrays."""
