"""De-duplication: rows are taken by falling score, and one that is too like a kept row is dropped.

Rows that may be alike form a cluster, and within a cluster all pairs are compared. A small input
is one cluster. A large one is clustered by locality-sensitive hashing.

    `matcher`     what all steps share: the similarity, the limit and the initial rows
    `signatures`  each row gets 512 bits
    `buckets`     hash tables find the pairs of similar signatures
    `clusters`    those pairs join rows into clusters
    `assignment`  each row gets its rank and its cluster, and is sent to the cluster's worker
    `filter`      which rows of a cluster are dropped, and for which kept row
    `outcome`     the kept rows, and the report
"""
