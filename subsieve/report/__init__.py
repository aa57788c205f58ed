"""Everything that a run says about its picks: the report, the assignments and the page's data.

Every route ends in the same two steps. `builder` makes a report from what the search found, and
`assess` adds the distances from rows to picks, the goal's figures and the warnings.

- `result` and `fields` define the result for one group of rows, and the fields of its report.
- `guarantee` decides what the paper proves about a run, and `figures` computes two headline fields.
- `nearest_picks` finds each row's nearest pick, which gives the weights and the distances.
- `assignments` builds the table that says what became of each row.
- `groups` combines the reports of all groups into one.
- `warnings`, `goal_warnings`, `duplicate_warnings` and `share_warning` hold the warnings.
- `audit`, `column_charts`, `curve` and `projection` compute data for the HTML page, which the
  package `subsieve.present` draws.
"""
