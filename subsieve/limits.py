"""Limits on the size of a problem. Each is far above real use, and is refused at once."""

# The pool of the final stage holds several times k/p rows on one worker.
MAX_K = 1_000_000

# Objectives keep a few dense float64 vectors of this length for every sieve.
MAX_DIMENSIONS = 1 << 16
MAX_SPARSE_DIMENSIONS = 1 << 24

# A row's position packs its file number and its row number into 64 bits.
ROW_BITS = 40
