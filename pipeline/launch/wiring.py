"""The Beam graph of a command: from files to the handover folder."""

from collections.abc import Mapping, Sequence
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.io.filesystems import FileSystems

from subsieve.beam.plumbing import metrics
from subsieve.beam.plumbing.results import Picked, Reported
from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.selection import select_from
from subsieve.beam.sources.file_shards import FileShard, ReadShards, file_and_row, position
from subsieve.beam.stages.in_order import SieveFiles
from subsieve.beam.stages.nodes import GroupEdges
from subsieve.beam.stages.score import Score
from subsieve.beam.stages.summarize import Summarize
from subsieve.command.launch.handover import Handover, safe_name
from subsieve.command.options.request import Request
from subsieve.errors import BadRow

_BUCKET_BYTES = 4 << 20  # of an edge list's files, which grows several times over in a bucket
_PIPE_BUCKETS = 64


def wire_selection(
    pipeline: beam.Pipeline, request: Request, out: Handover, parsed: Mapping[str, str]
) -> None:
    """The picks' columns come as they are stored, but for those that `parsed` names."""
    job = request.job
    if job.one_pass and not job.network:
        flow = pipeline | SieveFiles(job, request.shards)
    else:
        shards = _shards(pipeline, request)
        flow = select_from(shards, job, request.source.rows, uniform=True)
        if not job.network:
            places = flow["results"] | "Places" >> beam.FlatMap(_places)
            shards | "Fetch" >> beam.Map(_fetch, beam.pvalue.AsList(places), parsed, out)
    _hand_over(flow, out)


def wire_score(pipeline: beam.Pipeline, request: Request, out: Handover) -> None:
    flow = {"shards": _shards(pipeline, request)}
    flow |= flow | Summarize(request.job, request.source.rows, uniform=True)
    flow |= flow | Score(request.job)
    _hand_over(flow, out)


def _shards(pipeline: beam.Pipeline, request: Request) -> beam.PCollection:
    shards = pipeline | ReadShards(request.shards)
    if not request.job.network:
        return shards
    buckets = _PIPE_BUCKETS
    if request.source.rereadable:
        paths = {shard.piece.handle.location for shard in request.shards}
        buckets = (
            1 + sum(FileSystems.get_filesystem(path).size(path) for path in paths) // _BUCKET_BYTES
        )
    return shards | GroupEdges(request.job, buckets)


def _hand_over(flow: Flow, out: Handover) -> None:
    flow["results"] | "HandOverResults" >> beam.Map(_put_result, out)
    flow["rejected"] | "HandOverBadRows" >> beam.Map(_put_bad_rows, out)


def _places(element: Picked | Reported) -> list[Any]:
    return [element.rows.tie] if isinstance(element, Picked) else []


def _fetch(
    shard: FileShard, places: Sequence[Any], parsed: Mapping[str, str], out: Handover
) -> None:
    metrics.progress("Fetching the picks")
    files, rows = file_and_row(np.concatenate([np.zeros(0, np.uint64), *places]))
    found, table = shard.fetch(rows[files == shard.piece.file], parsed)
    if len(found):
        positions = position(shard.piece.file, found)
        out.put("rows", f"{positions[0]:020}", (positions, table.combine_chunks()))


def _put_result(element: Picked | Reported, out: Handover) -> None:
    if isinstance(element, Picked):
        out.put("picked", f"{safe_name(element.group)}-{element.rank:09}", element)
    else:
        out.put("reported", safe_name(element.group), element)


def _put_bad_rows(rows: Sequence[tuple[str, BadRow]], out: Handover) -> None:
    first = rows[0][1]
    out.put("bad", f"{safe_name(first.file or '')}-{first.row or 0:015}", [row for _, row in rows])
