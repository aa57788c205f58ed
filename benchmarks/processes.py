"""Timing whole processes and calls in memory, and the tables that the results go in."""

import argparse
import dataclasses
import functools
import json
import os
import signal
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq

from benchmarks import calls
from benchmarks.contenders import Array

ROOT = Path(__file__).resolve().parents[1]

# A small process starts each command and reports on it. One that is forked from this process
# would inherit its peak memory. Where /proc lists them, the command's children are added to it.
_WAITER = """
import glob, os, resource, signal, subprocess, sys, threading, time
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
status = process.wait()
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss + sum([*peaks.values()]))
sys.exit(signal.strsignal(-status) if status < 0 else status)
"""
_MEMORY_BYTES = int(0.85 * os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True)
class Cost:
    """What a run took. `result` and `note` are those of a `Call`."""

    seconds: float
    gigabytes: float
    failure: str | None = None
    result: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    note: str = ""

    def time(self, digits: int = 1) -> str:
        return f"failed: {self.failure}" if self.failure else f"{self.seconds:.{digits}f}"

    def over(self, other: "Cost") -> str:
        """The ratio of the times."""
        return "" if self.failure or other.failure else f"{self.seconds / other.seconds:.2f}"


def in_turns(
    runs: Mapping[Any, Callable[[], Cost]], repeat: int, long: float = 60
) -> dict[Any, Cost]:
    """Median time and peak memory. The runs go forth and back, so that drift hits all alike.

    One that fails, or takes over `long` seconds, runs only once.
    """
    costs: dict[Any, list[Cost]] = {name: [] for name in runs}
    for turn in range(repeat):
        for name in list(runs)[:: -1 if turn % 2 else 1]:
            if not any(cost.failure or cost.seconds > long for cost in costs[name]):
                costs[name].append(runs[name]())
    return {name: own[-1] if own[-1].failure else _median(own) for name, own in costs.items()}


def _median(costs: Sequence[Cost]) -> Cost:
    return dataclasses.replace(
        sorted(costs, key=lambda cost: cost.seconds)[(len(costs) - 1) // 2],
        seconds=statistics.median(cost.seconds for cost in costs),
        gigabytes=max(cost.gigabytes for cost in costs),
    )


def measure(
    commands: Mapping[Any, Sequence[Any]], repeat: int, long: float = 60
) -> dict[Any, Cost]:
    """Whole processes, in turns."""
    runs = {name: functools.partial(once, command) for name, command in commands.items()}
    return in_turns(runs, repeat, long)


def interleaved(long: Sequence[Any], short: Sequence[Any], spell: float) -> tuple[Cost, Cost]:
    """One long run, which is paused for a short one after each `spell` of so many seconds.

    A machine's speed may drift over minutes, and so both meet the same. The short runs' time is
    their mean, as the long one's is a sum.
    """
    shorts, seconds = [once(short)], 0.0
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
                shorts.append(once(short))
                os.killpg(process.pid, signal.SIGCONT)
        finally:
            if process.poll() is None:
                for each in (signal.SIGTERM, signal.SIGCONT):
                    os.killpg(process.pid, each)
    shorts.append(once(short))
    failure = next((run.failure for run in shorts if run.failure), None)
    mean = statistics.fmean(run.seconds for run in shorts)
    peak = statistics.median(run.gigabytes for run in shorts)
    return _cost(seconds, process.returncode, *output), Cost(mean, peak, failure)


def once(command: Sequence[Any]) -> Cost:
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


def _python_in(checkout: Path) -> list[Any]:
    """This Python, with that checkout's subsieve whatever is installed."""
    return ["env", f"PYTHONPATH={checkout}", sys.executable, "-P"]


@dataclass(frozen=True)
class Call:
    """A way of calls.py. Calling it gives the seconds inside, without imports or reading."""

    python: Sequence[Any]
    way: str
    given: Mapping[str, Any]
    work: Path

    @classmethod
    def of(
        cls, args: argparse.Namespace, way: str, given: Mapping[str, Any], checkout: Path = ROOT
    ) -> "Call":
        python = _python_in(checkout) if way == "subsieve" else [args.peers_python, "-P"]
        return cls(python, way, given, args.work)

    def __call__(self) -> Cost:
        given, target = dict(self.given), self.work / "result.npz"
        for name, value in self.given.items():
            if isinstance(value, np.ndarray):
                given[name] = self.work / f"given-{name}.npy"
                np.save(given[name], value)
        cost = once(
            [*self.python, calls.__file__, self.way, json.dumps(given, default=str), target]
        )
        if cost.failure:
            return cost
        with np.load(target) as saved:
            result = {name: saved[name][()] for name in saved}
        return dataclasses.replace(cost, seconds=float(result["seconds"]), result=result)


def super_k_means(args: argparse.Namespace, source: Path, k: int) -> Callable[[], Cost]:
    """After a crash it takes another seed, and at last the exact assignment. Its note says so."""
    attempts: list[dict[str, Any]] = [{}, {"seed": 1}, {"seed": 2}, {"pruned": False}]

    def run() -> Cost:
        while True:
            cost = Call.of(args, "SuperKMeans", {"x": source, "k": k} | attempts[0])()
            if not cost.failure or len(attempts) == 1:
                note = "".join(f" ({n}={v}, as the default failed)" for n, v in attempts[0].items())
                return dataclasses.replace(cost, note="" if cost.failure else note)
            attempts.pop(0)

    return run


@dataclass(frozen=True)
class Subsieve:
    """One command line of ours, and what it wrote."""

    source: Path
    flags: str
    stem: Path
    as_folder: bool = False
    checkout: Path = ROOT

    @property
    def output(self) -> str:
        return f"{self.stem}{'/' if self.as_folder else '.parquet'}"

    @property
    def arguments(self) -> list[str]:
        outputs = [f"--output={self.output}", f"--report={self.stem}.json"]
        return ["select", str(self.source), *self.flags.split(), *outputs]

    @property
    def command(self) -> list[Any]:
        return subsieve_in(self.checkout, self.arguments)

    @property
    def picks(self) -> Array:
        return np.asarray(pq.read_table(self.output)["_row"])

    @property
    def report(self) -> Any:
        return json.loads(Path(f"{self.stem}.json").read_text())


def subsieve_in(checkout: Path, arguments: Sequence[Any]) -> list[Any]:
    return [*_python_in(checkout), "-m", "subsieve", *arguments]


def flags_for(objective: str, k: int) -> str:
    return f"--k {k} --objective {objective}" + " --similarity dot" * (objective != "feature-based")


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, a row as soon as it is known."""
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header)):
        print("|", " | ".join(row), "|", flush=True)
    for cells in rows:
        print("|", " | ".join(map(str, cells)), "|", flush=True)
