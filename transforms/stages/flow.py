"""Declares the PCollections that several of the pipeline's transforms share.

Examples are the column statistics, the random sample, and the final picks and reports. Each is
declared as a `Channel`, an object that has the PCollection's name and can write and read its
elements.
"""

from collections.abc import Iterable
from typing import Any

from subsieve.beam.plumbing.channels import (
    BundleContext,
    Channel,
    GlobalValue,
    Key,
    ManyPerGroup,
    OnePerGroup,
)
from subsieve.beam.plumbing.results import as_assigned, as_elements, as_picked


class _ResultChannel(Channel):
    """Emits a finished selection's report and picks to "results", the output PCollection."""

    def write(self, bundle: BundleContext, key: Key, value: Any) -> Iterable[Any]:
        return as_elements(key[0], value)


class _PicksChannel(Channel):
    """Emits picked rows to "results", the output PCollection, in blocks of bounded size."""

    # `write` is given a tuple (ranks, rows, gains, weights), as described in `PickedRows`.

    def write(self, bundle: BundleContext, key: Key, value: Any) -> Iterable[Any]:
        return as_picked(key[0], *value)


class _AssignedChannel(Channel):
    """Adds to the pipeline's output a table that says what became of each input row.

    The table says whether the row was picked or dropped, and which pick is nearest to it. The user
    asks for it with `--assignments`.
    """

    def write(self, bundle: BundleContext, key: Key, value: Any) -> Iterable[Any]:
        return as_assigned(key[0], value)


SCALES = GlobalValue("profile", "scales")  # the scales of the input's columns
SUMMARY = Channel("summaries")  # each group's `InputSummary`

# A group that is solved as a whole has a `Problem`, and a partitioned group has a `Partitioning`.
# A step whose first channel is one of these two receives the job with the group's final k.
PROBLEM = OnePerGroup("problems", groups="whole")
LAYOUT = OnePerGroup("layouts", groups="split")

SAMPLE = OnePerGroup("drawn")  # each group's random sample, as a `DrawnSample`
SAMPLE_PARTS = ManyPerGroup("sample_parts")  # the `DrawnRows` that the sample is put together from

# These three all write to the final "results".
RESULT = _ResultChannel("results")  # a step returns a `GroupResult`
PICKS = _PicksChannel("results")  # a step returns (ranks, rows, gains, weights)
ASSIGNED = _AssignedChannel("results")  # a step returns rows with their assignments
