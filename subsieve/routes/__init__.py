"""The steps of a selection, as plain functions that run both in memory and on Apache Beam.

A route is a method of selection. A job that can read its input several times takes one of three
routes, and the module `choice` decides which. Each of them is a subpackage:

- `whole` picks from all rows as one problem.
- `partitioned` splits the rows into clusters of similar rows, and picks within each cluster.
- `distinct` removes duplicates.

These three routes share some modules:

- `leaks` first removes the rows that match the user's test set (`--against`).
- `sample` draws random samples of the input.
- `census` shrinks those samples to the right size, once all rows have been counted.
- `problem` sets up the objective with the statistics of the data.
- `trials` holds rows out of a selection, so that a goal can test its picks fairly.
- `baseline` orders the rows for the random sample that the report compares the picks with.
- `top_scores` finds the rows with the top scores, as a baseline for the report.
- `batch` runs all the steps in memory. Start reading there.
- `groups` runs a separate selection for each value of the column `--group-by`.

The fourth route, `one_pass`, is for a stream that can be read only once. It has these helpers:

- `sieve_worker` keeps each arriving row that raises the objective by more than a threshold. It
  tries many thresholds side by side.
- `opening` uses the first rows of the stream to decide which thresholds can be skipped.
- `reservoir` keeps a random sample of the stream, to stand in for the rows that are gone.
- `estimates` makes the final picks and estimates their quality with that sample.
"""
