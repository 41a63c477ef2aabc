"""Cokriging of several variables. Each is a method of its own, which the usual ones wrap, and all share one fit."""
