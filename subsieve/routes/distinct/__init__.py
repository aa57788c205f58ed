"""De-duplication: go through the rows in order, and drop each one that duplicates a kept row.

Two rows are duplicates if their similarity is above a limit. If the user gave a column of quality
scores, the best rows go first, so the better of two duplicates is kept.

A small input is compared in all pairs. A large input is first grouped into clusters of possible
duplicates by locality-sensitive hashing, so that no worker has to hold all the rows.

The modules, in the order in which their steps run:

- `matcher`: holds the settings that all steps share.
- `templates`: decides whether texts that follow a template are compared in all pairs after all.
- `ranges`: sorts and numbers the rows, and gives each worker a slice of them.
- `signatures`: hashes each row to 512 bits, so that similar rows get similar bits.
- `buckets`: sends rows with similar hashes to the same worker.
- `tables`: finds the pairs of similar hashes on one worker.
- `links`: reduces those pairs to the fewest and closest that still connect the same rows.
- `clusters`: gathers the pairs on one worker, as row numbers only, and joins them into clusters.
- `filter`: compares the actual rows within each cluster, and decides which rows to drop.
- `outcome`: outputs the kept rows, the report, and which row each dropped row duplicates.
- `near_copies`: looks for images that were almost duplicates, for a warning in that report.

`run` calls the steps in memory, and `subsieve.beam.stages.duplicates` calls the same steps on Beam.
"""
