"""Partitions and small groups in the pipeline, against `select`."""

import collections
import types

import apache_beam as beam
import pytest

import subsieve as ss
import subsieve.beam as st
from subsieve.beam.plumbing import slices
from subsieve.beam.plumbing.channels import ABSENT, BundleContext, PerPart
from subsieve.beam.selection import select_from
from subsieve.beam.stages import small_groups
from tests.helpers import Sink, clusters, local_pipeline, vector_table

TABLE = vector_table(clusters(900))
STAGES = (st.Summarize, st.Partition, st.Singletons, st.Prime, st.FanOut, st.RunSieves, st.PickBest)


def test_the_stages_key_the_sieves_by_guess_and_partition(tmp_path, monkeypatch):
    monkeypatch.setattr(slices, "SLICE_BYTES", 3000)  # so that partitions wait in state
    options, sink = {"id_column": "id", "partitions": 5, "polish": False}, Sink(tmp_path)
    job = st.plan("10%", "facility-location", initial=TABLE[:3], **options)
    with local_pipeline("--direct_num_workers=2", "--no_pipeline_type_check") as pipeline:
        flow = {"shards": pipeline | beam.Create(TABLE.to_batches(70)) | st.ToShards(job)}
        for stage in (*STAGES, st.ToRows):
            flow |= flow | stage(job)
        for name in ("keyed", "picks", "ranked", "report"):
            sink.keep(name, flow[name])
    expected = ss.select(TABLE, 90, "facility-location", initial=TABLE[:3], **options)
    (report,), keys = sink["report"], {key for key, _ in sink["keyed"]}
    assert len(sink["keyed"]) > len(keys) == 5 * len(report["sieves"])
    assert len(sink["picks"]) >= 4  # a batch from each partition that has picks
    ranked = sorted((rank, row["id"]) for rank, _, row in sink["ranked"])
    assert ranked == list(enumerate(expected.indices.tolist(), 1))
    assert report["sieves"] == expected.report["sieves"] and report["value"] == expected.value


@pytest.mark.parametrize("runner", ["FnApiRunner", "BundleBasedDirectRunner"])
@pytest.mark.slow
def test_small_whole_and_partitioned_groups_side_by_side(tmp_path, monkeypatch, runner):
    monkeypatch.setattr(small_groups, "_SMALL_ROWS", 100)
    monkeypatch.setattr("subsieve.plan.partitions._ALWAYS_WHOLE", 300)
    groups = {
        "small": TABLE[:40],
        "tiny": TABLE[40:41],
        "whole": TABLE[41:300],
        "split": TABLE[300:],
    }
    pairs = [(key, batch) for key, rows in groups.items() for batch in rows.to_batches(90)]
    options, sink = {"id_column": "id", "partitions": "auto"}, Sink(tmp_path)
    with local_pipeline(f"--runner={runner}", "--no_pipeline_type_check") as pipeline:
        picks = pipeline | beam.Create(pairs) | st.SelectSubsetPerKey(0.05, "log-det", **options)
        sink.keep("ranked", picks.ranked)
        sink.keep("report", picks.report)
    reports = dict(sink["report"])
    assert "partitions count as 0" in reports["split"]["guarantee_note"]
    for key, rows in groups.items():
        expected = ss.select(rows, 0.05, "log-det", **options)
        ranked = sorted((rank, row["id"]) for own, (rank, _, row) in sink["ranked"] if own == key)
        assert [row for _, row in ranked] == expected.rows["id"].to_pylist()
        assert reports[key]["value"] == pytest.approx(expected.value)


def test_a_partition_reads_only_what_is_addressed_to_it():
    bundle, side = BundleContext(types.SimpleNamespace(scratch=None)), collections.defaultdict(list)
    channel, keys = (
        PerPart("a"),
        [(g, b, n) for g in ("", "1/") for b in (1, 11) for n in (0, 1, 256)],
    )
    for key in keys:
        size = 5 << 20 if key[2] == 1 else 5  # several slices, or one
        for shared, piece in channel.write(bundle, key[:1], {key[1:]: (key, bytes(size))}):
            side[shared].append(piece)
    assert len(side) == 8
    assert [channel.read(None, side, key, None)[0] for key in keys] == keys
    assert channel.read(None, side, ("", 1, 2), None) is ABSENT


@pytest.mark.parametrize(("rows", "partitioned"), [(None, True), (4000, False), (40_000, True)])
def test_a_count_that_rules_out_partitions_leaves_their_steps_out(rows, partitioned):
    job = st.plan("10%", "facility-location", partitions="auto")
    (flow,) = select_from(local_pipeline() | beam.Create([]), job, rows, uniform=True)
    assert ("partitions" in flow) == partitioned
