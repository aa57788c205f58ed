"""Selection by partitions. Similarities across them count as 0, so f is a sum over partitions.

Rows stay with their partition's worker, and only numbers meet in a combine:

    in each partition                       in a combine
    `layout`    rows are routed and cut
    `outlines`  greedy reports its gains    `aim`       a cut-off, and the guesses
    `sieves`    Algorithm 1 for each guess  `orders`    how many rows of each set are whose
    `sets`      round, solve, polish        `verdict`   the best set, its ranks, and the report
    `serving`   distances and weights       `assess`    `nearest`, and the warnings
"""
