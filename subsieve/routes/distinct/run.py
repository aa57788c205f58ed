"""The steps of de-duplication, run on blocks in memory."""

import functools
from collections import defaultdict
from collections.abc import Sequence

from subsieve.base.rows import Rows
from subsieve.base.threads import spread
from subsieve.plan.job import Job
from subsieve.routes.distinct.assignment import assign
from subsieve.routes.distinct.filter import filter_batch
from subsieve.routes.distinct.matcher import Matcher
from subsieve.routes.distinct.outcome import Duplicates


def find_duplicates(job: Job, matcher: Matcher, blocks: Sequence[Rows]) -> Duplicates:
    ranking, assignment = assign(job, matcher, spread(matcher.sign, blocks))
    batches: dict[int, list[Rows]] = defaultdict(list)
    for routed in spread(functools.partial(assignment.route, matcher), blocks):
        for batch, rows in routed.items():
            batches[batch].append(rows)
    dropped = spread(
        lambda each: filter_batch(matcher, assignment, batches.pop(each)), list(batches)
    )
    return Duplicates.of(matcher, ranking, dropped)
