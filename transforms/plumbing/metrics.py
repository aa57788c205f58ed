"""The Beam counters through which a pipeline reports how many rows it read, dropped and kept."""

# A sieve is one run of the streaming algorithm, which accepts the rows whose gain reaches its
# threshold. Its support is the set of rows that it has accepted.

from apache_beam.metrics import Metrics

NAMESPACE = "subsieve"

READ = Metrics.counter(NAMESPACE, "rows_read")  # good rows, once however many scans there are
REJECTED = Metrics.counter(NAMESPACE, "rows_rejected")  # bad or late rows
PRUNED = Metrics.counter(NAMESPACE, "rows_pruned")  # rows that never reached a sieve
SHUFFLED = Metrics.counter(NAMESPACE, "rows_shuffled")  # once for each sieve that a row went to
ACCEPTED = Metrics.counter(NAMESPACE, "rows_accepted")  # rows in the support of some sieve
