"""The command `subsieve check`, which tests a user's objective on the first rows of the input.

It looks for sets of rows on which the objective is negative, is not submodular, or is not monotone
although it claims to be. It runs in this process, without a pipeline.
"""

import argparse
import dataclasses
import sys
from collections.abc import Iterator, Sequence

from subsieve.base.arrays import Array
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.beam.sources.file_shards import file_and_row
from subsieve.columns import graph
from subsieve.command.options.file_job import FileJob, plan_file_job
from subsieve.command.options.from_flags import request_from_flags
from subsieve.errors import InputError
from subsieve.objectives.check import Counterexample, find_counterexamples
from subsieve.routes.batch import BatchRun


def run(args: argparse.Namespace, beam_flags: Sequence[str]) -> int:
    """Test whether the user's objective is submodular, non-negative and, if claimed, monotone.

    Print any sets of rows that break one of those properties. Return the exit status, which is 1 if
    such sets were found and otherwise 0.
    """
    if min(args.trials, args.rows) < 1:
        raise InputError("--trials and --rows must be at least 1")
    file_job = plan_file_job(dataclasses.replace(request_from_flags(args), reads_first_rows=True))
    for note in file_job.notes:
        print(f"Note: {note}.", file=sys.stderr)
    blocks = list(_first_rows(file_job, args.rows))
    if not blocks:
        raise InputError("the input has no rows to try the objective on")
    # Each unit of effort lets the objective sum exactly over 4,096 more rows.
    job = file_job.job.with_search(count=1, effort=max(min(args.rows, 1 << 40) / 4096, 1))
    if job.edge_list_objective:
        blocks = list(graph.nodes_of(blocks, job.edge_list_objective.directed, job.search.seed))
    batch = BatchRun(job, blocks)
    problem = batch.summarize()
    rows = Rows.concat(batch.blocks)
    found = find_counterexamples(problem.plain, rows, args.k, args.trials, job.search.seed)
    for example in found:
        print("\n".join(_explain(example, file_job, rows)))
    if not found:
        claims = "non-negative, monotone" if problem.plain.monotone else "non-negative"
        print(
            f"No counterexample in {args.trials:,} trials on {len(rows):,} rows: "
            f"{job.objective.describe()} looks {claims} and submodular. "
            "That is evidence, not proof."
        )
    return 1 if found else 0


def _first_rows(file_job: FileJob, wanted: int) -> Iterator[Rows]:
    """Yield the first `wanted` rows of the input in blocks, or raise InputError for a bad row."""
    for shard in file_job.shards:
        for part in shard.extracted():
            for _, row in part.bad:
                raise InputError(str(row))
            for _, rows in part.blocks:
                yield rows.take(slice(0, min(wanted, len(rows))))
                wanted -= len(rows)
            if wanted <= 0:
                return


def _explain(example: Counterexample, file_job: FileJob, rows: Rows) -> Iterator[str]:
    """Yield lines that tell the user how the objective failed a test, such as for submodularity.

    `example` holds the sets of rows on which it failed, as indices into `rows`.
    """
    # The sets are shown as row numbers, or for a graph as nodes.

    def name(members: Array) -> str:
        if file_job.job.edge_list_objective:
            return f"nodes {rows.take(members)[PAYLOAD]['node'].to_pylist()}"
        files, numbers = file_and_row(rows.position[members])
        if len(file_job.source.paths) == 1:
            return f"rows {numbers.tolist()}"
        places = (f"{file_job.source.paths[f]}:{n}" for f, n in zip(files, numbers, strict=True))
        return f"rows [{', '.join(places)}]"

    sets, values = example.sets, example.values
    if example.broken == "submodular":
        yield f"Not submodular: {name(sets[1][-1:])} gains more when added to the larger set."
        for i in (0, 2):
            before, after = values[i : i + 2]
            change = f"{before:.9g} -> {after:.9g}, gain {after - before:.9g}"
            yield f"  added to {name(sets[i])}: {change}"
    elif example.broken == "monotone":
        yield f"Not monotone, though declared so: {name(sets[1][-1:])} lowers the value."
        yield f"  added to {name(sets[0])}: {values[0]:.9g} -> {values[1]:.9g}"
    else:
        yield f"Not non-negative: {name(sets[0])} have the negative value {values[0]:.9g}."
