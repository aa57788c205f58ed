"""Rows from files or from a PCollection, as shards."""
