"""Objects that are addressed to single partitions, in a side input.

Each key of a side input costs a request to the runner, and a millisecond for Beam to weigh the
answer. So the letters to neighbouring partitions share a key, and each opens only its own.
"""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam

from subsieve.beam.plumbing import slices
from subsieve.beam.stages.partitioned.partition import Stored
from subsieve.plan.job import Job
from subsieve.routes.partitioned.layout import Name

_SHARING = 64  # partitions


def send(job: Job, group: str, name: Name, value: Any, tag: str | None = None) -> Iterator[Any]:
    """Elements for `slices.by_key`, on the main output or a tagged one."""
    key, number = _address(group, name)
    for _, piece in slices.pack(key, value, job.scratch):
        element = key, number + piece
        yield element if tag is None else beam.pvalue.TaggedOutput(tag, element)


def received(side: Any, by: Stored) -> list[Any]:
    key, number = _address(by.group, by.name)
    return slices.unpack(each[len(number) :] for each in side[key] if each.startswith(number))


def _address(group: str, name: Name) -> tuple[str, bytes]:
    street, number = divmod(name[1], _SHARING)
    return f"{name[0]}.{street}/{group}", bytes([number])
