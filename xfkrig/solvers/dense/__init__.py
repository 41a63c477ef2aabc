"""Exact kriging of each position from all the sites that are observed there."""
