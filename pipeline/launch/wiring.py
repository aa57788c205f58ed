"""The Beam graph of a command: from files to the handover folder."""

from collections.abc import Sequence

import apache_beam as beam

from subsieve.beam.plumbing.results import AssignedRows, PickedRows, ReportedResult
from subsieve.beam.selection import select_from
from subsieve.beam.sources.decoded import Decode
from subsieve.beam.sources.file_shards import ReadShards
from subsieve.beam.stages.in_order import SieveFiles
from subsieve.beam.stages.nodes import GroupEdges
from subsieve.command.launch.assigning import WriteAssignments
from subsieve.command.launch.fetching import FetchDestination, FetchPicks
from subsieve.command.launch.handover import Handover, safe_name
from subsieve.command.options.request import FileJob
from subsieve.errors import BadRow

_BUCKET_BYTES = 4 << 20  # of an edge list's files, which grows several times over in a bucket
_PIPE_BUCKETS = 64
_REPORTS_A_FILE = 256


def wire(
    pipeline: beam.Pipeline, request: FileJob, out: Handover, destination: FetchDestination
) -> None:
    job = request.job
    (
        pipeline
        | "Start" >> beam.Impulse()
        | "CheckFolder" >> beam.Map(lambda _: out.put("reached", "", True))
    )
    fetching = not (job.search.one_pass or job.edge_list_objective or job.search.scoring)
    if job.search.one_pass and not job.edge_list_objective:
        flows = [pipeline | SieveFiles(job, request.shards)]
    else:
        files = pipeline | ReadShards(request.shards)
        flows = select_from(_prepared(files, request), job, request.source.rows, uniform=True)
        if fetching:
            results = [flow["results"] for flow in flows]
            if destination.assignments:
                # Assignments come from a scan of `files`, and the in-process engine holds their
                # Flatten back until every reader of `files` has run. So these steps get their own.
                files = pipeline | "ReadAgain" >> ReadShards(request.shards)
            (files, *results) | FetchPicks(request.shards, destination, out, job.scratch)
            if destination.assignments:
                (files, *results) | WriteAssignments(request, destination.assignments, out)
    for i, flow in enumerate(flows):
        flow["results"] | f"HandOverResults{i}" >> beam.ParDo(_HandOver(out, not fetching))
        if "rejected" in flow:
            flow["rejected"] | f"HandOverBadRows{i}" >> beam.Map(_put_bad_rows, out)


def _prepared(shards: beam.PCollection, request: FileJob) -> beam.PCollection:
    if not request.job.edge_list_objective:
        return shards | Decode(request.job) if request.costly else shards
    buckets = _PIPE_BUCKETS
    if request.source.rereadable:
        files = (shard.piece.handle for shard in request.shards)
        buckets = 1 + sum({f.location: f.stamp.size for f in files}.values()) // _BUCKET_BYTES
    return shards | GroupEdges(request.job, buckets)


class _HandOver(beam.DoFn):
    """Hands over reports in batches, and picks if they carry their rows."""

    def __init__(self, out: Handover, with_picks: bool) -> None:
        super().__init__()
        self.out, self.with_picks = out, with_picks

    def start_bundle(self) -> None:
        self.waiting: list[ReportedResult] = []

    def process(self, element: PickedRows | ReportedResult | AssignedRows) -> None:
        if isinstance(element, ReportedResult):
            self.waiting.append(element)
            if len(self.waiting) == _REPORTS_A_FILE:
                self.finish_bundle()
        elif isinstance(element, PickedRows) and self.with_picks:
            self.out.put("picked", f"{safe_name(element.group)}-{element.ranks[0]:09}", element)

    def finish_bundle(self) -> None:
        if self.waiting:
            name = safe_name("\n".join(each.group for each in self.waiting))
            self.out.put("reported", name, self.waiting)
        self.waiting = []


def _put_bad_rows(rows: Sequence[tuple[str, BadRow]], out: Handover) -> None:
    first = rows[0][1]
    out.put("bad", f"{safe_name(first.file or '')}-{first.row or 0:015}", [row for _, row in rows])
