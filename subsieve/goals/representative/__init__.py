"""`--goal representative`, which picks rows so that every row is close to a picked row.

With `--score-column`, the picks should also have high scores.

- `goal` defines the preset, without and with a score.
- `objective` is `scored-cover`, the objective for runs with a score.
- `report` fills the report's field `scores`, and `section` puts that field into words.
"""
