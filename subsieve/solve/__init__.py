"""Solving for rows in memory. A set is an array of indexes into those rows.

A `Solver` ties a function to its rows and its `Limits`, of which a count is one. An objective's own
solver overrides up to three things: the `gains` of rows as a set grows, a way to `swap` picks for
better rows, and a `bound`. `greedy` and `polish` work with any solver under any limits.
"""
