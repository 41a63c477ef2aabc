"""Cokriging of several variables that are known at every site."""
