"""The Beam PTransforms that pick rows. `subsieve.beam.selection` connects them into a pipeline.

They only move data, and call the algorithms in `subsieve.routes`. A batch job runs these modules in
order:

    summarize: Counts the rows, and draws random samples.
    sieving: Keeps the rows that add enough to the objective, as candidates.
    pick_best: Chooses the final picks from the candidates, and makes the report.
    to_rows: Converts the picks back into the user's own rows.

Some jobs need further modules, or other ones:

    nodes: Turns a graph's edge list into one row for each node.
    leaks: Removes the rows that match the test set.
    duplicates: Finds duplicate rows.
    small_groups: Picks in memory for each value of --group-by that has few rows.
    partitioned: For a large k, splits the rows into clusters and picks from each.
    stream, in_order, sieve_workers: Pick in a single pass over the input.

`flow` names the PCollections that several of these modules share.
"""
