"""Sizes that the readers work in, and limits that are far above real use."""

# Large enough to hide the cost of a Python call, small enough to copy a few times.
BATCH_BYTES = 8 << 20
BATCH_ROWS = 1 << 16

# Opening a piece parses the file's footer again, which has to be cheap beside reading it.
PIECE_BYTES = 32 << 20

# Text is parsed in blocks of this size. Short numbers grow fourfold as float64.
TEXT_BLOCK_BYTES = 4 << 20

# Layouts and column kinds are judged on the head of a file.
HEAD_BYTES = 1 << 20
HEAD_ROWS = 1000

# A row of 65,536 numbers takes under 2 MB of text.
MAX_LINE_BYTES = 32 << 20
MAX_COLUMNS = 100_000
MAX_NESTING = 32

# For what is held in memory whole, after unpacking.
MAX_UNPACKED_BYTES = 1 << 30
MAX_SHEET_CELLS = 20_000_000
