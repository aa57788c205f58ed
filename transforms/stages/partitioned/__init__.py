"""The Beam steps for groups that are split into partitions, which is how a large k is handled.

A partition is a region of the feature space with about 1,000 rows. Similarities between partitions
count as 0, so each can be solved on a different worker. The algorithms are in
`subsieve.routes.partitioned`.

    partition: Shuffles the rows into partitions, and defines the channels that carry them.
    steps: The steps that each stage, from `Singletons` to `PickBest`, adds for such groups.
"""
