"""`--cover`: choose a few rows that together have every value of some columns.

These rows become the job's fixed picks (`plan/fixed_picks.py`), and any route then fills the rest
of k. They are chosen after one scan of the input:

- `targets` says what must be covered in some rows, and which of the rows cover it.
- `candidates` keeps a few rows for each target, in a form that merges over blocks.
- `alike` gathers what is needed to compare the candidates, if the job limits their similarity.
- `choice` runs greedy set cover on the candidates, within k and the job's other limits.
- `outcome` says what was covered, in the report and in warnings.
"""
