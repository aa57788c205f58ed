"""Everything that a run says about its picks: the JSON report, and data for the other outputs.

Every selection ends in the same two steps. `builder` makes a report from what the search found.
`assess` then adds the distances from rows to picks, further quality figures and the warnings.

- `result` and `fields` define the result of a selection, and the fields of its report.
- `guarantee` decides what share of the best possible value the picks provably reach.
- `figures` computes the two headline figures, which compare the picks with random rows.
- `nearest_picks` finds each row's nearest pick.
- `assignments` builds the table that says whether each row was picked, represented or dropped.
- `leaks` counts the rows that matched a test set, and `excerpts` gathers examples of them.
- `groups` combines the reports of a run with `--group-by` into one.
- `warnings`, `goal_warnings`, `duplicate_warnings` and `share_warning` hold the warnings.
  `near_misses` warns of pairs that are just below the threshold for duplicates.
- `audit`, `column_charts`, `curve` and `projection` compute data for the HTML report, which the
  package `subsieve.present` draws.
"""
