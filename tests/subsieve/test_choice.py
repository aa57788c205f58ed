"""The route of a group, and what the first scan may leave out before it is known."""

import numpy as np
import pytest

from subsieve import select
from subsieve.base.arrays import spans
from subsieve.base.rows import Rows
from subsieve.features.loading import LoadedInput
from subsieve.plan.planning import plan_job
from subsieve.routes.batch import BatchRun
from subsieve.routes.choice import choose
from subsieve.routes.sample import DrawnSample, Sampler
from tests.helpers import clusters

FACILITIES = "facility-location"


@pytest.mark.parametrize(
    ("k", "options", "expected"),
    [
        ("10%", {}, ("whole", 500, False)),
        ("10%", {"partitions": "auto"}, ("partitioned", 500, False)),
        (5, {"partitions": "auto", "max_similarity": 0.99}, ("whole", 5, False)),
        (5, {"partitions": 2, "max_similarity": 0.99}, ("partitioned", 5, True)),
        (None, {"max_similarity": 0.99}, ("distinct", None, True)),
    ],
)
def test_the_route_and_k_are_settled_together(k, options, expected):
    job = plan_job(k, k and FACILITIES, options)
    run = BatchRun(job, LoadedInput(job, clusters(5000, 3)).blocks)
    route, settled, finds_duplicates = choose(job, "", *run.draw(), run.scales)
    assert (route, settled.search.count, finds_duplicates) == expected


@pytest.mark.parametrize("k", ["0.775%", "0.78%", 60])
def test_a_group_that_stays_whole_has_its_sample_though_fewer_rows_would_get_partitions(k):
    job = plan_job(k, FACILITIES, {"partitions": "auto"})
    rows = Rows.concat(LoadedInput(job, clusters(20_000, 3)).blocks)
    blocks = [rows.take(span) for span in spans(len(rows), 50)]
    assert not job.is_partitioned(len(rows))
    assert any(map(job.is_partitioned, range(50, len(rows), 50)))
    samples = []
    for sampler in (Sampler(job), Sampler(job, len(rows))):
        drawn = [sampler.draw(block)[0] for block in blocks]
        samples.append(DrawnSample.of(job.sized(len(rows)), drawn, len(rows)).start.position)
    assert np.array_equal(*samples)


def test_the_sieves_have_no_value_where_none_ran():
    x = clusters(600, 3)
    data = {"v": list(x), "cost": np.ones(len(x))}
    limited = {"vector": "v", "budget": 5, "cost_column": "cost"}
    assert select(x, max_similarity=0.99).report["sieve_value"] is None
    assert select(data, 5, FACILITIES, partitions=2, **limited).report["sieve_value"] is None
    assert select(data, 5, FACILITIES, **limited).report["sieve_value"] > 0
    assert select(x, 5, FACILITIES, partitions=2).report["sieve_value"] > 0
