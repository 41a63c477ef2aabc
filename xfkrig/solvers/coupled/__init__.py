"""Cokriging of several variables: those that are known at every site, and those that are scattered."""
