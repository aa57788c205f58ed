"""Which search suits a job's objective."""

from subsieve.planning.job import Job
from subsieve.steps.searches.by_clusters import ByClusters
from subsieve.steps.searches.by_distance import ByDistance
from subsieve.steps.searches.in_pool import InPool


def kind_of_search(job: Job) -> type[ByClusters] | type[InPool]:
    return ByClusters if job.by_clusters else ByDistance if job.objective.spreads else InPool
