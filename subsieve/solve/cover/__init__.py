"""Greedy, local search and an upper bound for the facility-location objective.

Facility location wants every row to have a similar row among the picks. The rows to represent are
the *clients*, and the rows that may be picked are the *candidates*. For picks S and a similarity s,
the value is f(S) = Σᵥ weight(v)·max_{u∈S} s(u, v), summed over the clients v.

A client's *level* is its best similarity to a pick so far. The level starts at the client's *base*,
its best similarity to the initial rows that the user already has. The coverage objective is the
special case in which the clients are items, so it shares some of this code.
- `solver` is the entry point, and ties the other modules together.
- `instance` holds a problem's clients and candidates, and `similarities` stores their similarities.
- `gains` keeps the candidates' gains up to date for greedy.
- `by_regions` runs greedy region by region, if the rows are too many for one matrix.
- `swaps` is the local search, and `small_swaps` is a more thorough one for tiny problems.
- `bound` computes an upper bound on the optimum.
"""
