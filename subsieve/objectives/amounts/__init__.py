"""The computation of gains for the objective `feature-based`, whose features are amounts.

The objective adds up a concave function φ of each feature's total over the picks.

- `sums` handles a set of picks, for which each total is a plain number.
- `transform` handles a fractional solution, for which each total is random.
- `concave` defines the functions φ, and writes each as a sum of exponentials for `transform`.
- `parts` lets both treat dense and sparse rows alike.
"""
