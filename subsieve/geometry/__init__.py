"""Rows as points: their similarities, their clusters, and patches of the space."""
