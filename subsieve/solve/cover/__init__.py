"""The solver of facility location: f(S) = Σᵥ weight(v)·max_{u∈S} s(u, v).

*Clients* are the rows v that are served, and *candidates* the rows u that may be picked. A client's
*level* is its best similarity so far, which starts at its `base`: that to the initial rows.
Coverage is the case where the clients are items.
"""
