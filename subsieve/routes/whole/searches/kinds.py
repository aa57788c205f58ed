"""Which search suits a job's objective."""

from subsieve.plan.job import Job
from subsieve.routes.whole.searches.by_clusters import ByClusters
from subsieve.routes.whole.searches.by_distance import ByDistance
from subsieve.routes.whole.searches.in_pool import InPool


def kind_of_search(job: Job) -> type[ByClusters] | type[InPool]:
    return ByClusters if job.by_clusters else ByDistance if job.objective.spreads else InPool
