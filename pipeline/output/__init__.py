"""Writes the command's output files so that they appear together and whole, or not at all.

Each output is first written to a hidden temporary file, which is called staging it. When the run
succeeds, all staged files are renamed into place. Apache Beam is imported only for remote paths.

- `publishing` checks the output paths before a run, and publishes the files after it. Start there.
- `target` defines the steps for one output. `local`, `remote` and `folders` implement them for
  local files and pipes, for files in a remote store, and for folders of Parquet parts.
- `parts` writes the Parquet files of a folder, and `compression` writes files such as `.gz`.
- `reports` and `bad_rows` encode the files of --report and --bad-rows.
- `columns` adds columns such as `_rank` and `_gain` to the picked rows.
"""
