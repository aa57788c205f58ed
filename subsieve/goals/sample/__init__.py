"""The goal `sample`: picks that have the same means, shares and quantiles as the whole table.

- `goal` connects the modules below to the shared steps of a run.
- `moment_features` gives each row numbers whose means describe a distribution.
- `objective` is kernel herding, which makes the picks match the means of those numbers.
- `swaps` is the local search for that objective.
- `report` computes the report's field `fit`.
- `section` says what the text summary and the HTML page show of that field.
"""
