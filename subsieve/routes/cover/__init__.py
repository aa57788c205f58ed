"""`--cover`: choose a few rows that together have every value of some columns.

These rows become the job's fixed picks (`plan/fixed_picks.py`), and any route then fills the rest
of k. They are chosen after one scan of the input:

- `targets` says what must be covered in some rows, and which of the rows cover it.
- `candidates` keeps a few rows for each target, in a form that merges over blocks.
- `choice` runs greedy set cover on the candidates, within k, the budget and the quotas.
"""
