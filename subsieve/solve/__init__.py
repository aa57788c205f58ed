"""Offline solvers. Each takes prepared rows in memory, and returns the indexes of a set."""
