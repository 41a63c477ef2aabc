"""Ordinary and universal kriging in space and time: every observation weighs in on every place and time."""
