"""Turns a `FileRequest` into a job with its opened files, or refuses the request.

Every check that needs no scan of the input happens here, so that a mistake is reported before a
pipeline starts.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

from subsieve.beam.sources.file_shards import FileShard, file_shards
from subsieve.beam.sources.lacking import lacking_notes, with_lacking_columns_added
from subsieve.columns.items import Items
from subsieve.command.options.file_shares import with_shares_of_files
from subsieve.command.options.request import FileRequest
from subsieve.command.options.side_files import FileTable, read_item_weights, read_shares
from subsieve.command.options.sparse_width import check_sparse_width
from subsieve.errors import InputError
from subsieve.features.side_rows import SIDE_NAMES, attach_side_rows
from subsieve.features.side_table import MainInput
from subsieve.plan.job import Job
from subsieve.plan.options import Options
from subsieve.plan.planning import check_job, plan_job
from subsieve.plan.split_options import plan_split
from subsieve.readers import ReadOptions, Source, open_source
from subsieve.readers.folders.images import PATH
from subsieve.report.assignments import Files, MatchSource
from subsieve.solve.constraints.request import RULES

# With any of these options the user has chosen the features, so a folder's images are not implied.
_FEATURE_OPTIONS = {"image", "text", "vector", "columns", "categories"}


@dataclass(frozen=True)
class FileJob:
    """A checked job together with the files that it runs on.

    Attributes:
        request: What the user asked for.
        job: The validated options, with any extra rows that the run uses, such as a test set.
        source: The description of the input files.
        shards: The pieces of the input that workers read. An empty input has none.
        paths: Every file that the job reads, so that no output overwrites one of them.
        notes: Messages for the user on what was detected or assumed about the files.
        sides: The files of the rows chosen before this run (--initial) and of the test set
            (--against). An input row may be reported as a duplicate of one of their rows.
    """

    request: FileRequest
    job: Job
    source: Source
    shards: list[FileShard]
    paths: list[str]
    notes: tuple[str, ...]
    sides: Mapping[MatchSource, Source]

    @property
    def files(self) -> Files:
        """A dict that maps each of the job's data sets to the paths of its files.

        The main input is always a key. The rows chosen before this run (--initial) and the test set
        (--against) are keys only if the user gave them.
        """
        # These paths let --assignments name the file that holds a row's nearest pick or duplicate.
        sources = {MatchSource.INPUT: self.source, **self.sides}
        return {name: source.paths for name, source in sources.items()}

    @property
    def matches_all_columns(self) -> bool:
        """Whether rows are matched as duplicates or leaks, and the user named no columns for it."""
        named = self.job.given.by_caller & _FEATURE_OPTIONS
        return self.job.search.matching is not None and not named

    @property
    def costly(self) -> bool:
        """Whether the input is so slow to decode or embed that it should be read only once."""
        return any(shard.costly for shard in self.shards)


def plan_file_job(request: FileRequest) -> FileJob:
    """Check the user's options against the input files, and return a plan that is ready to run.

    `request` holds the options and paths as the user gave them. The plan holds the validated
    options, and the input split into pieces for the workers to read. The first mistake raises
    InputError.
    """
    options, option_files = _read_option_files(request)
    job, source = _plan_and_open(request, options)
    shards = file_shards(job, source, request.group_by)
    job = with_shares_of_files(job, shards, source.paths)
    # A sparse column that states its width is checked when the column is chosen.
    if source.rereadable and any(c.kind == "sparse" and not c.width for c in source.all_columns):
        check_sparse_width(shards)

    tables = {
        name: _open_side(request.sides[name], request, source)
        for name in SIDE_NAMES
        if name in request.sides
    }
    for name, table in tables.items():
        if shards and not (name == "against" and job.reading.against_text):
            table.source = with_lacking_columns_added(table.source, source, shards[0].extractor)
    job = attach_side_rows(job, _main_input(source, shards), tables)
    # For a graph the check needs the number of nodes, and an edge has at most two new ones.
    rows = source.rows and source.rows * (2 if job.edge_list_objective else 1)
    check_job(job, rows, tables["reference"].source.rows if "reference" in tables else None)

    sources = [source, *option_files, *(table.source for table in tables.values())]
    paths = [path for opened in sources for path in opened.paths]
    paths += {piece.handle.location for piece in source.pieces() if piece.handle.member}
    notes = [note for opened in (source, *option_files) for note in opened.notes]
    notes += [note for table in tables.values() for note in table.notes]
    notes += _item_notes(shards)
    notes += lacking_notes(source, list(shards[0].wanted())) if shards else ()
    matched = {"initial": MatchSource.INITIAL, "against": MatchSource.AGAINST}
    sides = {matched[name]: table.source for name, table in tables.items() if name in matched}
    return FileJob(request, job, source, shards, paths, tuple(dict.fromkeys(notes)), sides)


def _read_option_files(request: FileRequest) -> tuple[dict[str, Any], list[Source]]:
    """Read the files of --item-weights and --shares, if the request names any.

    Returns:
        The request's options with the content of those files in place of their paths, and the
        files that were read.
    """
    options, sources = dict(request.options), []
    if isinstance(path := options.get("item_weights"), str):
        sources.append(open_source([path], _side_reading(request)))
        options["item_weights"] = read_item_weights(sources[-1])
    if isinstance(path := options.get("shares"), str) and path not in RULES:
        try:
            sources.append(open_source([path], _side_reading(request)))
        except InputError as error:
            raise InputError(f"--shares takes equal, data, each or a file: {error}") from None
        options["shares"] = read_shares(sources[-1])
    return options, sources


def _plan_and_open(request: FileRequest, options: Mapping[str, Any]) -> tuple[Job, Source]:
    """Validate the user's options, inspect the input files, and return (the job, the input).

    The input is returned as a `Source`, which knows its files and columns. If the input is a folder
    of images and the user chose no features, the job gets --image. Extra rows, such as a test set,
    are not yet attached to the job.
    """
    # The job decides how the input is opened, but the input may then change the job, so it may be
    # planned twice. The first plan leaves out --cache, because which model the cache is for depends
    # on whether the input holds images.
    job = _plan(request, {**options, "cache": None})
    if job.edge_list_objective and request.group_by:
        raise InputError("--group-by does not apply to edge lists")
    source = _open_input(request, job)
    compares = job.task.space() or job.search.matching
    if source.lists_images and compares and not options.keys() & _FEATURE_OPTIONS:
        job = _plan(request, {**options, "image": PATH})
    elif "cache" in options:
        job = _plan(request, options)
    return job, source


def _plan(request: FileRequest, options: Mapping[str, Any]) -> Job:
    """Validate what the user asked for in `request`, and return it as a `Job`.

    `options` is used in place of `request.options`, so that the caller can adjust them first, for
    example to add --image for a folder of images.
    """
    if request.splits:
        return plan_split(options).with_reading(skip_bad_rows=request.bad_rows is not None)
    job = plan_job(
        request.k,
        request.objective,
        cast(Options, {**options, "assignments": request.assignments is not None}),
        request.sides.keys() - {"initial"},
        scoring=request.scoring,
    )
    job = job.with_search(grouped=bool(request.group_by))
    job = job.with_reading(skip_bad_rows=request.bad_rows is not None)
    return job.with_output(draws_page=request.draws_page)


def _open_input(request: FileRequest, job: Job) -> Source:
    """Describe the input files, and refuse a pipe if the job must read its input more than once."""
    reading, graph = request.reading, job.edge_list_objective
    if graph:
        reading = dataclasses.replace(
            reading, edges=True, ends=job.reading.columns, directed=graph.directed
        )
    source = open_source(request.inputs, reading)
    if not (source.rereadable or job.search.one_pass or graph or request.reads_first_rows):
        advice = "" if job.splits else "add --one-pass, or "
        raise InputError(f"a pipe can be read only once: {advice}save it to a file")
    return source


def _open_side(paths: Sequence[str], request: FileRequest, input_source: Source) -> FileTable:
    """Inspect the files of an extra table, such as a test set, and return it for reading later.

    Raise InputError if the table is a pipe.
    """
    is_input = all(path in input_source.paths for path in paths)
    source = open_source(paths, request.reading if is_input else _side_reading(request))
    if not source.rereadable:
        raise InputError(
            f"{', '.join(paths)}: --initial, --subset, --against, --reference and --like need "
            "a file, not a pipe"
        )
    return FileTable(source, input_source.paths, request.shown_names.get(paths[0]))


def _side_reading(request: FileRequest) -> ReadOptions:
    """Return the settings for parsing an auxiliary file, such as a test set.

    They are the defaults, except that the text encoding is that of the main input.
    """
    # Such a file is often another tool's output, so the input's other settings may not suit it.
    return ReadOptions(encoding=request.reading.encoding)


def _main_input(source: Source, shards: Sequence[FileShard]) -> MainInput:
    """Describe the main input, so that an extra table such as a test set can be read the same way.

    The description lists the input's files, its feature columns and its --group-by column.
    """
    table = FileTable(source, source.paths)
    if not shards:
        return MainInput(table=table)
    return MainInput(shards[0].extractor, shards[0].group_by, table)


def _item_notes(shards: Sequence[FileShard]) -> list[str]:
    """Return warnings about how the column named by --items will be parsed.

    That column lists the things that each row covers, such as words or tags, for the coverage
    objective. One warning says, for example, that its text has no spaces at which to split it.
    """
    fields = [field for _, field in shards[0].extractor.fields] if shards else []
    return [note for field in fields if isinstance(field, Items) for note in field.notes]
