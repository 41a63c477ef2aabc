"""Curves along one axis: raw, or smoothed in a basis."""
