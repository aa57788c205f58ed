"""The Beam steps of `--cover`, which choose a few rows that have every value of some columns.

They run before the first scan of the selection, which takes the chosen rows as fixed picks. The
algorithm is in `subsieve.routes.cover`.
"""

from collections.abc import Iterator

import apache_beam as beam

from subsieve.beam.plumbing.channels import GROUP, Channel, OnePerGroup
from subsieve.beam.plumbing.merging import merge_by_group
from subsieve.beam.plumbing.steps import ForEachGroup, Scan, Step
from subsieve.beam.stages.flow import SCALES
from subsieve.plan.job import Job
from subsieve.routes.cover.candidates import CoverCandidates
from subsieve.routes.cover.choice import choose_cover


class _Candidates(Channel):
    """Merges the candidates of all blocks, into one element for each group that has rows."""

    def finish(self, job: Job, label: str, written: beam.PCollection) -> beam.PCollection:
        return merge_by_group(written, CoverCandidates(), f"Merge {label}")


_CANDIDATES = _Candidates("cover_candidates")
FIXED_PICKS = OnePerGroup("fixed_picks")


def cover_steps() -> Iterator[Step]:
    """Yield the steps that read the input once, and write each group's `FIXED_PICKS`."""
    yield Scan(CoverCandidates.of, [SCALES], [_CANDIDATES], "Listing values to cover", raw=True)
    yield ForEachGroup(
        choose_cover, [GROUP, SCALES, _CANDIDATES], [FIXED_PICKS], over=_CANDIDATES.name
    )
