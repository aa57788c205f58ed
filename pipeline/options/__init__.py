"""Turns a command line, or the keywords of `subsieve.select`, into a checked job on files.

- `flags` defines the command's flags, and `beam_flags` separates Beam's flags from them.
- `request` defines `FileRequest`, which holds what the user asked for. `from_flags` builds one
  from parsed flags.
- `file_job` opens the files of a request, checks it, and returns a `FileJob`.
- `side_files` reads the auxiliary files, such as a test set or rows that were chosen earlier.
- `sparse_width` refuses sparse vectors that would need too much memory.
"""
