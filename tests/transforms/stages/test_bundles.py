"""How the runner cuts the input into bundles, and the samples that then meet on one worker."""

import threading

import apache_beam as beam
import pyarrow.parquet as pq
import pytest

import subsieve.beam as st
from subsieve.base.arrays import spans
from subsieve.base.rows import Rows
from subsieve.beam.plumbing import steps
from subsieve.beam.plumbing.groups import GroupedRows
from subsieve.beam.plumbing.shards import ExtractedShard
from subsieve.beam.stages import summarize
from subsieve.command.cli import main
from subsieve.features.loading import LoadedInput
from subsieve.routes.census import KeyCensus
from tests.helpers import clusters, local_pipeline, vector_table

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("objective", ["graph-cut(similarity=rbf)", "facility-location"])
def test_they_are_the_same_for_one_bundle_and_for_a_thousand(monkeypatch, objective):
    job, seen = st.plan(5, objective, partitions="auto" if "facility" in objective else None), []
    rows = Rows.concat(LoadedInput(job, clusters(30_000, 3)).blocks)
    process, pose = summarize._ReadingFn.process, summarize.set_up_problem

    def as_a_bundle(self, *given):
        self.start_bundle()
        yield from process(self, *given)

    def watched(job, group, summary, drawn, scales):
        names = ("sample", "reference", "splitting_rows")
        seen.append(
            [sorted(t for d in drawn for t in getattr(d, n).position.tolist()) for n in names]
        )
        return pose(job, group, summary, drawn, scales)

    monkeypatch.setattr(summarize._ReadingFn, "process", as_a_bundle)
    monkeypatch.setattr(summarize, "set_up_problem", watched)
    for bundles in (1, 1000):
        shards = [
            ExtractedShard(GroupedRows.one("", rows.take(s)))
            for s in spans(30_000, 30_000 // bundles)
        ]
        with local_pipeline("--no_pipeline_type_check") as pipeline:
            {"shards": pipeline | beam.Create(shards)} | st.Summarize(job, uniform=True)
    assert seen[0] == seen[1]
    assert 0 < len(seen[0][0]) < 9000 and 0 < len(seen[0][1]) <= 1024


@pytest.mark.parametrize("k", [5, 0.001])
def test_a_known_count_needs_no_trimming_and_draws_the_same(monkeypatch, k):
    job, seen, trims = st.plan(k, "graph-cut"), [], []
    rows = Rows.concat(LoadedInput(job, clusters(30_000, 3)).blocks)
    shards = [ExtractedShard(GroupedRows.one("", rows.take(s))) for s in spans(30_000, 1000)]
    trim, pose = KeyCensus.trim, summarize.set_up_problem

    def counted(self, *given):
        trims[-1] += 1
        return trim(self, *given)

    def watched(*given):
        problem, sample = pose(*given)
        seen.append((sample.start.position.tolist(), problem.warm_start_uids.tolist()))
        return problem, sample

    monkeypatch.setattr(KeyCensus, "trim", counted)
    monkeypatch.setattr(summarize, "set_up_problem", watched)
    for known in (None, 30_000, 100):  # the last falls short
        trims.append(0)
        with local_pipeline("--no_pipeline_type_check") as pipeline:
            {"shards": pipeline | beam.Create(shards)} | st.Summarize(job, known, uniform=True)
    assert trims[0] > 0 and trims[1] == 0
    assert seen[0] == seen[1] == seen[2]
    assert 0 < len(seen[0][0]) < 30_000


def test_the_scan_for_the_sieves_is_not_held_to_the_thread_of_their_state(monkeypatch, tmp_path):
    table, threads, process = vector_table(clusters(1200)), [], steps._ScanFn.process
    for i in range(4):
        pq.write_table(table.slice(300 * i, 300), tmp_path / f"{i}.parquet")

    def watched(self, shard, profile, groups, window=beam.DoFn.WindowParam, *sides):
        if self.step.activity == "Sieving":
            threads.append(threading.current_thread())
        return process(self, shard, profile, groups, window, *sides)

    monkeypatch.setattr(steps._ScanFn, "process", watched)
    flags = f"--k 5 --vector v --output {tmp_path}/out.csv --direct_num_workers 2"
    assert main(["select", f"{tmp_path}/*.parquet", *flags.split()]) == 0
    assert len(threads) == 4 and threading.main_thread() not in threads
