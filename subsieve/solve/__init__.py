"""Algorithms that pick the best rows among candidates that fit in memory.

The pipeline narrows the input down to such candidates, and then calls this package. A set of picks
is an array of indexes into the candidates. Start reading at `solver`, `greedy` and `polish`.

For any objective:
- `solver` ties an objective to its rows and constraints. An objective can subclass `Solver` to
  supply faster `gains`, a local search (`swap`) and a tighter upper `bound`.
- `greedy` adds the best row again and again, and `gains` keeps the rows' gains up to date for it.
- `polish` runs greedy from several starting sets, and then local search.
- `row_constraints` says which sets are allowed, and `feasible` builds such a set row by row.
- `constraints` turns the user's budget and quotas into numbers that the solvers can use.
- `leftover` adds picks that spend the rest of a budget, if k came from the mean cost of a row.

For particular objectives:
- `cover` solves facility location, and `covering` solves coverage of items.
- `pairs` solves objectives made of pairwise terms, such as graph cut.
- `determinants` solves log-det.
- `farthest` and `recentring` spread the picks out, for dispersion.

`double_greedy`, `random_greedy` and `exact` have proved approximation ratios, on which the
streaming algorithm's guarantee rests. `registry` lists them for the option `--offline`.
"""
