"""Timing whole processes, and the tables that the results go in."""

import json
import os
import signal
import statistics
import subprocess
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq

from benchmarks.contenders import Array

# A small process starts each command and reports on it. One that is forked from this process
# would inherit its peak memory. Where /proc lists them, the command's children are added to it.
_WAITER = """
import glob, os, resource, subprocess, sys, threading, time
resource.setrlimit(resource.RLIMIT_DATA, (int(sys.argv[1]),) * 2)
process, peaks = subprocess.Popen(sys.argv[2:], stdout=subprocess.DEVNULL), {}
def watch():
    while not time.sleep(0.5):
        for path in glob.glob("/proc/[0-9]*/status"):
            try:
                status = dict(line.split(":", 1) for line in open(path))
                if int(status["PPid"]) == process.pid:
                    peaks[path] = int(status["VmHWM"].split()[0])
            except (OSError, KeyError):
                pass
threading.Thread(target=watch, daemon=True).start()
failed = process.wait() != 0
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss + sum([*peaks.values()]))
sys.exit(failed)
"""
_MEMORY_BYTES = int(0.85 * os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float
    failure: str | None = None


def measure(
    commands: Mapping[Any, Sequence[Any]], repeat: int, long: float = 60
) -> dict[Any, Cost]:
    """Median time and peak memory. The commands take turns, so that drift hits all alike.

    One that fails, or takes over `long` seconds, runs only once.
    """
    runs: dict[Any, list[Cost]] = {name: [] for name in commands}
    for _ in range(repeat):
        for name, command in commands.items():
            if not any(run.failure or run.seconds > long for run in runs[name]):
                runs[name].append(_once(command))
    return {
        name: Cost(
            statistics.median(run.seconds for run in own),
            max(run.gigabytes for run in own),
            own[-1].failure,
        )
        for name, own in runs.items()
    }


def interleaved(long: Sequence[Any], short: Sequence[Any], spell: float) -> tuple[Cost, Cost]:
    """One long run, which is paused for a short one after each `spell` of so many seconds.

    A machine's speed may drift over minutes, and so both meet the same. The short runs' time is
    their mean, as the long one's is a sum.
    """
    shorts, seconds = [_once(short)], 0.0
    with _started(long, start_new_session=True) as process:
        try:
            while True:
                start = time.perf_counter()
                try:
                    output = process.communicate(timeout=spell)
                    break
                except subprocess.TimeoutExpired:
                    os.killpg(process.pid, signal.SIGSTOP)
                finally:
                    seconds += time.perf_counter() - start
                shorts.append(_once(short))
                os.killpg(process.pid, signal.SIGCONT)
        finally:
            if process.poll() is None:
                for each in (signal.SIGTERM, signal.SIGCONT):
                    os.killpg(process.pid, each)
    shorts.append(_once(short))
    failure = next((run.failure for run in shorts if run.failure), None)
    mean = statistics.fmean(run.seconds for run in shorts)
    peak = statistics.median(run.gigabytes for run in shorts)
    return _cost(seconds, process.returncode, *output), Cost(mean, peak, failure)


def _once(command: Sequence[Any]) -> Cost:
    start = time.perf_counter()
    with _started(command) as process:
        output = process.communicate()
    return _cost(time.perf_counter() - start, process.returncode, *output)


def _started(command: Sequence[Any], **options: Any) -> subprocess.Popen[str]:
    words = [sys.executable, "-S", "-c", _WAITER, str(_MEMORY_BYTES), *map(str, command)]
    pipe = subprocess.PIPE
    return subprocess.Popen(words, stdout=pipe, stderr=pipe, text=True, **options)


def _cost(seconds: float, status: int, peak: str, errors: str) -> Cost:
    failure = (errors.strip().splitlines() or ["killed"])[-1][:60] if status else None
    return Cost(seconds, int(peak) * _RSS_UNIT / 1e9, failure)


@dataclass(frozen=True)
class Subsieve:
    """One command line of ours, and what it wrote."""

    source: Path
    flags: str
    stem: Path
    as_folder: bool = False

    @property
    def output(self) -> str:
        return f"{self.stem}{'/' if self.as_folder else '.parquet'}"

    @property
    def command(self) -> list[Any]:
        outputs = [f"--output={self.output}", f"--report={self.stem}.json"]
        return [
            sys.executable,
            "-m",
            "pipeline",
            "select",
            self.source,
            *self.flags.split(),
            *outputs,
        ]

    @property
    def picks(self) -> Array:
        return np.asarray(pq.read_table(self.output)["_row"])

    @property
    def report(self) -> Any:
        return json.loads(Path(f"{self.stem}.json").read_text())


def within(checkout: Path, command: Sequence[Any]) -> list[Any]:
    """One of our commands, as another checkout runs it."""
    return ["env", "-C", checkout, *command]


def flags_for(objective: str, k: int) -> str:
    return f"--k {k} --objective {objective}" + " --similarity dot" * (objective != "feature-based")


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, a row as soon as it is known."""
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header)):
        print("|", " | ".join(row), "|", flush=True)
    for cells in rows:
        print("|", " | ".join(map(str, cells)), "|", flush=True)
