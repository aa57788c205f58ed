"""Defines the block sizes that the readers work in, and the largest inputs that they accept.

The limits are far above real use. They make a damaged file stop the run with a message before it
exhausts the memory.
"""

# The size of a batch of rows: large enough to hide the cost of a Python call, and small enough to
# copy a few times.
BATCH_BYTES = 8 << 20
BATCH_ROWS = 1 << 16

# The size of a piece, the part of a file that one worker reads. Opening a piece parses the file's
# footer again, which must be cheap compared with reading the piece.
PIECE_BYTES = 32 << 20

# Text is parsed in blocks of this size. It is below the batch size because short numbers grow
# fourfold as float64.
TEXT_BLOCK_BYTES = 4 << 20

# A file's layout and the kinds of its columns are judged on this much of its start. The values are
# guesses.
HEAD_BYTES = 1 << 20
HEAD_ROWS = 1000

# Limits on one row. For comparison, a row of 65,536 numbers takes under 2 MB of text.
MAX_LINE_BYTES = 32 << 20
MAX_COLUMNS = 100_000
MAX_NESTING = 32

# Limits on files that must be held in memory whole, measured after unpacking.
MAX_UNPACKED_BYTES = 1 << 30
MAX_SHEET_CELLS = 20_000_000
