"""Kriging of each position from the nearest sites that are observed there."""
