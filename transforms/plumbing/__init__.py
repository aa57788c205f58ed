"""The Beam machinery that the stages in `subsieve.beam.stages` are built from.

Start with `steps` and `channels`. A stage is a list of steps. Each step calls one plain function,
and channels carry the values from one step to the next. The other modules are:

    shards, groups, profile: The input rows as Beam elements, and their column statistics.
    results: The picks and the reports as Beam elements.
    slices, store, state_bags: Ways to move and keep objects that exceed Beam's size limits.
    merging, windows, hints, metrics: Helpers for combiners, windows, type hints and counters.
    processes: Worker processes for local runs that have many small groups.
"""
