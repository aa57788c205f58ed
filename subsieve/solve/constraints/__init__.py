"""Limits beside the count: a budget, quotas, and no two picks alike.

`request` is what the user asked for, and `cost_histogram` counts the rows by value and cost.
The two give a `Capacity`.
`prices` turn that into a price for each row, which steers greedy and bounds the
optimum.
"""
