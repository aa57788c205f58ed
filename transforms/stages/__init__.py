"""The PTransforms that make up a selection on Beam. `subsieve.beam.selection` connects them.

The stages only move data. The algorithms that they call are in `subsieve.routes`. A batch job runs
these modules in order:

    summarize: Counts the rows, draws samples, and chooses how each group is solved.
    sieving: Runs the sieves, which are the streaming algorithm for each guess of its threshold.
    pick_best: Turns the sieves' rows into the final picks and the report.
    to_rows: Converts the results into the user's own rows.

Some jobs need further stages, or other ones:

    nodes: Turns an edge list into one row for each node.
    leaks: Removes the rows that match the test data of `--against`.
    duplicates: Finds duplicate rows.
    small_groups: Solves each small group in memory on one worker.
    partitioned: The steps for groups that are split into partitions, for a large k.
    stream, in_order, sieve_workers: Selection in a single pass over the input.

`flow` defines the channels that several stages share.
"""
