"""Each stage's part for the groups that have partitions. The stages apply these themselves."""
