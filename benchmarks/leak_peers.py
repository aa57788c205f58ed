"""The peers of the suite `leaks`. This is a script, so that each can run in its own Python:

python leak_peers.py decontaminate FOLDER CORPUS ITEMS_FOLDER
python leak_peers.py datatrove FOLDER CORPUS

The peer's files go into FOLDER, which is emptied first. The figures go into its result.json.
"""

import json
import os
import shutil
import sys
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

Result = dict[str, Any]


def decontaminate(folder: Path, corpus: Path, items: Path) -> Result:
    """Run AI2's decon at its defaults, which use every core, and have it write cleaned files.

    decon compresses the cleaned files after it has written its last report. The result gives the
    seconds after that report, so that the search can also be compared by itself.
    """
    import decon

    reports, cleaned = folder / "reports", folder / "cleaned"
    config = decon.Config(
        str(corpus), str(items), str(reports), cleaned_output_dir=str(cleaned), purify=True
    )
    decon.detect(config)
    end, paths = time.time(), list(reports.glob("*.jsonl"))
    matches = (json.loads(line) for path in paths for line in path.read_bytes().splitlines())
    ids = {int(Path(match["training_file"]).stem) + match["training_line"] for match in matches}
    searched = max((path.stat().st_mtime for path in paths), default=end)
    return {"dropped": sorted(ids), "writing_seconds": end - searched}


def datatrove(folder: Path, corpus: Path) -> Result:
    """Run the four stages of DataTrove's MinHash at their defaults, with a worker for each core."""
    from datatrove.executor import LocalPipelineExecutor
    from datatrove.pipeline.dedup import minhash
    from datatrove.pipeline.readers import JsonlReader
    from datatrove.pipeline.writers import JsonlWriter

    signatures, buckets, removed, kept = (
        str(folder / name) for name in ("signatures", "buckets", "removed", "kept")
    )
    cores = os.cpu_count() or 1
    writer = JsonlWriter(kept, compression=None)
    stages = {
        "signatures": (
            [JsonlReader(str(corpus)), minhash.MinhashDedupSignature(signatures)],
            cores,
        ),
        "buckets": (
            [minhash.MinhashDedupBuckets(signatures, buckets)],
            minhash.MinhashConfig().num_buckets,
        ),
        "cluster": ([minhash.MinhashDedupCluster(buckets, removed)], 1),
        "filter": ([JsonlReader(str(corpus)), minhash.MinhashDedupFilter(removed), writer], cores),
    }
    seconds = {}
    for name, (pipeline, tasks) in stages.items():
        wall, cpu = time.perf_counter(), cpu_seconds()
        # The default start method, a fork server, would hide the workers' CPU time.
        LocalPipelineExecutor(
            pipeline,
            tasks=tasks,
            workers=min(tasks, cores),
            logging_dir=str(folder / "logs" / name),
            start_method="fork",
        ).run()
        seconds[name] = [time.perf_counter() - wall, cpu_seconds() - cpu]
    rows = sum(path.read_bytes().count(b"\n") for path in Path(kept).glob("*.jsonl"))
    return {"kept": rows, "stages": seconds}


def cpu_seconds() -> float:
    """The CPU time of this process, and of the processes below it that have ended."""
    times = os.times()
    return times.user + times.system + times.children_user + times.children_system


if __name__ == "__main__":
    peer, (target, *inputs) = sys.argv[1], map(Path, sys.argv[2:])
    shutil.rmtree(target, ignore_errors=True)
    target.mkdir(parents=True)
    result = {"decontaminate": decontaminate, "datatrove": datatrove}[peer](target, *inputs)
    (target / "result.json").write_text(json.dumps(result | {"version": version(peer)}))
