"""Whole selections in one process: the steps in order, or one pass over a stream."""
