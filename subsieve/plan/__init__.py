"""Plans a job: everything that is decided from the caller's options, before any row is read.

`select`, `Stream`, the Beam transforms and the command all call `planning.plan_job`. It returns a
`Job`, which every later step of the run receives.

- `options` is the table of all options, with their checks and conflicts.
- `job` defines `Job`, and `parts` defines its parts: what to read, search for and give back.
- `task_choice` chooses the objective or a task from `deduplication`. `objective_text` parses the
  text of `--objective`.
- `count` parses k, `matching` settles how duplicates and leaks are treated, and `partitions`
  decides when the rows are split into partitions.
- `sizes` gives the sizes of the random samples, and `feasibility` refuses runs that are too large.
- `deferred` lets each worker load a large value by itself.
"""
