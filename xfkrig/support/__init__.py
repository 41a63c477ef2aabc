"""Errors, checks of arguments, and limits on memory and threads."""
