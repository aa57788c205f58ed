"""Beam counters, and a hook for a progress bar in the same process."""

from collections.abc import Callable

from apache_beam.metrics import Metrics

NAMESPACE = "subsieve"

READ = Metrics.counter(NAMESPACE, "rows_read")  # good rows, once however many scans there are
REJECTED = Metrics.counter(NAMESPACE, "rows_rejected")  # bad or late rows
PRUNED = Metrics.counter(NAMESPACE, "rows_pruned")  # rows that never reached a sieve
SHUFFLED = Metrics.counter(NAMESPACE, "rows_shuffled")  # once for each sieve that a row went to
ACCEPTED = Metrics.counter(NAMESPACE, "rows_accepted")  # rows in the support of some sieve

listeners: list[Callable[[str, int], None]] = []


def progress(activity: str, rows: int = 0) -> None:
    """Say that so many more rows went through an activity."""
    for listener in listeners:
        listener(activity, rows)
