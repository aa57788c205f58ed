"""The computation of marginal gains for the objective `feature-based`.

The objective's features are non-negative amounts, such as word counts. It totals each feature over
the picks, applies a concave function φ such as √ to each total, and adds up the results.

- `sums` handles an ordinary set of picks, for which each total is a plain number.
- `transform` handles rows that are picked with some probability, so that each total is random.
- `concave` defines the functions φ, and writes each as a sum of exponentials for `transform`.
- `parts` lets the other modules treat dense and sparse rows alike.
"""
