"""The steps of a selection, as plain functions. The pipeline and `select` both call these."""
