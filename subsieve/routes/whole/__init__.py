"""The route of a group that has no partitions: a sample, scans, the sieves and the polish."""
