"""The steps that select very many rows by splitting a group into partitions.

A partition is a region of the feature space with about 1,000 rows. Similarities across partitions
count as 0, so the objective is a sum over the partitions, and each partition is a small instance of
the same problem. The limits on the whole set reach a partition as prices that a row's gain must
cover. If k is the only limit, the price is the k-th highest gain.

Rows stay with their partition's worker. Only numbers go to the steps that combine all partitions.
The modules run in this order:

- `partitioning` assigns the rows to partitions. `copies` thins out identical rows, and `borders`
  finds near-duplicates in neighbouring partitions.
- `candidates` runs greedy in each partition, and proposes its picks with their gains.
- `global_threshold` takes the best candidates of all partitions, which sets the prices. A partition
  that had nearly all of its candidates taken then proposes more.
- `sieves` runs the paper's Algorithm 1 in each partition. `global_threshold` then tells each
  partition which of its rows are in each competing set.
- `sets` rounds, improves and bounds each partition's part of those sets.
- `winner` chooses the best set, ranks its picks, and builds the report.
- `assignment` finds each row's nearest pick, for the weights and distances.

`subproblem` gives a partition its objective and solver. `run` calls all steps in memory, and the
Beam stages call the same ones.
"""
