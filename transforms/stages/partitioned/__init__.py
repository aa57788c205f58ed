"""The Beam steps that pick many rows by splitting the input into clusters, called partitions.

A partition has about 1,000 similar rows. Similarities between partitions count as 0, so each can be
solved on a different worker. The algorithms are in `subsieve.routes.partitioned`.

    partition: Shuffles the rows into partitions.
    steps: Picks rows in each partition, and combines the picks.
"""
