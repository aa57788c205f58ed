"""From parsed flags to a job and its input, with every check that needs no scan."""

import argparse
import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

from subsieve.beam.sources.file_shards import FileShard, file_shards
from subsieve.columns.items import Items
from subsieve.command.options import side_files
from subsieve.command.options.sparse_width import check_sparse_width
from subsieve.errors import InputError
from subsieve.plan.job import Job
from subsieve.plan.options import KEYWORDS, KLike, Options
from subsieve.plan.planning import check_job, plan_job
from subsieve.readers import ReadOptions, Source, open_source
from subsieve.readers.folders.images import PATH
from subsieve.report import assignments
from subsieve.solve.constraints.request import RULES

_FEATURE_OPTIONS = {"image", "text", "vector", "columns", "categories"}


@dataclass(frozen=True)
class FileJob:
    """A job on files. `paths` lists every file that it reads.

    Attributes:
        sides: The files beside the input whose rows can be another's match.
    """

    job: Job
    source: Source
    shards: list[FileShard]
    paths: list[str]
    notes: tuple[str, ...] = ()  # of the readers
    sides: Mapping[assignments.MatchSource, Source] = dataclasses.field(default_factory=dict)

    @property
    def files(self) -> assignments.Files:
        sources = {assignments.MatchSource.INPUT: self.source, **self.sides}
        return {name: source.paths for name, source in sources.items()}

    @property
    def costly(self) -> bool:
        return any(shard.costly for shard in self.shards)


def build_request(
    args: argparse.Namespace, k: KLike, initial: Sequence[str] | None, scoring: bool = False
) -> FileJob:
    given: dict[str, Any] = {name: value for name, value in vars(args).items() if value is not None}
    paths: list[str] = []
    notes: list[str] = []
    # Side files are often another tool's output, so only the input's encoding carries over.
    side_options = ReadOptions(encoding=args.encoding)
    if isinstance(args.item_weights, str):
        weights = open_source([args.item_weights], side_options)
        given["item_weights"] = side_files.item_weights(weights)
        paths += weights.paths
        notes += weights.notes
    if isinstance(shares := given.get("shares"), str) and shares not in RULES:
        table = _open_shares(shares, side_options)
        given["shares"] = side_files.shares(table)
        paths += table.paths
        notes += table.notes
    options = {name: given[name] for name in KEYWORDS if name in given}
    options["assignments"] = "assignments" in given
    group_by = given.get("group_by")

    def planned(**changes: Any) -> Job:
        own = cast(Options, options | changes)
        job = plan_job(
            k, args.objective, own, given.keys() & {"reference", "like", "against"}, scoring=scoring
        )
        return job.with_search(grouped=bool(group_by)).with_reading(
            skip_bad_rows="bad_rows" in given
        )

    job = planned(cache=None)  # whose entries these are may depend on the input
    if job.edge_list_objective and group_by:
        raise InputError("--group-by does not apply to edge lists")

    header = None if args.header is None else args.header == "yes"
    reading = ReadOptions(
        args.format, args.encoding, args.delimiter, args.decimal, header, args.skip_rows
    )
    quoting = None if args.quoting is None else args.quoting == "yes"
    reading = dataclasses.replace(reading, sheet=args.sheet, quoting=quoting)
    own = reading
    if job.edge_list_objective:
        directed = job.edge_list_objective.directed
        own = dataclasses.replace(reading, edges=True, ends=job.reading.columns, directed=directed)
    source = open_source(args.inputs, own)
    if (
        not source.rereadable
        and not job.search.one_pass
        and not job.edge_list_objective
        and "trials" not in given
    ):
        raise InputError("a pipe can be read only once: add --one-pass, or save it to a file")
    compares = job.task.space() or job.search.matching
    if source.lists_images and compares and not given.keys() & _FEATURE_OPTIONS:
        job = planned(image=PATH)
    elif "cache" in given:
        job = planned()
    shards = file_shards(job, source, group_by)
    # A sparse matrix states its width, which is checked with its column.
    if source.rereadable and any(c.kind == "sparse" and not c.width for c in source.columns):
        check_sparse_width(shards)

    def open_side(files: Sequence[str]) -> Source:
        same = all(path in source.paths for path in files)
        side = open_source(files, reading if same else side_options)
        if not side.rereadable:
            raise InputError(
                f"{', '.join(files)}: --initial, --subset, --against, --reference and --like need "
                "a file, not a pipe"
            )
        paths.extend(side.paths)
        notes.extend(side.notes)
        return side

    reference_rows, sides = None, {}
    if "reference" in given:
        reference = open_side(args.reference)
        job = job.with_sides(reference=side_files.whole_rows(reference, shards, "the reference"))
        reference_rows = reference.rows
    if "like" in given:
        job = job.with_sides(like=side_files.whole_rows(open_side(args.like), shards, "--like"))
    if job.has_matrix and shards:
        job = job.with_sides(precomputed=side_files.matrix(job, source, shards))
    if initial is not None:
        side = sides[assignments.MatchSource.INITIAL] = open_side(initial)
        job = job.with_sides(initial=side_files.initial(job, side, source, shards, notes))
    if "against" in given:
        side = sides[assignments.MatchSource.AGAINST] = open_side(args.against)
        job = job.with_sides(against=side_files.against(side, shards))
    # An edge list has at most two nodes an edge.
    check_job(
        job, source.rows and source.rows * (2 if job.edge_list_objective else 1), reference_rows
    )
    for _, field in shards[0].extractor.fields if shards else ():
        notes += field.notes if isinstance(field, Items) else ()
    paths += {piece.handle.location for piece in source.pieces() if piece.handle.member}
    told = tuple(dict.fromkeys([*source.notes, *notes]))
    return FileJob(job, source, shards, [*source.paths, *paths], told, sides)


def _open_shares(path: str, options: ReadOptions) -> Source:
    try:
        return open_source([path], options)
    except InputError as error:
        raise InputError(f"--shares takes equal, data, each or a file: {error}") from None
