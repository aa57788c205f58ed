"""Turn the user's budget, quotas and limit on similarity into numbers that the solvers can use.

A *quota group* is the rows that share one value of the `--balance` column. A quota says how many
picks such a group may get.

- `request` holds and validates what the user asked for.
- `cost_histogram` counts the rows of the data by quota group and cost.
- `capacity` combines those two into the number of rows and the budget that a set may use.
- `group_budgets` divides the budget among the quota groups, for `--balance-by cost`.
- `group_constraints` bundles all of these for one selection, and writes their part of the report.
- `prices` computes Lagrange multipliers for the budget and the quotas.
- `per_cost` wraps an objective so that rows are judged by gain per cost.
"""

# A quota group is unrelated to a group of `--group-by`, for which the whole selection is run
# separately.
