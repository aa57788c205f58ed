"""Objects that are addressed to single partitions, in a side input.

Each key of a side input costs a request to the runner, and a millisecond for Beam to weigh the
answer. So the letters to a bucket's partitions share one key, and only their own are opened.
"""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam

from subsieve.beam.plumbing import slices
from subsieve.partitions.layout import Name
from subsieve.planning.job import Job


def send(job: Job, group: str, name: Name, value: Any, tag: str | None = None) -> Iterator[Any]:
    """Elements for `slices.by_key`, on the main output or a tagged one."""
    key, number = _address(group, name)
    for _, piece in slices.pack(key, value, job.scratch):
        element = key, number + piece
        yield element if tag is None else beam.pvalue.TaggedOutput(tag, element)


def received(side: Any, group: str, name: Name) -> list[Any]:
    key, number = _address(group, name)
    return slices.unpack(each[len(number) :] for each in side[key] if each.startswith(number))


def _address(group: str, name: Name) -> tuple[str, bytes]:
    return f"{name[0]}/{group}", name[1].to_bytes(4, "big")
