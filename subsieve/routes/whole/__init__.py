"""The steps that pick k rows from the data as a whole, without splitting it into clusters.

Each step is a plain function, which is called both by in-memory runs and by the Beam pipeline.
After a first pass over the input has drawn a random sample, they run in this order:

- `warm_start` solves the problem on the sample, which gives a first good set.
- `survey` computes every row's gain, and collects the most promising rows as candidates.
- `sieving` runs the sieves: streaming filters that keep the rows whose gain passes a threshold.
- `combine` chooses the picks among the candidates, on one worker.
- `result` evaluates the picks on all rows, and builds the report.

The other modules help `combine`:

- `pool` gathers the candidate rows, and `solving` picks up to k of the rows that each sieve kept.
- `searches` holds the final search: greedy and local search on the candidate rows.
- `polish_reference` draws the sample on which the final search estimates a sum over all rows.
- `certificate` proves upper bounds on the best possible value.
- `limited` and `dual_bounds` add the bounds and report fields of a job with constraints.
"""
