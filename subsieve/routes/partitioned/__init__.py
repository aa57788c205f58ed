"""Select very many rows by clustering the data and solving each cluster separately.

Such a cluster is called a *partition*, and has about 1,000 rows. Similarities across partitions
count as 0, so the objective is a sum over the partitions. The partitions still share k, the budget
and the quotas. These limits become a *price* for each row: the gain that it needs to be picked. If
k is the only limit, the price is the k-th highest gain.

Rows stay with their partition's worker. Only indexes, gains and costs go to the steps that combine
all partitions. The modules run in this order:

- `partitioning` assigns the rows to partitions. `copies` thins out identical rows, and `borders`
  finds near-duplicates in neighbouring partitions.
- `candidates` runs greedy in each partition, and proposes its picks with their gains.
- `global_threshold` takes the best proposals of all partitions, which sets the prices. A partition
  that had nearly all of its proposals taken then proposes more.
- `sieves` runs Alaluf and Feldman's streaming algorithm in each partition, as a rival to greedy.
- `sets` finishes each partition's part of greedy's selection and of the rival selections.
- `winner` chooses the best selection, ranks its picks, and builds the report.
- `assignment` finds each row's nearest pick, for the weights and distances.

`subproblem` gives a partition its objective and solver. `run` calls all steps in memory, and the
Beam stages call the same ones.
"""
