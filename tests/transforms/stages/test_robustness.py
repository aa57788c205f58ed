"""Retries, and DoFns that leave their inputs alone."""

import itertools
import pickle
from collections import Counter

import apache_beam as beam
import numpy as np
import pytest
from apache_beam.options.pipeline_options import PipelineOptions

import subsieve as ss
from subsieve.beam import SelectSubset
from subsieve.beam.plumbing import slices, steps
from subsieve.beam.stages import summarize
from subsieve.routes.sample import Sampler
from subsieve.routes.whole import sieving, survey
from tests.helpers import Sink, clusters, local_pipeline, vector_table

CUT = "graph-cut(similarity=dot)"  # it leaves a sieve open
TABLE = vector_table(clusters(3000))


def picked_ids(tmp_path, pipeline, objective):
    sink = Sink(tmp_path)
    with pipeline:
        rows = pipeline | beam.Create(TABLE.to_batches(400))
        sink.keep("ranked", (rows | SelectSubset(5, objective, id_column="id", effort=0.2)).ranked)
    return [row["id"] for _, _, row in sorted(sink["ranked"], key=lambda pick: pick[0])]


def expected_ids(objective):
    return ss.select(TABLE, 5, objective, id_column="id", effort=0.2).indices.tolist()


@pytest.mark.parametrize(
    ("owner", "name"), [(Sampler, "draw"), (survey, "candidates"), (sieving, "candidates")]
)
@pytest.mark.slow
def test_a_bundle_that_fails_once_leaves_the_picks_unchanged(tmp_path, monkeypatch, owner, name):
    calls, original = itertools.count(), getattr(owner, name)

    def flaky(*args):
        if next(calls) == 3:
            raise RuntimeError("a passing fault")
        return original(*args)

    expected = expected_ids(CUT)
    monkeypatch.setattr(owner, name, flaky)
    retrying = beam.Pipeline(options=PipelineOptions(["--runner=BundleBasedDirectRunner"]))
    assert picked_ids(tmp_path, retrying, CUT) == expected
    assert next(calls) > 8


@pytest.mark.parametrize("objective", [CUT, "facility-location", "feature-based"])
@pytest.mark.slow
def test_no_scan_changes_its_input_or_what_it_keeps_of_a_side_input(
    tmp_path, monkeypatch, objective
):
    scan, read, scans, taken = steps.scan, steps.Step.read, Counter(), []

    def noted(*given):
        taken.append(read(*given))
        return taken[-1]

    def watched(job, step, parts, profile, worker_for):
        parts = list(parts)
        taken.clear()
        if parts:
            worker_for("")
        shared = list(taken)
        before = pickle.dumps((parts, shared))
        yield from scan(job, step, parts, profile, worker_for)
        assert pickle.dumps((parts, shared)) == before
        scans[step.activity] += len(parts)

    monkeypatch.setattr(steps.Step, "read", noted)
    for module in (steps, summarize):
        monkeypatch.setattr(module, "scan", watched)
    assert picked_ids(tmp_path, local_pipeline(), objective) == expected_ids(objective)
    assert scans["Reading"] == scans["Scoring rows"] == 8


def test_an_object_survives_any_order_of_its_slices(monkeypatch):
    monkeypatch.setattr(slices, "SLICE_BYTES", 100)
    pieces = [piece for value in (list(range(999)), "b") for _, piece in slices.pack("", value)]
    np.random.default_rng(0).shuffle(pieces)
    assert sorted(slices.unpack(pieces), key=len) == ["b", list(range(999))]
