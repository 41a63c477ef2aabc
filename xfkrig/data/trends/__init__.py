"""The terms of a trend, in space and in time."""
