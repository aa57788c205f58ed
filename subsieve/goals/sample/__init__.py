"""The goal `sample`: picks that have the same means, shares and quantiles as the whole table.

`goal`             connects the modules below to the shared steps of a run
`moment_features`  numbers for each row whose means describe a distribution
`objective`        kernel herding, which makes the picks match the means of those numbers
`swaps`            the local search for that objective
`report`           the report's field `fit`
    `section`          what the text summary and the HTML page say about that field
"""
