"""Divides units among the parts of a split, so that every part looks like the whole table.

A *unit* is a set of rows that must stay together, such as all flights of one aircraft. Each part
should get its share of three totals: the number of rows, the number of rows of each class that the
user stratifies by, and the sum of the features that `--goal sample` matches. The search minimizes
the weighted squared errors of those totals.

- `units` holds the totals of each unit.
- `targets` says which share of each class the parts should get.
- `windows` cuts a long list of units into *windows*, which are small enough to compare all pairs.
- `search` assigns the units of one window, by greedy and then by swaps.
- `assign` goes through the windows in turn. Each window makes up for the errors of those before it.
"""
