"""Each row's rank, which is its place by falling score, and its cluster."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, places_by_label, places_in
from subsieve.base.rows import Rows
from subsieve.columns.initial import MARK, candidates
from subsieve.columns.limiting import COST, LIMITING
from subsieve.plan.job import Job
from subsieve.routes.distinct.clusters import Recall, find_clusters
from subsieve.routes.distinct.matcher import CONTENT, HAS_PAYLOAD, SIGNATURE, Matcher

RANK, CLUSTER = "rank", "cluster"
_MERGED_ROWS = 128  # small clusters are merged up to about this size, to be worth a matrix product
_BATCH_ROWS = 8192  # clusters go to the workers in batches of about this size


@dataclass(frozen=True)
class Ranking:
    """The rows by rank, without the initial ones and without features.

    Attributes:
        originals: For each rank, the first rank that has the same features.
        recall: None if all pairs are compared.
        has_payload: Whether the input's rows have a payload.
    """

    rows: Rows
    originals: Array
    recall: Recall | None
    has_payload: bool


@dataclass(frozen=True)
class Assignment:
    """The rank and the cluster of each row that is not alone in its cluster, by rising uid.

    Attributes:
        initial: The cluster of each initial row, or −1.
        batches: The batch of each cluster.
    """

    uids: Array
    ranks: Array
    clusters: Array
    initial: Array
    batches: Array

    def route(self, matcher: Matcher, block: Rows) -> dict[int, Rows]:
        """A block's rows, by batch."""
        rows = candidates(block.only(matcher.likeness.column, MARK))
        places = places_in(self.uids, rows.uid)
        index, places = np.flatnonzero(places >= 0), places[places >= 0]
        rows = rows.take(index).adding(**{RANK: self.ranks[places], CLUSTER: self.clusters[places]})
        present, batches = np.unique(self.batches[rows[CLUSTER]], return_inverse=True)
        parts = places_by_label(batches, len(present))
        return {int(batch): rows.take(own) for batch, own in zip(present, parts, strict=False)}


def assign(job: Job, matcher: Matcher, signed: Iterable[Rows]) -> tuple[Ranking, Assignment]:
    """Of exact copies, only the first joins a cluster."""
    rows, given = Rows.concat(signed), len(matcher.initial)
    rows = rows.take(_by_rank(job, rows))
    originals = np.arange(given + len(rows))
    if len(rows):
        _, first, content = np.unique(rows[CONTENT], return_index=True, return_inverse=True)
        originals[given:] = given + first[content]
    distinct = np.flatnonzero(originals == np.arange(len(originals)))
    labels, recall, signer = np.zeros(len(distinct), np.int64), None, matcher.signer
    if signer is not None and len(distinct) > max(matcher.max_rows // 2, given):
        signatures = rows[SIGNATURE][distinct[given:] - given]
        if given:
            initial = signer.sign(matcher.likeness.features(matcher.initial))
            signatures = np.concatenate([initial, signatures])
        labels, recall = find_clusters(
            signatures, signer.flips, matcher.max_rows, job.effort, job.seed
        )
    clusters = np.full(len(originals), -1)
    clusters[distinct], batches = _merge_small(labels)
    sent = np.flatnonzero(clusters[given:] >= 0)
    sent = sent[np.argsort(rows.uid[sent])]
    return (
        Ranking(rows.only(*LIMITING), originals, recall, HAS_PAYLOAD in rows.columns),
        Assignment(rows.uid[sent], given + sent, clusters[given + sent], clusters[:given], batches),
    )


def _by_rank(job: Job, rows: Rows) -> Array:
    """Of equal scores the cheaper row is first, and then the earlier, unless ids decide."""
    keys = [rows.tie, rows.key] if job.id_column else [rows.key, rows.tie]
    keys += [sign * rows[n] for n, sign in ((COST, 1), ("score", -1)) if n in rows.columns]
    order = np.lexsort(keys)
    return np.asarray(order[np.append(True, np.diff(rows.uid[order]) != 0)[: len(order)]])


def _merge_small(labels: Array) -> tuple[Array, Array]:
    """Each row's cluster after merging, or −1 if it is alone, and each cluster's batch.

    The clusters are laid end to end by size, and those that start in one stretch are merged.
    """
    sizes = np.bincount(labels)
    order = np.argsort(sizes, kind="stable")
    order = order[sizes[order] > 1]
    starts, merged = np.cumsum(sizes[order]) - sizes[order], np.full(len(sizes), -1)
    stretches, merged[order] = np.unique(starts // _MERGED_ROWS, return_inverse=True)
    return merged[labels], stretches * _MERGED_ROWS // _BATCH_ROWS
