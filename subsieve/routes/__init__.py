"""The steps of a selection as plain functions, which both the Beam pipeline and `select` call.

A route is the sequence of steps that one group of rows goes through. After the first scan of the
input, `choice` sends each group along one of three batch routes, each of which is a subpackage:

- `whole` picks from the group as one problem.
- `partitioned` splits a large group into partitions of similar rows, and picks within those.
- `distinct` removes duplicates.

The batch routes share these modules:

- `leaks` first removes the rows that match a row of `--against`.
- `sample` draws the random samples in the first scan, and `census` trims them afterwards.
- `problem` binds the objective to a group's data.
- `batch` runs all the steps in memory, and `groups` does so for each group. Start with `batch`.

The fourth route, `one_pass`, sees each row only once. It has these helpers:

- `sieve_worker` runs the paper's Algorithm 2.
- `opening` uses the first rows of the stream to decide which sieves have to run.
- `reservoir` keeps a sample for objectives that depend on all rows, and `estimates` picks from that
  sample at the end.
"""
