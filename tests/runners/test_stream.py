"""An unbounded source on Flink in streaming mode, with checkpoints and a worker that dies."""

import os
import pickle
import re
import time
import uuid
from pathlib import Path

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.io.restriction_trackers import OffsetRange, OffsetRestrictionTracker
from apache_beam.io.watermark_estimators import ManualWatermarkEstimator
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.utils.timestamp import Duration, Timestamp

import subsieve as ss
from subsieve.beam import SelectSubset

SECONDS, ROWS_A_SECOND, WINDOWS = 10, 300, 3
JOBS = {
    "fits": {"k": 5, "goal": "representative"},
    "long": {"k": 5, "goal": "representative", "effort": 0.05},
    "spread": {"k": 5, "objective": "feature-based", "sieve_workers": 2},
}
COLUMNS = {"vector": "v", "id_column": "id"}


def rows_at(second):
    """They are so wide that the sieves go through state in the middle of each window."""
    x = np.random.default_rng(second).random((ROWS_A_SECOND, 8), np.float32) ** 4
    columns = {
        "id": second * ROWS_A_SECOND + np.arange(ROWS_A_SECOND),
        "v": pa.FixedSizeListArray.from_arrays(x.ravel(), 8),
        "body": ["x" * 8000] * ROWS_A_SECOND,
    }
    return pa.table(columns)


class EverySecond(beam.transforms.core.RestrictionProvider):
    def initial_restriction(self, folder):
        return OffsetRange(0, 2**62)

    def create_tracker(self, restriction):
        return OffsetRestrictionTracker(restriction)

    def restriction_size(self, folder, restriction):
        return 1


class Tail(beam.DoFn):
    """Gives the next second's rows once the test has made its file. It ends only with the test."""

    @beam.DoFn.unbounded_per_element()
    def process(
        self,
        folder,
        tracker=beam.DoFn.RestrictionParam(EverySecond()),
        watermark=beam.DoFn.WatermarkEstimatorParam(ManualWatermarkEstimator.default_provider()),
    ):
        second = tracker.current_restriction().start
        if Path(folder, "stop").exists():
            tracker.try_claim(tracker.current_restriction().stop)
            return
        os.symlink(str(os.getpid()), fresh := Path(folder, uuid.uuid4().hex))
        fresh.replace(Path(folder, "worker"))
        if Path(folder, f"second-{second}").exists():
            if not tracker.try_claim(second):
                return
            if second < WINDOWS * SECONDS:
                yield beam.window.TimestampedValue(rows_at(second), second)
            second += 1
        watermark.set_watermark(Timestamp(second - 2))  # so the next window has begun at each end
        tracker.defer_remainder(Duration(0.05))


def write(element, folder, name, window=beam.DoFn.WindowParam):
    """Like any sink without transactions, it may write an element again after a restart."""
    path = Path(folder, uuid.uuid4().hex)
    path.write_bytes(pickle.dumps(element))
    path.rename(Path(folder, f"{name}-{int(window.start) // SECONDS}-{path.name}"))


def test_every_window_is_whole_though_a_worker_dies(flink_restarting, kill_flink_worker, tmp_path):
    log = Path(os.environ["SUBSIEVE_SCRATCH"], "flink.log")
    start = log.stat().st_size

    def logged(pattern):
        return re.findall(pattern, log.read_bytes()[start:].decode(errors="replace"))

    def checkpoints():
        return logged(r"Completed checkpoint (\d+) for job (\w+)")

    def in_state():
        """Which of rows and of subsieve's objects the latest checkpoint holds."""
        number, job_id = checkpoints()[-1]
        folder = log.with_name("checkpoints") / job_id / f"chk-{number}"
        try:
            data = b"".join(path.read_bytes() for path in [*folder.iterdir(), folder / "_metadata"])
        except FileNotFoundError:  # a newer one has replaced it
            return None
        return [mark in data for mark in (b"x" * 8000, b"subsieve.beam")]

    def written(name, window):
        return [pickle.loads(path.read_bytes()) for path in tmp_path.glob(f"{name}-{window}-*")]

    def has_picks(window):
        return all(
            written(f"{name}.report", window)
            and len({rank for rank, _ in written(f"{name}.ranked", window)}) == 5
            for name in JOBS
        )

    def wait_for(what, holds):
        deadline = time.monotonic() + 280
        while not holds():
            assert time.monotonic() < deadline, f"waited in vain for {what}"
            time.sleep(0.2)

    def release(seconds):
        for second in range(seconds):
            (tmp_path / f"second-{second}").touch()

    flags = [*flink_restarting, "--streaming", "--checkpointing_interval=2000"]
    flags += ["--finish_bundle_before_checkpointing", "--max_bundle_time_mills=200"]
    flags += ["--environment_expiration_millis=90000"]  # each new worker compiles or loads anew
    pipeline = beam.Pipeline(options=PipelineOptions(flags))
    rows = pipeline | beam.Create([str(tmp_path)]) | beam.ParDo(Tail())
    assert not rows.is_bounded
    rows |= beam.WindowInto(beam.window.FixedWindows(SECONDS))
    for name, options in JOBS.items():
        picks = rows | name >> SelectSubset(one_pass=True, **options, **COLUMNS)
        ranked = picks.ranked | f"{name} ids" >> beam.MapTuple(lambda r, _, row: (r, row["id"]))
        # This would drop what came behind the watermark.
        ranked = ranked | f"{name} ranks" >> beam.CombinePerKey(max)
        for output, elements in (("ranked", ranked), ("report", picks.report)):
            label = f"{name}.{output}"
            elements | label >> beam.Map(write, str(tmp_path), label)
    job = pipeline.run()
    try:
        release(SECONDS + 6)
        wait_for("the first window", lambda: has_picks(0))
        before = len(checkpoints())
        wait_for("a checkpoint in mid-window", lambda: len(checkpoints()) > before + 1)
        wait_for("rows in it", lambda: in_state() == [True, True])
        assert not written("fits.report", 1)
        kill_flink_worker(int(os.readlink(tmp_path / "worker")))
        release(WINDOWS * SECONDS + 3)
        wait_for("the later windows", lambda: has_picks(1) and has_picks(2))
        assert logged(r"Restoring job \w+ from Checkpoint")
        wait_for("state to be cleared", lambda: in_state() == [False, False])
    finally:
        (tmp_path / "stop").touch()  # cancelling does not reach an embedded cluster
        job.cancel()

    for window in range(WINDOWS):
        table = pa.concat_tables(rows_at(window * SECONDS + i) for i in range(SECONDS))
        for name, options in JOBS.items():
            # A window that fits the buffer is a batch job. The one source keeps the others' order.
            expected = ss.select(table, one_pass=name != "fits", **options, **COLUMNS)
            ids = set(enumerate(expected.rows["id"].to_pylist(), 1))
            assert set(written(f"{name}.ranked", window)) == ids
            for report in written(f"{name}.report", window):
                assert (report["rows"], report["rows_rejected"]) == (len(table), 0)
