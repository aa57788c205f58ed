"""Looks for images that were almost duplicates, after a de-duplication by hashing.

Hashing brings few pairs below the threshold together. So `draw` takes a random sample of the kept
rows, `compare` compares that sample with one range of the rows, and `with_near_misses` adds the
merged result to the findings. `subsieve.report.near_misses` turns it into a warning.
"""

import dataclasses
from collections.abc import Iterable

import numpy as np

from subsieve.base.rows import Rows
from subsieve.geometry.match_rules import VectorMatchRule
from subsieve.plan.job import Job
from subsieve.report.near_misses import Neighbours
from subsieve.routes.distinct.matcher import Matcher
from subsieve.routes.distinct.outcome import DuplicateFindings, KeptRows
from subsieve.routes.distinct.ranges import NUMBER

# About this many rows are sampled. A warning needs 5 pairs and 1% of the rows, and at that share
# the sample is expected to hold 10 pairs.
_SAMPLE = 1024


def is_wanted(job: Job) -> bool:
    """Return whether the job looks for near misses even if its rows are hashed."""
    # The search costs little beside decoding images, but would slow a run on plain vectors.
    return job.deduplicates and job.reading.image is not None


def rule_for(matcher: Matcher) -> VectorMatchRule | None:
    """Return the match rule if it is the cosine and the rows were hashed, or else None."""
    rule = matcher.match_rule
    if matcher.signer is None or not isinstance(rule, VectorMatchRule):
        return None
    return rule if rule.kernel.name == "cosine" else None


def draw(kept: KeptRows, rows: Rows) -> Rows:
    """Return those of one range's `rows` that belong to the random sample of the kept rows."""
    is_drawn = rows.key / 2.0**64 * kept.before[-1] < _SAMPLE
    return rows.where(is_drawn & (kept.ranks(rows[NUMBER]) > 0))


def compare(
    rule: VectorMatchRule, matcher: Matcher, kept: KeptRows, drawn: Iterable[Rows], rows: Rows
) -> Neighbours:
    """Find the sample's neighbours among one range's `rows`. `drawn` holds the sample's parts."""
    if not (sample := Rows.concat(drawn)):
        return Neighbours()
    stays = (kept.ranks(rows[NUMBER]) > 0) | (rows[NUMBER] < matcher.initial_count)
    return Neighbours.of(rule, sample.take(np.argsort(sample[NUMBER])), rows.where(stays), NUMBER)


def with_near_misses(
    found: DuplicateFindings, matcher: Matcher, neighbours: Neighbours
) -> DuplicateFindings:
    """Return `found` with the near misses that `neighbours`, merged from all ranges, shows."""
    if (rule := rule_for(matcher)) is None:
        return found
    near_misses = neighbours.near_misses(rule, matcher.rows, int(found.kept.before[-1]))
    return dataclasses.replace(found, near_misses=near_misses)
