"""The sources of a Beam job, which turn files or a PCollection of rows into shards.

A shard is the element that every scan of the input takes. It holds some rows, or knows how to read
them again.

- `file_shards`: shards that describe a piece of a file, which each scan reads again.
- `cache`: keeps the decoded batches of those pieces between the scans of an in-process run.
- `decoded`: reads slow input, such as CSV or text to embed, only once for all scans.
- `elements`: batches the rows of a user's PCollection into shards, and restores the picked rows.
"""
