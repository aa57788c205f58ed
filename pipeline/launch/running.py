"""Runs a job on files as a Beam pipeline, and collects its picks and its report.

The commands `select` and `score` call `run_job`, and so does `subsieve.select` when given paths.
"""

import contextlib
import dataclasses
import functools
import os
import sys
from collections.abc import Callable, Iterator, Sequence

import apache_beam as beam
from apache_beam.io.filesystems import FileSystems

from subsieve.base.wording import count
from subsieve.beam.plumbing.processes import worker_processes
from subsieve.beam.sources.file_shards import cached
from subsieve.beam.stages.small_groups import may_use_processes
from subsieve.command.launch.assigning import finish_assignments
from subsieve.command.launch.engine import Engine
from subsieve.command.launch.fetching import FetchDestination
from subsieve.command.launch.handover import Handover, handover
from subsieve.command.launch.outcome import RunOutcome, collect
from subsieve.command.launch.wiring import wire
from subsieve.command.options.file_job import FileJob
from subsieve.command.output import bad_rows
from subsieve.command.output.publishing import Outputs
from subsieve.errors import InputError
from subsieve.present.progress import progress_bar
from subsieve.present.summary import name_features

# An input of up to this many rows is not worth starting further workers for. The value is a guess.
_FEW_ROWS = 8192


def run_job(
    file_job: FileJob,
    beam_flags: Sequence[str],
    destination: FetchDestination,
    outputs: Outputs,
    beside: str | None,
) -> RunOutcome:
    """Run a job's Beam pipeline, and return the picks with their report.

    Args:
        file_job: The job and its files.
        beam_flags: Beam's own flags, which choose the runner.
        destination: Where and in which form the workers deliver the picked rows.
        outputs: Receives the files of --assignments and --bad-rows, to be published by the caller.
        beside: The path of an output. Without --temp_location, remote workers hand over their
            results in a temporary folder beside that path.
    """
    request = file_job.request
    folders = [t.folder for t in (destination, destination.assignments) if t and t.folder]

    def steps(pipeline: beam.Pipeline, job_on_workers: FileJob, out: Handover) -> None:
        wire(pipeline, job_on_workers, out, destination)

    with finished_pipeline(file_job, beam_flags, steps, folders, outputs, beside) as (
        file_job,
        out,
    ):
        outcome = collect(file_job, out, destination, outputs)
        if destination.assignments and request.assignments:
            rows = outcome.report["rows"]
            finish_assignments(
                file_job, destination.assignments, out, rows, outputs, request.assignments
            )
    if rejected := outcome.report["rows_rejected"]:
        request.say(f"Set aside {count(rejected, 'bad row')} for {request.bad_rows}.")
    return outcome


@contextlib.contextmanager
def finished_pipeline(
    file_job: FileJob,
    beam_flags: Sequence[str],
    add_steps: Callable[[beam.Pipeline, FileJob, Handover], None],
    folders: Sequence[str],
    outputs: Outputs,
    beside: str | None,
) -> Iterator[tuple[FileJob, Handover]]:
    """Run a pipeline, and give the `with` block the job as it ran and the workers' results.

    `add_steps` builds the pipeline. `folders` lists the temporary output folders that the workers
    write to, parents first. The other arguments are those of `run_job`. The file of --bad-rows is
    written after the block.
    """
    request, job = file_job.request, file_job.job
    rough_rows = functools.cache(file_job.source.rough_rows)
    engine = Engine(beam_flags, _useful_workers(file_job))
    if not file_job.source.rereadable and not engine.in_process:
        raise InputError("a pipe can be read only by this process: leave out Beam's runner flags")
    for flag, path in engine.locations.items():
        outputs.refuse_inside(flag, path, or_itself=not engine.local)
    if request.bad_rows:
        bad_rows.check_name(request.bad_rows)
    _announce(file_job)

    parent = _handover_parent(engine, beside)
    with handover(parent, not engine.local) as out, contextlib.ExitStack() as stack:
        for folder in folders:
            if not engine.local and not FileSystems.get_scheme(folder):
                stack.enter_context(_open_like_its_parent(folder))
        if engine.local and not FileSystems.get_scheme(out.folder):
            job = dataclasses.replace(job, scratch=out.folder)
            file_job = dataclasses.replace(file_job, job=job)
        if engine.in_process and job.scratch and may_use_processes(job):
            start_early = (rough_rows() or 0) > _FEW_ROWS
            stack.enter_context(worker_processes(job.scratch, start_early))
        if engine.in_process and not (
            job.search.one_pass or job.edge_list_objective or job.search.grouped
        ):
            shards = cached(file_job.shards, file_job.source.rows, job.scratch)
            file_job = dataclasses.replace(file_job, shards=stack.enter_context(shards))
        stack.enter_context(progress_bar(rough_rows, not request.quiet))
        engine.run(lambda pipeline: add_steps(pipeline, file_job, out))
        stack.close()
        yield file_job, out
        if request.bad_rows:
            bad_rows.write_bad_rows(
                outputs.stage(request.bad_rows), request.bad_rows, out.get("bad")
            )


def _useful_workers(file_job: FileJob) -> int:
    """Return the most workers that a job could keep busy, however many cores there are."""
    job, rows = file_job.job, file_job.source.rows
    if job.has_user_code or (job.search.one_pass and not job.edge_list_objective):
        return 1
    # Many edges, or many rows that are slow to decode, are spread over more workers than shards.
    few = rows is not None and rows <= _FEW_ROWS
    spread = (job.edge_list_objective or file_job.costly) and not few
    return sys.maxsize if spread else len(file_job.shards)


def _announce(file_job: FileJob) -> None:
    """Before the run, print what was detected or assumed about the input files.

    This also prints which columns are the features, if that is already certain. Otherwise the
    summary that is printed after the run names them.
    """
    job, shards, say = file_job.job, file_job.shards, file_job.request.say
    for note in file_job.notes:
        say(f"Note: {note}.")
    if shards and not (job.edge_list_objective or job.reading.automatic or shards[0].takes_cells):
        say(f"Using {name_features(shards[0].extractor.features())} as features.")


def _handover_parent(engine: Engine, beside: str | None) -> str | None:
    """Return the folder in which to create the temporary folder for the workers' results.

    The first choice is --temp_location. Without that flag, remote workers use the folder that holds
    `beside`, the path of an output file. In all other cases the result is None, which stands for
    this machine's usual temporary folder.
    """
    parent = engine.temp_location
    if not parent and not engine.local and beside and not beside.startswith("/dev/"):
        parent = FileSystems.split(beside.rstrip("/"))[0] or os.curdir
    if "Dataflow" in type(engine.runner).__name__ and not FileSystems.get_scheme(parent or ""):
        raise InputError(
            "Dataflow's workers cannot reach a local folder: give --temp_location gs://..."
        )
    return parent


@contextlib.contextmanager
def _open_like_its_parent(folder: str) -> Iterator[None]:
    """Add the parent folder's permission bits to those of `folder`, during a `with` block.

    This lets Beam workers that run as another user write to `folder` if they can write to its
    parent.
    """
    mode, parent_mode = (os.stat(path).st_mode for path in (folder, os.path.dirname(folder)))
    with contextlib.suppress(OSError):
        os.chmod(folder, mode | parent_mode)
    yield
    with contextlib.suppress(OSError):
        os.chmod(folder, mode)
