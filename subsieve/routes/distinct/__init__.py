"""De-duplication: rows are taken by falling score, and one that is alike to a kept row is dropped.

Rows that may be alike form a cluster, and within a cluster each is compared with all that were
kept before it. A small input is one cluster. A large one is clustered by locality-sensitive
hashing. Only links, which are pairs of row numbers, ever meet on one worker.

    `matcher`     what all steps share: the similarity, the limit and the initial rows
    `ranges`      the rows are sorted into ranges of a worker's size, and numbered
    `signatures`  each row gets 512 bits
    `buckets`     signatures that agree in a few places go to the same worker
    `tables`      there, hash tables find the similar ones
    `links`       of those pairs, the closest that join the same rows go on
    `clusters`    the links join rows into clusters; a crowd is one too large for a worker
    `filter`      which rows of a cluster are dropped, and for which kept row
    `outcome`     the kept rows, what became of the others, and the report
"""
