"""De-duplication: take the rows by falling score, and drop each one that is alike to a kept row.

Two rows are alike if their similarity is above a limit, as a `MatchRule` decides. Rows that may be
alike form a cluster. Within a cluster, each row is compared with all rows that were kept before it.
A small input is a single cluster. A large input is clustered by locality-sensitive hashing (LSH),
so that no worker has to hold all the rows. Only links, which are pairs of row numbers, are gathered
on one worker.

The modules, in the order in which their steps run:

- `matcher`: the plan that all steps share, with the match rule and the initial rows.
- `ranges`: sorts the rows into ranges that each fit on a worker, and numbers the rows.
- `signatures`: hashes each row to 512 bits, so that similar rows get similar bits.
- `buckets`: sends the signatures that agree on a short band of hash values to the same worker.
- `tables`: finds the pairs of similar signatures within one bucket, using hash tables.
- `links`: reduces those pairs to the fewest and closest that still connect the same rows.
- `clusters`: joins linked rows into clusters, and handles clusters too large for one worker.
- `filter`: compares the actual rows within each cluster, and decides which rows to drop.
- `outcome`: builds the picks, each row's assignment and the report.

`union_find` is a data structure for `links` and `clusters`. `run` calls the steps in memory, and
`subsieve.beam.stages.duplicates` calls the same steps on Beam.
"""
