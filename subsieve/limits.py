"""Limits on the size of a problem, collected in one place.

A run that exceeds a limit is refused with a message, so that it does not run out of memory or time
later. The limits are round numbers chosen to be far above real use. The two partition sizes are the
exception: they steer how the rows are split, and refuse nothing.
"""

# The most picks without partitions. The final stage holds several times k/p candidate rows on one
# worker, where p is the weight that a sieve gives to each row that it accepts.
MAX_K = 1_000_000

# The most picks when the rows are split into partitions that are solved separately. One worker then
# collects only a few numbers for each pick, about 70 bytes.
MAX_PARTITIONED_K = 200_000_000

# The usual and the largest number of rows in a partition. A partition's matrix of similarities
# should roughly fit in the CPU's caches.
PARTITION_ROWS = 1024
MAX_PARTITION_ROWS = 2048

# The most features in dense and in sparse vectors. Objectives keep a few dense float64 vectors of
# this length for every sieve.
MAX_DIMENSIONS = 1 << 16
MAX_SPARSE_DIMENSIONS = 1 << 24

# A row's position packs its file number and its row number into 64 bits. The row number takes this
# many of the low bits.
ROW_BITS = 40

# The most distinct values in the column of --balance. Every worker holds a few numbers for each.
MAX_BALANCED_VALUES = 100_000
# The most distinct values in one column of --cover. One worker holds a row for each.
MAX_COVERED_VALUES = 100_000

# The highest --effort, which multiplies the sizes of samples and the length of the local search.
MAX_EFFORT = 64
# The most rows that one sieve may hold. A sieve keeps the rows whose gain passes its threshold.
MAX_SUPPORT = 20_000_000
# The most guesses of the optimal value. Each guess sets the threshold of one sieve.
MAX_GUESSES = 2_000_000
# The most subsets that an exact search may have to try, counted before pruning.
MAX_EXACT_SUBSETS = 1e9

# A one-pass run cannot rule out guesses in advance, so each may need a sieve. If the run has more
# than FINE_GRID guesses, its sieves together may hold at most MAX_ONE_PASS_LOAD rows.
FINE_GRID = 1000
MAX_ONE_PASS_LOAD = 10_000_000
# The most workers that may share the sieves of a one-pass run. Every row is sent to each worker.
MAX_SIEVE_WORKERS = 256
