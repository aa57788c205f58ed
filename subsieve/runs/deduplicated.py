"""The steps of de-duplication, run on blocks in memory."""

import functools
from collections import defaultdict
from collections.abc import Sequence

from subsieve.blocks.rows import Rows
from subsieve.blocks.threads import spread
from subsieve.duplicates.cells import Hunt, plan
from subsieve.duplicates.outcome import Outcome
from subsieve.duplicates.sifting import sift_batch
from subsieve.planning.job import Job


def find_duplicates(job: Job, hunt: Hunt, blocks: Sequence[Rows]) -> Outcome:
    planned, routes = plan(job, hunt, spread(hunt.sign, blocks))
    batches: dict[int, list[Rows]] = defaultdict(list)
    for routed in spread(functools.partial(routes.route, hunt), blocks):
        for batch, rows in routed.items():
            batches[batch].append(rows)
    dropped = spread(lambda each: sift_batch(hunt, routes, batches.pop(each)), list(batches))
    return Outcome.of(hunt, planned, dropped)
