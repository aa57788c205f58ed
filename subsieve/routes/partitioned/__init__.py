"""Selection by partitions. Similarities across them count as 0, so f is a sum over partitions.

Each partition is a small instance of the same problem, and the limits reach it as prices. With a
count alone, the price is the k-th highest gain. Rows stay with their partition's worker, and only
numbers meet in a combine:

    in each partition                            in a combine
    `partitioning`  rows are routed and cut
    `bids`          greedy bids its picks        `auction`  prices, and the guesses
    `bids`          it bids more, if it must
    `sieves`        Algorithm 1 for each guess   `auction`  each set's share of each partition
    `sets`          round, improve, bound        `winner`   the best set, its ranks, and the report
    `serving`       distances and weights        `assess`   `nearest`, and the warnings
"""
