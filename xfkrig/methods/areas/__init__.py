"""Errors at many places together: means over regions, and where new sites would help most."""
