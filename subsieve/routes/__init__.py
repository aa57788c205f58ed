"""The steps of a selection as plain functions, which both the Beam pipeline and `select` call.

A route is a method of selection, made of a sequence of steps. A batch job first makes one pass over
the input. `choice` then takes one of three routes, each of which is a subpackage:

- `whole` picks from all rows as one problem.
- `partitioned` splits the rows into clusters of similar rows, and picks within each cluster.
- `distinct` removes duplicates.

The batch routes share these modules:

- `leaks` first removes the rows that match the test set (`--against`).
- `sample` draws random samples in the first pass, and `census` cuts them to size afterwards.
- `problem` sets up the objective with the statistics of the data.
- `batch` runs all the steps in memory. Start reading there.
- `groups` runs `batch` for each group of `--group-by`.

The fourth route, `one_pass`, sees each row only once. It has these helpers:

- `sieve_worker` runs the streaming threshold algorithm, with many thresholds side by side.
- `opening` uses the first rows of the stream to decide which thresholds are needed.
- `reservoir` keeps a sample for objectives that depend on all rows, and `estimates` picks from that
  sample at the end.
"""
