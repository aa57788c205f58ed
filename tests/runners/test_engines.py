"""Tests of the engines, and of the set-up that the other tests in this folder rely on.

The tests marked `engine_only` try the Beam features that subsieve needs, without any of subsieve's
code. They tell a fault of an engine from a fault of subsieve, and do not run in CI. Run them with
`scripts/test_runners.sh -m engine_only` after upgrading Beam, Flink or Prism.

The unmarked tests do run in CI. They check that the network is isolated, that workers see the
installed subsieve package and not the checkout, and that a test can kill only Flink's workers.
"""

import contextlib
import importlib
import importlib.util
import json
import os
import subprocess
import sys
import time
import zlib
from pathlib import Path

import apache_beam as beam
import pytest
from apache_beam.metrics import Metrics, MetricsFilter
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.pvalue import AsIter, AsMultiMap, AsSingleton, TaggedOutput
from apache_beam.transforms.userstate import BagStateSpec, TimerSpec, on_timer

CHECKOUT = Path(__file__).parents[2]
BLOCKS = 12
BLOCK_BYTES = 8 << 20


class Recorder:
    """Brings PCollections back through files, so that a step that never ran cannot pass."""

    def __init__(self, folder):
        self.folder = folder

    def keep(self, name, elements):
        def write(_, found, path):
            Path(path).write_text(json.dumps(list(found)))

        once = elements.pipeline | f"Once {name}" >> beam.Create([None])
        once | f"Keep {name}" >> beam.Map(write, AsIter(elements), str(self.folder / name))

    def __getitem__(self, name):
        return sorted(json.loads((self.folder / name).read_text()))


@pytest.fixture
def kept(tmp_path):
    return Recorder(tmp_path)


def new_pipeline(flags):
    return beam.Pipeline(options=PipelineOptions(flags))


class SplitByParity(beam.DoFn):
    def process(self, number):
        Metrics.counter("probe", "numbers").inc()
        yield TaggedOutput("odd", number) if number % 2 else number


class GatherUntilWindowEnds(beam.DoFn):
    """Emits the bytes of each key, lower case first, when all input has arrived."""

    LOWER = BagStateSpec("lower", beam.coders.BytesCoder())
    UPPER = BagStateSpec("upper", beam.coders.BytesCoder())
    END = TimerSpec("end", beam.TimeDomain.WATERMARK)

    def process(
        self,
        element,
        window=beam.DoFn.WindowParam,
        lower=beam.DoFn.StateParam(LOWER),
        upper=beam.DoFn.StateParam(UPPER),
        end=beam.DoFn.TimerParam(END),
    ):
        _, letter = element
        (lower if letter.islower() else upper).add(letter)
        end.set(window.max_timestamp())

    @on_timer(END)
    def emit(
        self,
        key=beam.DoFn.KeyParam,
        lower=beam.DoFn.StateParam(LOWER),
        upper=beam.DoFn.StateParam(UPPER),
    ):
        Metrics.counter("probe", "timers").inc()
        yield key, b"".join(sorted(lower.read()) + sorted(upper.read())).decode()
        lower.clear()
        upper.clear()


def gather_letters(pipeline, on_the_way=lambda element: element):
    """Two sources, flattened into the stateful step. The result is GATHERED."""
    keyed = tuple[tuple[str, int], bytes]
    sources = [
        pipeline
        | f"Create {letters}" >> beam.Create([-1, 0, 7])
        | f"Key {letters}"
        >> beam.FlatMap(
            lambda number, letters: [(("group", number), c.encode()) for c in letters], letters
        ).with_output_types(keyed)
        for letters in ("cab", "YX")
    ]
    return (
        sources
        | beam.Flatten()
        | beam.Map(on_the_way).with_output_types(keyed)
        | beam.ParDo(GatherUntilWindowEnds())
    )


GATHERED = [[["group", number], "abcXY"] for number in (-1, 0, 7)]


def counter(result, name):
    found = result.metrics().query(MetricsFilter().with_namespace("probe").with_name(name))
    return sum(metric.result for metric in found["counters"])


def test_the_only_network_is_loopback():
    listing = subprocess.run(["ip", "-json", "link", "show", "up"], capture_output=True, check=True)
    assert [link["ifname"] for link in json.loads(listing.stdout) if link] == ["lo"]


@pytest.mark.engine_only
def test_shuffles_state_timers_and_counters(engine, kept):
    pipeline = new_pipeline(engine)
    numbers = (
        pipeline
        | beam.Create(range(100))
        | beam.Reshuffle()
        | beam.ParDo(SplitByParity()).with_outputs("odd", main="even")
    )
    kept.keep("odd", numbers.odd)
    kept.keep("sums", numbers.even | beam.Map(lambda n: (n % 4, n)) | beam.CombinePerKey(sum))
    kept.keep("gathered", gather_letters(pipeline))
    result = pipeline.run()
    result.wait_until_finish()

    assert kept["odd"] == list(range(1, 100, 2))
    assert kept["sums"] == [[0, 1200], [2, 1250]]
    assert kept["gathered"] == GATHERED
    assert counter(result, "numbers") == 100
    assert counter(result, "timers") == 3


def block(index):
    return f"block {index % (BLOCKS - 1)}", bytes([index]) * BLOCK_BYTES


@pytest.mark.engine_only
def test_side_inputs(engine, kept):
    def look_up(key, blocks, no_blocks, no_items, count, default):
        checksums = sorted(zlib.crc32(value) for value in blocks[key])
        return key, checksums, list(no_blocks[key]), list(no_items), count, default

    expected = {"missing": []}
    for key, value in map(block, range(BLOCKS)):
        expected.setdefault(key, []).append(zlib.crc32(value))

    with new_pipeline(engine) as pipeline:
        indices = pipeline | "Indices" >> beam.Create(range(BLOCKS))
        blocks = indices | beam.Map(block).with_output_types(tuple[str, bytes])
        nothing = blocks | beam.Filter(lambda _: False)
        found = (
            pipeline
            | "Keys" >> beam.Create(list(expected))
            | beam.Map(
                look_up,
                AsMultiMap(blocks),
                AsMultiMap(nothing),
                AsIter(nothing),
                AsSingleton(indices | beam.combiners.Count.Globally()),
                AsSingleton(nothing, default_value="default"),
            )
        )
        kept.keep("found", found)

    assert kept["found"] == sorted(
        [key, sorted(checksums), [], [], BLOCKS, "default"] for key, checksums in expected.items()
    )


def test_workers_are_other_processes_with_the_installed_package(engine, kept, tmp_path):
    def describe(_):
        package = importlib.util.find_spec("subsieve")
        staged = importlib.import_module("staged_module")
        return os.getpid(), package and package.origin, [os.getcwd(), *sys.path], staged.ANSWER

    module = tmp_path / "staged_module.py"
    module.write_text("ANSWER = 42\n")
    with new_pipeline([*engine, f"--files_to_stage={module}"]) as pipeline:
        kept.keep("workers", pipeline | beam.Create(range(20)) | beam.Map(describe))

    assert len(kept["workers"]) == 20
    for pid, package, folders, answer in kept["workers"]:
        assert pid != os.getpid()
        assert package and Path(package).is_relative_to(sys.prefix), "subsieve is not installed"
        assert CHECKOUT not in map(Path, folders)
        assert answer == 42


@pytest.mark.engine_only
def test_an_error_in_a_worker_reaches_the_submitter(engine):
    def fail(number):
        raise ValueError(f"row {number} is bad")

    pipeline = new_pipeline(engine)
    pipeline | beam.Create([7]) | beam.Map(fail)
    with pytest.raises(RuntimeError, match="ValueError: row 7 is bad"):
        pipeline.run().wait_until_finish()


def victim_of(link):
    deadline = time.monotonic() + 120
    while not os.path.islink(link):
        assert time.monotonic() < deadline, "no worker reached the waiting step"
        time.sleep(0.1)
    return int(os.readlink(link))


@pytest.mark.engine_only
def test_flink_recovers_from_a_killed_worker(flink_restarting, kill_flink_worker, kept, tmp_path):
    victim = str(tmp_path / "victim")

    def first_caller_waits(element):
        try:
            os.symlink(str(os.getpid()), victim)  # Claims the role and gives the pid in one step.
        except FileExistsError:
            return element
        time.sleep(600)

    pipeline = new_pipeline(flink_restarting)
    kept.keep("gathered", gather_letters(pipeline, first_caller_waits))
    result = pipeline.run()
    kill_flink_worker(victim_of(victim))
    result.wait_until_finish()

    assert kept["gathered"] == GATHERED


@pytest.mark.engine_only
def test_flink_recovers_though_another_worker_was_starting(
    flink_restarting, kill_flink_worker, tmp_path
):
    """A task that is cancelled while it waits for its worker never lets go of the job's workers.

    Without --environment_expiration_millis, every restart is then handed the dead one.
    """
    flag = next(flag for flag in flink_restarting if "process_command=" in flag)
    launcher, victim = Path(flag.rpartition("=")[2]), str(tmp_path / "victim")
    second_is_slow = f"mkdir {tmp_path}/1 || {{ mkdir {tmp_path}/2 && sleep 15; }}"
    launcher.write_text(launcher.read_text().replace("exec ", f"{second_is_slow}\nexec ", 1))

    def first_caller_waits(_, number):
        with contextlib.suppress(FileExistsError):
            os.symlink(str(os.getpid()), victim)
            time.sleep(600)
        (tmp_path / f"done-{number}").touch()

    pipeline = new_pipeline(flink_restarting)
    for i in range(4):
        pipeline | f"Start {i}" >> beam.Impulse() | f"Wait {i}" >> beam.Map(first_caller_waits, i)
    result = pipeline.run()
    kill_flink_worker(victim_of(victim))
    result.wait_until_finish()

    assert len(list(tmp_path.glob("done-*"))) == 4


def test_only_flink_workers_can_be_killed(kill_flink_worker):
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as bystander:
        with pytest.raises(ValueError, match="not a Python worker"):
            kill_flink_worker(bystander.pid)
        assert bystander.poll() is None
