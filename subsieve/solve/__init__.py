"""Algorithms that pick the best rows from a pool that fits in memory.

The routes narrow the input down to such a pool, and then call this package. A set of picks is an
array of indexes into the pool. Start reading at `solver`, `greedy` and `polish`.

For any objective:
- `solver` ties a function to its rows and constraints. An objective can subclass `Solver` to supply
  faster `gains`, a local search (`swap`) and a tighter upper `bound`.
- `greedy` adds the best row again and again, and `gains` keeps the rows' gains up to date for it.
- `polish` runs greedy from several starting sets, and then local search.
- `row_constraints` says which sets are allowed, and `feasible` builds such a set row by row.
- `constraints` turns the user's budget and quotas into numbers that the solvers can use.

For particular objectives:
- `cover` solves facility location, and `covering` solves coverage of items.
- `pairs` solves objectives made of pairwise terms, such as graph cut.
- `determinants` solves log-det, and `herd` matches the distribution of the data.
- `farthest` and `recentring` spread the picks out, for dispersion.

For the paper's guarantee, `registry` names the solvers that `--offline` can run on a sieve's rows:
`double_greedy`, `random_greedy` and `exact`.
"""
