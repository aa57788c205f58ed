"""Holds the code that the readers of all file formats share.

Start with `model`, which defines what a format must provide and what a reader returns.

    model: The layout of a file, a request for rows, and the rows that come back.
    options, limits: The flags that control reading, and the block sizes and size limits.
    listing, stores: Expand globs and folders, and talk to local and remote file systems.
    files, ranges: Open and decompress one file or pipe, and read parts of a remote file.
    text, code_pages, latin_spelling: Decode text to UTF-8, and cut it into records.
    typed, json_values: Helpers for formats with an Arrow schema, and for JSON.
    names, kinds: Name the columns, and decide whether each holds numbers, vectors or text.
    cells, convert: Parse text cells to numbers and vectors, and set the bad rows aside.
    batching, concat: Join and cut tables into batches of an even size.
"""
