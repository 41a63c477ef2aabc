"""Solving kriging systems."""
