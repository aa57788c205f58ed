"""The channels that several stages share."""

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


class _Results(Channel):
    def write(self, bundle: BundleContext, key: Key, value: Any) -> Iterable[Any]:
        return as_elements(key[0], value)


class _PicksChannel(Channel):
    def write(self, bundle: BundleContext, key: Key, value: Any) -> Iterable[Any]:
        return as_picked(key[0], *value)


class _Assigned(Channel):
    def write(self, bundle: BundleContext, key: Key, value: Any) -> Iterable[Any]:
        return as_assigned(key[0], value)


SCALES = GlobalValue("profile", "scales")
SUMMARY = Channel("summaries")

# A group has one of these, as its route is whole or partitioned. A step that takes one of them
# first gets the job with its k.
PROBLEM = OnePerGroup("problems", groups="whole")
LAYOUT = OnePerGroup("layouts", groups="split")
SAMPLE = OnePerGroup("drawn")
SAMPLE_PARTS = ManyPerGroup("sample_parts")

RESULT = _Results("results")  # given as a Result
PICKS = _PicksChannel("results")  # given as (ranks, rows, gains, weights)
ASSIGNED = _Assigned("results")  # given as assigned rows
