"""Implements `--goal sample`, which picks rows that are distributed like the whole table.

- `goal` defines `SampleGoal`, the class through which the rest of subsieve uses this package.
- `moment_features` expands each row into more features, such as the squares of its columns.
- `objective` is kernel herding, which makes the picks match the table's means of those features.
- `swaps` is the local search for that objective.
- `split` lends the same features to `subsieve split`, whose parts are each a sample.
- `report` measures how far the picks' column means are from the table's.
- `section` puts those measurements into words for the printed summary and the HTML page.
"""
