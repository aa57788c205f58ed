"""The steps of de-duplication, run on blocks in memory."""

import functools
from collections import defaultdict
from collections.abc import Sequence

from subsieve.base.rows import Rows
from subsieve.base.threads import spread
from subsieve.plan.job import Job
from subsieve.routes.distinct.cells import Hunt, plan
from subsieve.routes.distinct.outcome import Outcome
from subsieve.routes.distinct.sifting import sift_batch


def find_duplicates(job: Job, hunt: Hunt, blocks: Sequence[Rows]) -> Outcome:
    planned, routes = plan(job, hunt, spread(hunt.sign, blocks))
    batches: dict[int, list[Rows]] = defaultdict(list)
    for routed in spread(functools.partial(routes.route, hunt), blocks):
        for batch, rows in routed.items():
            batches[batch].append(rows)
    dropped = spread(lambda each: sift_batch(hunt, routes, batches.pop(each)), list(batches))
    return Outcome.of(hunt, planned, dropped)
