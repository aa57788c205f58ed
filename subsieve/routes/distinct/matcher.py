"""What the steps of de-duplication share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array
from subsieve.base.hashing import hash_column
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.initial import candidates
from subsieve.columns.limiting import LIMITING
from subsieve.errors import InputError, option
from subsieve.features.scaling import Scales
from subsieve.features.summary import Summary
from subsieve.plan.job import Job
from subsieve.routes.distinct.signatures import Signer
from subsieve.routes.problem import initial_rows
from subsieve.routes.sample import Drawn
from subsieve.solve.constraints.likeness import Likeness

SIGNATURE, CONTENT, HAS_PAYLOAD = "signature", "content", "has_payload"  # columns of signed rows
_PRODUCTS = 1 << 38  # the multiplications that comparing all pairs may take, at an effort of 1


@dataclass(frozen=True)
class Matcher:
    """How one group's rows are compared. Every worker gets it.

    Attributes:
        signer: None if all pairs are compared.
        max_rows: The most rows of a cluster.
        initial, found, copies: As for a `Problem`. The initial rows have the first ranks.
    """

    likeness: Likeness
    signer: Signer | None
    max_rows: int
    initial: Rows
    found: Array
    copies: int

    @staticmethod
    def of(
        job: Job, group: str, summary: Summary, drawn: Sequence[Drawn], scales: Scales
    ) -> "Matcher":
        found, likeness = Rows.concat(part.initial for part in drawn), summary.likeness(job)
        initial, _, marks = initial_rows(job, group, summary, found, scales)
        example, signer = summary.probed(job, scales), None
        assert likeness is not None and example is not None
        width = 512 if sp.issparse(example) else max(example.shape[1], 32)
        all_pairs = math.isqrt(round(job.effort * _PRODUCTS / width))
        if summary.rows > all_pairs and not job.has_matrix:
            if likeness.radius is None:
                raise InputError(
                    f"duplicates by {option('similarity', 'dot')} can be found among {all_pairs:,} "
                    f"rows at most: use cosine, or raise {option('effort')}"
                )
            signer = Signer.of(example, likeness.radius, likeness.kernel.radial, job.seed)
        copies = job.initial().copies(group, marks) if job.initial else 0
        return Matcher(
            likeness, signer, 2 * all_pairs, initial.only(likeness.column), marks, copies
        )

    def sign(self, block: Rows) -> Rows:
        """A block's rows without their features, but with a signature and a hash of them."""
        rows = candidates(block)
        if not len(rows):
            return Rows()
        x, lean = self.likeness.features(rows), rows.only("score", *LIMITING)
        columns = {CONTENT: np.where(self.likeness.repeats(x), hash_column(x), rows.uid)}
        columns |= {SIGNATURE: self.signer.sign(x)} if self.signer else {}
        columns |= {HAS_PAYLOAD: np.zeros((len(rows), 0))} if PAYLOAD in rows.columns else {}
        return lean.adding(**columns)
