"""Which rows are compared with which. A row's *rank* is its place by falling score."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, places_by_label, places_in
from subsieve.base.hashing import hash_column
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.initial import MARK, candidates
from subsieve.columns.limiting import COST, LIMITING
from subsieve.errors import InputError, option
from subsieve.features.scaling import Scales
from subsieve.features.summary import Summary
from subsieve.plan.job import Job
from subsieve.routes.distinct.links import Search, components
from subsieve.routes.distinct.signatures import Signer
from subsieve.routes.problem import initial_rows
from subsieve.routes.sample import Drawn
from subsieve.solve.constraints.likeness import Likeness

RANK, CELL = "rank", "cell"
_BITS, _CONTENT, _CARRIES = "bits", "content", "carries"
_PRODUCTS = 1 << 38  # that comparing all pairs may take, at an effort of 1
_CELL_ROWS, _BATCH_ROWS = 128, 8192  # small components share a cell, and cells a worker


@dataclass(frozen=True)
class Hunt:
    """What every worker needs to know of one group.

    Attributes:
        signer: None if all pairs are compared.
        most: The most rows of a cell.
        initial, found, copies: As for a `Problem`. The initial rows have the first ranks.
    """

    likeness: Likeness
    signer: Signer | None
    most: int
    initial: Rows
    found: Array
    copies: int

    @staticmethod
    def of(
        job: Job, group: str, summary: Summary, drawn: Sequence[Drawn], scales: Scales
    ) -> "Hunt":
        found, likeness = Rows.concat(part.initial for part in drawn), summary.likeness(job)
        initial, _, marks = initial_rows(job, group, summary, found, scales)
        example, signer = summary.probed(job, scales), None
        assert likeness is not None and example is not None
        width = 512 if sp.issparse(example) else max(example.shape[1], 32)
        few = math.isqrt(round(job.effort * _PRODUCTS / width))
        if summary.rows > few and not job.has_matrix:
            if likeness.radius is None:
                raise InputError(
                    f"duplicates by {option('similarity', 'dot')} can be found among {few:,} rows "
                    f"at most: use cosine, or raise {option('effort')}"
                )
            signer = Signer.of(example, likeness.radius, likeness.kernel.radial, job.seed)
        copies = job.initial().copies(group, marks) if job.initial else 0
        return Hunt(likeness, signer, 2 * few, initial.only(likeness.column), marks, copies)

    def sign(self, block: Rows) -> Rows:
        """What the combine needs of a block's rows."""
        rows = candidates(block)
        if not len(rows):
            return Rows()
        x, lean = self.likeness.features(rows), rows.only("score", *LIMITING)
        columns = {_CONTENT: np.where(self.likeness.repeats(x), hash_column(x), rows.uid)}
        columns |= {_BITS: self.signer.sign(x)} if self.signer else {}
        columns |= {_CARRIES: np.zeros((len(rows), 0))} if PAYLOAD in rows.columns else {}
        return lean.adding(**columns)


@dataclass(frozen=True)
class Plan:
    """The rows by rank, without the initial ones and without features.

    Attributes:
        firsts: For each rank, the first that has the same features.
        carries: Whether the input's rows have a payload.
    """

    rows: Rows
    firsts: Array
    search: Search | None
    carries: bool


@dataclass(frozen=True)
class Routes:
    """The rank and the cell of the rows that have company, by rising uid.

    Attributes:
        initial: The cell of each initial row, or −1.
        batches: For each cell, the worker's batch that it is in.
    """

    uids: Array
    ranks: Array
    cells: Array
    initial: Array
    batches: Array

    def route(self, hunt: Hunt, block: Rows) -> dict[int, Rows]:
        rows = candidates(block.only(hunt.likeness.column, MARK))
        places = places_in(self.uids, rows.uid)
        index, places = np.flatnonzero(places >= 0), places[places >= 0]
        rows = rows.take(index).adding(**{RANK: self.ranks[places], CELL: self.cells[places]})
        present, batches = np.unique(self.batches[rows[CELL]], return_inverse=True)
        parts = places_by_label(batches, len(present))
        return {int(batch): rows.take(own) for batch, own in zip(present, parts, strict=False)}


def plan(job: Job, hunt: Hunt, signed: Iterable[Rows]) -> tuple[Plan, Routes]:
    rows, given = Rows.concat(signed), len(hunt.initial)
    rows = rows.take(_by_rank(job, rows))
    firsts, labels, search = np.arange(given + len(rows)), np.zeros(given, np.int64), None
    if len(rows):
        _, places, kinds = np.unique(rows[_CONTENT], return_index=True, return_inverse=True)
        firsts[given:] = given + places[kinds]
        labels = np.zeros(given + len(places), np.int64)
    distinct = np.flatnonzero(firsts == np.arange(len(firsts)))
    if hunt.signer is not None and len(distinct) > max(hunt.most // 2, given):
        bits = rows[_BITS][distinct[given:] - given]
        if given:
            bits = np.concatenate([hunt.signer.sign(hunt.likeness.features(hunt.initial)), bits])
        labels, search = components(bits, hunt.signer.flips, hunt.most, job.effort, job.seed)
    cells = np.full(len(firsts), -1)
    cells[distinct], batches = _cells(labels)
    routed = np.flatnonzero(cells[given:] >= 0)
    routed = routed[np.argsort(rows.uid[routed])]
    routes = Routes(rows.uid[routed], given + routed, cells[given + routed], cells[:given], batches)
    return Plan(rows.only(*LIMITING), firsts, search, _CARRIES in rows.columns), routes


def _by_rank(job: Job, rows: Rows) -> Array:
    """Of equal scores the cheaper row is first, and then the earlier, unless ids decide."""
    keys = [rows.tie, rows.key] if job.id_column else [rows.key, rows.tie]
    keys += [sign * rows[n] for n, sign in ((COST, 1), ("score", -1)) if n in rows.columns]
    order = np.lexsort(keys)
    return np.asarray(order[np.append(True, np.diff(rows.uid[order]) != 0)[: len(order)]])


def _cells(labels: Array) -> tuple[Array, Array]:
    """Each row's cell, or −1 if it is alone, and each cell's batch."""
    sizes = np.bincount(labels)
    sizes[sizes == 1] = 0
    order = np.argsort(sizes, kind="stable")
    order = order[sizes[order] > 0]
    starts, cells = np.cumsum(sizes[order]) - sizes[order], np.full(len(sizes), -1)
    opening, cells[order] = np.unique(starts // _CELL_ROWS, return_inverse=True)
    return cells[labels], opening * _CELL_ROWS // _BATCH_ROWS
