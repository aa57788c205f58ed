"""Timing whole processes, and the tables that the results go in."""

import json
import os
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


def _once(command: Sequence[Any]) -> Cost:
    words = [sys.executable, "-S", "-c", _WAITER, str(_MEMORY_BYTES), *map(str, command)]
    start = time.perf_counter()
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    seconds = time.perf_counter() - start
    failure = (done.stderr.strip().splitlines() or ["killed"])[-1][:60] if done.returncode else None
    return Cost(seconds, int(done.stdout) * _RSS_UNIT / 1e9, failure)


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
