"""The largest element and state cell at k = 10,000 with 768 dimensions, and the time of each stage.

It watches Beam's in-process engine from inside: every element that leaves a stage, and every
write to state. Objects cross the stages whole, as on a cluster.
"""

import argparse
import logging
import math
import time
from collections import Counter
from typing import Any
from unittest import mock

from benchmarks.datasets import Datasets
from benchmarks.processes import Subsieve, show
from subsieve.base import progress


def run(args: argparse.Namespace, data: Datasets) -> None:
    logging.disable(logging.WARNING)
    from apache_beam.runners.portability.fn_api_runner.worker_handlers import StateServicer
    from apache_beam.runners.worker.bundle_processor import DataOutputOperation

    from subsieve.beam.plumbing import slices
    from subsieve.command.cli import main

    seen: Counter[str] = Counter()
    cells: Counter[bytes] = Counter()
    started: dict[str, float] = {}
    write, append = DataOutputOperation.process, StateServicer.append_raw

    def watch_element(self: Any, value: Any) -> None:
        size = len(self.windowed_coder_impl.encode(value))
        seen["element"], seen["total"] = max(seen["element"], size), seen["total"] + size
        write(self, value)

    def watch_state(self: Any, key: Any, payload: bytes) -> Any:
        if key.HasField("bag_user_state") and key.bag_user_state.user_state_id.startswith("cell"):
            cells[key.SerializeToString()] += len(payload)
        return append(self, key, payload)

    progress.listeners.append(
        lambda activity, *_: started.setdefault(activity, time.perf_counter())
    )
    jobs = (
        ("400,000 × 768, k = 10,000", data.mixture(400_000, 768), "--k 10000"),
        ("10,000,000 × 128, k = 100", data.mixture(10**7), "--k 100"),
    )
    for name, source, flags in jobs:
        for record in (seen, cells, started):
            record.clear()
        ours = Subsieve(source, f"{flags} --quiet", args.work / "ours")
        with (
            mock.patch.object(DataOutputOperation, "process", watch_element),
            mock.patch.object(slices, "_WORTH_STORING", math.inf),
            mock.patch.object(StateServicer, "append_raw", watch_state),
        ):
            assert main(ours.arguments) == 0
        ends = [*list(started.values())[1:], time.perf_counter()]
        rows = [
            ["largest element, MB", f"{seen['element'] / 1e6:.1f}"],
            ["largest state cell, MB", f"{max(cells.values(), default=0) / 1e6:.1f}"],
            ["all state, MB", f"{cells.total() / 1e6:.0f}"],
            ["all elements between stages, MB", f"{seen['total'] / 1e6:.0f}"],
            *([key, f"{ours.report[key]:,}"] for key in ("rows_sampled", "rows_shuffled")),
            *(
                [f"{activity}, seconds", f"{end - start:.1f}"]
                for (activity, start), end in zip(started.items(), ends, strict=True)
            ),
        ]
        show(f"graph-cut, {name}", ["what", "measured"], rows)
