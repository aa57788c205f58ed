"""The stages, composed by hand, against a literal Algorithm 1."""

import apache_beam as beam
import numpy as np
import pytest

import subsieve.beam as st
from subsieve.base.hashing import hash_column, seeded
from subsieve.base.rows import Rows
from subsieve.beam.plumbing import slices
from subsieve.routes.whole.sieving import final_supports
from tests import oracles
from tests.helpers import Sink, clusters, local_pipeline, vector_table

STAGES = (st.Summarize, st.Singletons, st.Prime, st.FanOut, st.RunSieves, st.PickBest, st.ToRows)


@pytest.mark.parametrize(
    ("kind", "seed", "block", "flags"),
    [
        ("graph-cut", 0, 600, []),
        ("graph-cut", 1, 7, []),
        ("graph-cut", 2, 64, ["--direct_num_workers=3"]),
        ("graph-cut", 3, 64, ["--direct_num_workers=2", "--direct_running_mode=multi_processing"]),
        ("facility-location", 0, 33, ["--direct_num_workers=2"]),
        ("facility-location", 1, 250, []),
    ],
)
@pytest.mark.slow
def test_every_sieve_ends_as_algorithm_1_does(tmp_path, kind, seed, block, flags):
    x, k, sink = clusters(600, seed=seed), 4 if kind == "graph-cut" else 12, Sink(tmp_path)
    cut = kind == "graph-cut"  # with the polish, the other would sample all of so few rows
    job = st.plan(k, f"{kind}(similarity=dot)", vector="v", id_column="id", seed=seed, polish=cut)
    with local_pipeline(*flags) as pipeline:
        rows = pipeline | beam.Create(vector_table(x).to_batches(block))
        flow = {"shards": rows | st.ToShards(job)}
        for stage in STAGES:
            flow |= flow | stage(job)
        for name in ("surveys", "survivors", "primed", "sieved", "report"):
            sink.keep(name, flow[name])

    s = oracles.similarities(x.astype(float), "dot")
    partial = oracles.graph_cut_partial(s, 1) if cut else oracles.facility_location_partial(s)
    ((_, survey),), (report,) = sink["surveys"], sink["report"]
    assert survey.best_single == pytest.approx(max(partial({}, u) for u in range(600)))
    sent = [piece for _, piece in sink["survivors"]]
    assert report["rows_shuffled"] == sum(map(len, slices.unpack(sent))) > 0

    sieved = slices.unpack(piece for _, piece in sink["primed"] + sink["sieved"])
    keys = seeded(np.arange(600), seed)
    order = np.argsort(keys).tolist()
    number = numbers_by_uid(x, keys)
    supports = final_supports(sieved)
    assert {key[1] for key, _ in sink["survivors"]} <= {int(s.exponents[0]) for s in supports}
    for support in supports:
        for exponent in support.exponents:
            tau = 1.05**exponent
            literal = oracles.algorithm_1(partial, order, k, 0.1464, job.search.parameters.c, tau)
            assert [number[uid] for uid in support.uids.tolist()] == list(literal)
            assert support.weights == pytest.approx(list(literal.values()))


def numbers_by_uid(x, keys):

    uids = Rows(keys, hash_column(vector_table(x))).uid
    return {uid: number for number, uid in enumerate(uids.tolist())}
