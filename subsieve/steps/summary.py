"""The first scan: the row count, the objective's sums, and the samples."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from subsieve.blocks.arrays import Array, Total
from subsieve.blocks.rows import BLOCK_BYTES, PAYLOAD, Rows
from subsieve.fields.initial import MARK, candidates
from subsieve.intake import scaling
from subsieve.planning.job import Job

COPIES = "copies"  # the column that counts how often a reference row occurs


def encode(job: Job, raw: Rows, scales: scaling.Scales) -> Rows:
    """From extracted rows to the block that all steps work on."""
    features = scaling.apply(job, raw.without(PAYLOAD).columns, scales)
    columns = dict(features if job.network else job.objective.encode(features))
    if job.network and len(job.objective.terms()) > 1:  # every term reads the one adjacency
        terms = range(len(job.objective.terms()))
        columns = {f"{i}.{name}": column for i in terms for name, column in features.items()}
    if PAYLOAD in raw.columns:
        columns[PAYLOAD] = raw[PAYLOAD]
    if job.initial is not None:
        columns[MARK] = job.initial().marks(raw)
    return Rows(raw.key, raw.tie, columns)


@dataclass(frozen=True)
class Summary:
    """Totals over some rows. Merging is associative and commutative."""

    rows: int = 0
    rejected: int = 0
    sums: Mapping[str, Total] = field(default_factory=dict)
    example: Rows = field(default_factory=Rows)
    features: tuple[str, ...] = ()

    @staticmethod
    def of(job: Job, block: Rows, features: Iterable[str] = ()) -> "Summary":
        stats = job.objective.summarize(block) if len(block) else {}
        sums = {name: Total(total) for name, total in stats.items()}
        example = block.without(PAYLOAD, MARK).take(np.arange(0))
        return Summary(len(block), 0, sums, example, tuple(features))

    def merge(self, other: "Summary") -> "Summary":
        sums = {**other.sums, **self.sums}
        for name in self.sums.keys() & other.sums.keys():
            a, b = self.sums[name], other.sums[name]
            sums[name] = Total(np.maximum(a.value, b.value)) if name.endswith("max") else a + b
        known = self if self.rows else other
        rows, rejected = self.rows + other.rows, self.rejected + other.rejected
        return Summary(rows, rejected, sums, known.example, known.features)

    @property
    def stats(self) -> dict[str, Array]:
        return {name: total.value for name, total in self.sums.items()}


@dataclass(frozen=True)
class Drawn:
    """A block's rows that may be in the sample's start, the reference or the initial rows."""

    sample: Rows
    reference: Rows
    initial: Rows

    def __len__(self) -> int:
        return len(self.sample) + len(self.reference) + len(self.initial)


def in_share(rows: Rows, share: float) -> Array:
    """A sample is the rows of the lowest keys, so "the sample, then the rest" is key order."""
    return np.asarray(rows.key <= np.uint64(min(int(share * 2**64), 2**64 - 1)))


class Sampler:
    """Draws from blocks before the row count is known, by drawing too much.

    The sample's share only falls as the count grows, and the reference is the rows of the highest
    keys, so whatever one sampler has seen of the data, it keeps a superset of both.
    """

    def __init__(self, job: Job, known_rows: int = 0) -> None:
        self.job, self.known_rows, self.seen = job, known_rows, 0
        self.highest: Array = np.zeros(0, np.uint64)

    def draw(self, block: Rows) -> tuple[Drawn, Rows]:
        """What several steps need, and the rest of the sample, which only priming does."""
        job, reference, initial = self.job, Rows(), Rows()
        self.seen += len(block)
        count = max(self.seen, self.known_rows)
        if job.objective.wants_reference() and job.reference is None:
            self.highest = np.union1d(self.highest, block.key)[-job.scan_reference_size(count) :]
            high = block.without(PAYLOAD, MARK).where(block.key >= self.highest[0])
            reference = distinct(high.adding(**{COPIES: np.ones(len(high))}))
        if MARK in block.columns:
            initial = block.without(PAYLOAD).where(block[MARK] != 0)
        sample = candidates(block.where(in_share(block, job.sample_share(count)))).in_order()
        start = np.count_nonzero(in_share(sample, job.pool_share(count)))
        drawn = Drawn(sample.take(slice(0, start)), reference, initial)
        return drawn, sample.take(slice(start, len(sample)))


def distinct(reference: Rows) -> Rows:
    """Reference rows in key order, each once, with their copies added up."""
    once = reference.in_order()
    if not len(once):
        return once
    copies = np.bincount(once.find(reference.uid), reference[COPIES], len(once))
    return once.adding(**{COPIES: copies})


def start_of_sample(job: Job, drawn: Iterable[Drawn], row_count: int) -> Rows:
    """The part of the sample that the draft and the polish use, in key order."""
    return Rows.concat(in_key_order((part.sample for part in drawn), job.pool_share(row_count)))


def in_key_order(parts: Iterable[Rows], share: float) -> Iterator[Rows]:
    """The rows within a share of the keys, from parts in key order, without copying all at once."""
    kept = [part.take(slice(0, np.count_nonzero(in_share(part, share)))) for part in parts]
    count = 1 + sum(part.nbytes for part in kept) // BLOCK_BYTES
    edges = np.array([int(share * 2**64) * i // count for i in range(count)], np.uint64)
    cuts = [[*np.searchsorted(part.key, edges).tolist(), len(part)] for part in kept]
    for i in range(count):
        pieces = (
            p.take(slice(c[i], c[i + 1]))
            for p, c in zip(kept, cuts, strict=True)
            if c[i] < c[i + 1]
        )
        yield Rows.concat(pieces).in_order()
