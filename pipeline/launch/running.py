"""Running a request's pipeline, as `select` and `score` both do."""

import argparse
import contextlib
import dataclasses
import functools
import os
import sys
from collections.abc import Iterator, Sequence

from apache_beam.io.filesystems import FileSystems

from subsieve.base.wording import count
from subsieve.beam.plumbing.processes import worker_processes
from subsieve.beam.sources.file_shards import cached
from subsieve.beam.stages.small_groups import may_use_processes
from subsieve.command.launch.assigning import finish_assignments
from subsieve.command.launch.engine import Engine
from subsieve.command.launch.fetching import FetchDestination
from subsieve.command.launch.handover import handover
from subsieve.command.launch.outcome import RunOutcome, collect
from subsieve.command.launch.wiring import wire
from subsieve.command.options.request import FileJob
from subsieve.command.output import bad_rows
from subsieve.command.output.publishing import Outputs
from subsieve.errors import InputError
from subsieve.present.progress import progress_bar
from subsieve.present.summary import name_features

_FEW_ROWS = 8192


def say(args: argparse.Namespace, line: str) -> None:
    if not args.quiet:
        print(line, file=sys.stderr, flush=True)


def run_job(
    request: FileJob,
    args: argparse.Namespace,
    beam_flags: Sequence[str],
    destination: FetchDestination,
    outputs: Outputs,
    beside: str | None,
) -> RunOutcome:
    """Run it, and stage the bad rows. Remote workers hand over in --temp_location, or `beside`."""
    job, rough_rows = request.job, functools.cache(request.source.rough_rows)
    # Edges and decoded text can be spread over more workers than there are files, if they are many.
    few = request.source.rows is not None and request.source.rows <= _FEW_ROWS
    spread = (job.edge_list_objective or request.costly) and not few
    parallel = sys.maxsize if spread else len(request.shards)
    serial = job.has_user_code or (job.search.one_pass and not job.edge_list_objective)
    engine = Engine(beam_flags, 1 if serial else parallel)
    if not request.source.rereadable and not engine.in_process:
        raise InputError("a pipe can be read only by this process: leave out Beam's runner flags")
    for flag, path in engine.locations.items():
        outputs.refuse_inside(flag, path, or_itself=not engine.local)
    if args.bad_rows:
        bad_rows.check_name(args.bad_rows)
    for note in request.notes:
        say(args, f"Note: {note}.")
    if (
        request.shards
        and not job.edge_list_objective
        and not (job.reading.automatic or request.shards[0].takes_cells)
    ):
        say(args, f"Using {name_features(request.shards[0].extractor.features())} as features.")

    parent = engine.temp_location
    if not parent and not engine.local and beside and not beside.startswith("/dev/"):
        parent = FileSystems.split(beside.rstrip("/"))[0] or os.curdir
    if "Dataflow" in type(engine.runner).__name__ and not FileSystems.get_scheme(parent or ""):
        raise InputError(
            "Dataflow's workers cannot reach a local folder: give --temp_location gs://..."
        )
    with handover(parent, not engine.local) as out, contextlib.ExitStack() as stack:
        for each in filter(None, [destination, destination.assignments]):
            if not engine.local and each.folder and not FileSystems.get_scheme(each.folder):
                stack.enter_context(_open_like_its_parent(each.folder))
        if engine.local and not FileSystems.get_scheme(out.folder):
            request = dataclasses.replace(request, job=dataclasses.replace(job, scratch=out.folder))
        if engine.in_process and request.job.scratch and may_use_processes(job):
            soon = (rough_rows() or 0) > _FEW_ROWS
            stack.enter_context(worker_processes(request.job.scratch, soon))
        if engine.in_process and not (
            job.search.one_pass or job.edge_list_objective or job.search.grouped
        ):
            shards = cached(request.shards, request.source.rows, request.job.scratch)
            request = dataclasses.replace(request, shards=stack.enter_context(shards))
        stack.enter_context(progress_bar(rough_rows, not args.quiet))
        engine.run(lambda pipeline: wire(pipeline, request, out, destination))
        stack.close()
        outcome = collect(request, out, destination)
        if own := destination.assignments:
            finish_assignments(request, own, out, outcome.report["rows"], outputs, args.assignments)
        if args.bad_rows:
            bad_rows.write_bad_rows(outputs.stage(args.bad_rows), args.bad_rows, out.get("bad"))
    if rejected := outcome.report["rows_rejected"]:
        say(args, f"Set aside {count(rejected, 'bad row')} for {args.bad_rows}.")
    return outcome


@contextlib.contextmanager
def _open_like_its_parent(folder: str) -> Iterator[None]:
    """Whoever may write beside the output may write its parts, while the job runs."""
    own, parent = (os.stat(each).st_mode for each in (folder, os.path.dirname(folder)))
    with contextlib.suppress(OSError):
        os.chmod(folder, own | parent)
    yield
    with contextlib.suppress(OSError):
        os.chmod(folder, own)
