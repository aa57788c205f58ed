"""The steps that select from a group of rows as a whole, without splitting it into partitions.

Each step is a plain function. `subsieve.routes.batch` calls the steps in memory, and the Beam
stages call the same ones. After a first scan of the input has drawn a sample, they run in this
order:

- `warm_start` solves the problem on the sample, which gives a first good set: the warm start.
- `survey` scans all rows for their gains, and lists the most promising rows.
- `sieving` runs the paper's sieves, each of which keeps the rows whose gain passes a threshold.
- `combine` chooses the best sets, on one worker.
- `result` evaluates those sets on all rows, and builds the report.

The other modules help `combine`:

- `pool` gathers the candidate rows, and `solving` turns each sieve's rows into a set of picks.
- `searches` holds the polish: greedy and local search on the candidate rows.
- `polish_reference` draws the sample on which the polish estimates a sum over all rows.
- `certificate` proves upper bounds on the optimum.
- `limited` and `dual_bounds` add the bounds and report fields of a job with constraints.
"""
