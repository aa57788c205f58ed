"""The steps that differ between a job with constraints and one without."""

from collections.abc import Callable
from typing import Any, NamedTuple

from subsieve.plan.job import Job
from subsieve.routes.partitioned import limited, outlines, sets
from subsieve.routes.partitioned.layout import Name


class Way(NamedTuple):
    """Each step takes what the same way's earlier ones gave."""

    outline: Callable[..., outlines.Outline]
    aim: Callable[..., tuple[outlines.Aim, list[Any]]]
    deepen: Callable[..., outlines.Outline]
    orders: Callable[..., dict[Name, Any]]
    make_offers: Callable[..., sets.Offers]


def way_for(job: Job) -> Way:
    if job.constraints:
        return Way(
            limited.outline, limited.aim, limited.deepen, limited.orders, limited.make_offers
        )
    return Way(outlines.outline, outlines.aim, outlines.deepen, sets.orders, sets.make_offers)
