"""Limits on the size of a problem. Each is far above real use, and is refused at once."""

# The pool of the final stage holds several times k/p rows on one worker.
MAX_K = 1_000_000

# With partitions only numbers meet on one worker: about 70 bytes for each pick.
MAX_PARTITIONED_K = 200_000_000

# A partition's matrix of similarities should stay near the CPU's caches.
PARTITION_ROWS = 1024
MAX_PARTITION_ROWS = 2048

# Objectives keep a few dense float64 vectors of this length for every sieve.
MAX_DIMENSIONS = 1 << 16
MAX_SPARSE_DIMENSIONS = 1 << 24

# A row's position packs its file number and its row number into 64 bits.
ROW_BITS = 40

# Every worker holds a few numbers for each value of --balance.
MAX_BALANCED_VALUES = 100_000

MAX_EFFORT = 64
MAX_SUPPORT = 20_000_000  # rows in one sieve
MAX_GUESSES = 2_000_000
MAX_EXACT_SUBSETS = 1e9  # before pruning

# A one-pass run with more guesses than FINE_GRID may hold this many rows over all its sieves.
FINE_GRID = 1000
MAX_ONE_PASS_LOAD = 10_000_000
MAX_SIEVE_WORKERS = 256  # each gets every row
