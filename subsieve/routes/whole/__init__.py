"""The steps that pick from all rows of a group at once, without splitting them into clusters.

Each step is a plain function. `subsieve.routes.batch` calls the steps in memory, and the Beam
stages call the same ones. After a first pass over the input has drawn a random sample, they run in
this order:

- `warm_start` solves the problem on the sample, which gives a first good set.
- `survey` computes every row's gain, and collects the most promising rows as candidates.
- `sieving` runs the sieves: streaming filters that keep the rows whose gain passes a threshold.
- `combine` chooses the best sets among the candidates, on one worker.
- `result` evaluates those sets on all rows, and builds the report.

The other modules help `combine`:

- `pool` gathers the candidate rows, and `solving` picks up to k of the rows that each sieve kept.
- `searches` holds the final search: greedy and local search on the candidate rows.
- `polish_reference` draws the sample on which the final search estimates a sum over all rows.
- `certificate` proves upper bounds on the best possible value.
- `limited` and `dual_bounds` add the bounds and report fields of a job with constraints.
"""
