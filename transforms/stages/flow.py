"""The channels that several stages share."""

from collections.abc import Iterable
from typing import Any

from subsieve.beam.plumbing.channels import Bundle, Channel, Key, One, Single
from subsieve.beam.plumbing.results import as_assigned, as_elements, as_picked


class _Results(Channel):
    def write(self, bundle: Bundle, key: Key, value: Any) -> Iterable[Any]:
        return as_elements(key[0], value)


class _Picks(Channel):
    def write(self, bundle: Bundle, key: Key, value: Any) -> Iterable[Any]:
        return as_picked(key[0], *value)


class _Assigned(Channel):
    def write(self, bundle: Bundle, key: Key, value: Any) -> Iterable[Any]:
        return as_assigned(key[0], value)


SCALES = Single("profile", "scales")
SUMMARY = Channel("summaries")

# A group has one of these, as its route is whole or partitioned. A step that takes one of them
# first gets the job with its k.
PROBLEM = One("problems", groups="whole")
LAYOUT = One("layouts", groups="split")
SAMPLE = One("drawn")

RESULT = _Results("results")  # given as a Result
PICKS = _Picks("results")  # given as (ranks, rows, gains, weights)
ASSIGNED = _Assigned("results")  # given as assigned rows
