"""Limits beside the count: a budget, quotas, and no two picks alike.

`request` is what the user asked for, and `ledger` counts the rows by value and cost. The two give
an `Allowance`. `prices` turn that into a price for each row, which steers greedy and bounds the
optimum.
"""
