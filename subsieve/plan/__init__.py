"""Checks the caller's options and turns them into a `Job`, before any row is read.

A `Job` holds all settings of one run. `select`, `Stream`, the Beam transforms and the command line
all get theirs from `planning.plan_job`.

- `options` is the table of all options, with their checks and conflicts.
- `job` defines `Job`, and `parts` defines the dataclasses that group its settings by topic.
- `task_choice` chooses the objective, and `objective_text` parses the text of `--objective`.
- `deduplication` holds the settings of a job that only drops duplicates.
- `matching` holds the settings for finding duplicates and rows that match a test set.
- `count` parses k, the number of rows to pick.
- `partitions` decides when the input is split into clusters that are solved separately.
- `sizes` gives the sizes of the random samples, and `feasibility` refuses runs that are too large.
- `deferred` lets each worker load a large value, such as a test set, by itself.
"""
