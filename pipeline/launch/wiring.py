"""Builds the Beam pipeline of a job on files: read the input, pick rows, and save the results."""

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
from subsieve.command.options.file_job import FileJob
from subsieve.errors import BadRow

# The values of these three constants are guesses.
# An edge list is grouped by node in buckets, one for this many bytes of its files. The size is
# small because the edges take several times as much memory in a bucket.
_BUCKET_BYTES = 4 << 20
_PIPE_BUCKETS = 64  # the number of buckets for a pipe, whose size is unknown
_REPORTS_PER_FILE = 256  # groups' reports are handed over in batches, to keep the files few


def wire(
    pipeline: beam.Pipeline, file_job: FileJob, out: Handover, destination: FetchDestination
) -> None:
    """Add all the steps of a job on files to `pipeline`.

    The steps leave their results in `out`, a temporary folder that the caller reads after the run.
    `destination` says where and in which form the picked rows are written.
    """
    job = file_job.job
    check_handover(pipeline, out)
    fetching = not (job.search.one_pass or job.edge_list_objective or job.search.scoring)
    if job.search.one_pass and not job.edge_list_objective:
        flows = [pipeline | SieveFiles(job, file_job.shards)]
    else:
        files = pipeline | ReadShards(file_job.shards)
        flows = select_from(prepared(files, file_job), job, file_job.source.rows, uniform=True)
        if fetching:
            results = [flow["results"] for flow in flows]
            if destination.assignments:
                # Assignments come from a scan of `files`, and the in-process engine holds their
                # Flatten back until every reader of `files` has run. So the fetching steps
                # read the shards from a PCollection of their own.
                files = pipeline | "ReadAgain" >> ReadShards(file_job.shards)
            (files, *results) | FetchPicks(file_job.shards, destination, out, job.scratch)
            if destination.assignments:
                (files, *results) | WriteAssignments(file_job, destination.assignments, out)
    for i, flow in enumerate(flows):
        flow["results"] | f"HandOverResults{i}" >> beam.ParDo(_HandOverResults(out, not fetching))
        if "rejected" in flow:
            hand_over_bad_rows(flow["rejected"], out, f"HandOverBadRows{i}")


def check_handover(pipeline: beam.Pipeline, out: Handover) -> None:
    """Add a step that fails at once if the workers cannot write to the temporary folder `out`."""
    (
        pipeline
        | "Start" >> beam.Impulse()
        | "CheckFolder" >> beam.Map(lambda _: out.put("reached", "", True))
    )


def hand_over_bad_rows(rejected: beam.PCollection, out: Handover, label: str) -> None:
    """Add a step that saves the unusable rows in the temporary folder `out`."""
    rejected | label >> beam.Map(_put_bad_rows, out)


def prepared(shards: beam.PCollection, file_job: FileJob) -> beam.PCollection:
    """Apply any preprocessing that the pieces of the input (`shards`) need before the search.

    An edge list is grouped into one row for each node. Rows that are slow to decode or embed are
    decoded here, so that later passes need not repeat the work. Any other input is returned as it
    is.
    """
    if not file_job.job.edge_list_objective:
        return shards | Decode(file_job.job) if file_job.costly else shards
    buckets = _PIPE_BUCKETS
    if file_job.source.rereadable:
        files = (shard.piece.handle for shard in file_job.shards)
        buckets = 1 + sum({f.location: f.stamp.size for f in files}.values()) // _BUCKET_BYTES
    return shards | GroupEdges(file_job.job, buckets)


class _HandOverResults(beam.DoFn):
    """A DoFn that saves a run's reports in the temporary folder `out`, to be read after the run.

    With `with_picks`, it saves the picked rows there too.
    """

    # There is one report for each group. `with_picks` is for runs, such as --one-pass, that have no
    # later step to read the picked rows from the input files.

    def __init__(self, out: Handover, with_picks: bool) -> None:
        super().__init__()
        self.out, self.with_picks = out, with_picks

    def start_bundle(self) -> None:
        self.waiting: list[ReportedResult] = []

    def process(self, element: PickedRows | ReportedResult | AssignedRows) -> None:
        if isinstance(element, ReportedResult):
            self.waiting.append(element)
            if len(self.waiting) == _REPORTS_PER_FILE:
                self.finish_bundle()
        elif isinstance(element, PickedRows) and self.with_picks:
            self.out.put("picked", f"{safe_name(element.group)}-{element.ranks[0]:09}", element)

    def finish_bundle(self) -> None:
        if self.waiting:
            name = safe_name("\n".join(result.group for result in self.waiting))
            self.out.put("reported", name, self.waiting)
        self.waiting = []


def _put_bad_rows(rows: Sequence[tuple[str, BadRow]], out: Handover) -> None:
    """Save a batch of unusable input rows in the temporary folder `out`, to be read after the run.

    `rows` holds pairs of (value of --group-by, unusable row). Only the rows are saved.
    """
    # The file is named after the batch's first row, so a retry writes the same file.
    first = rows[0][1]
    out.put("bad", f"{safe_name(first.file or '')}-{first.row or 0:015}", [row for _, row in rows])
