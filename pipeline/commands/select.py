"""subsieve select."""

import argparse
import dataclasses
import functools
import sys
from collections.abc import Mapping, Sequence

from subsieve.command.launch.fetching import FetchDestination
from subsieve.command.launch.running import run_job, say
from subsieve.command.options.request import FileJob, build_request
from subsieve.command.output.publishing import Outputs, check_outputs
from subsieve.command.output.reports import encode_any_report, is_page
from subsieve.present.encoding import encode_picks, is_folder, picks_format
from subsieve.present.html import render_html
from subsieve.present.summary import summarize


def run(args: argparse.Namespace, beam_flags: Sequence[str]) -> int:
    output_format = picks_format(args.output)
    if args.assignments:
        picks_format(args.assignments)
    request = build_request(args, args.k, args.initial)
    pages = any(map(is_page, args.report))
    job = request.job.with_output(draws_page=pages)
    request = dataclasses.replace(request, job=job)
    tables = [path for path in (args.output or None, args.assignments) if path is not None]
    written, folders = [*tables, *filter(None, args.report)], list(filter(is_folder, tables))
    files = [path for path in tables if path not in folders]
    files += filter(None, [*args.report, args.bad_rows])
    check_outputs(files, request.paths, *folders)

    with Outputs() as outputs:
        all_gains = pages and not job.deduplicates
        destination = destination_of(request, args.output, args.assignments, all_gains, outputs)
        outcome = run_job(request, args, beam_flags, destination, outputs, beside=args.output)
        parts = outcome.picks, outcome.planes, outcome.gains, outcome.listed.tolist()
        page = functools.partial(
            render_html, outcome.report, *parts, outcome.gallery, outcome.pairs
        )
        for path in args.report:
            outputs.write(path, encode_any_report(path, outcome.report, page))
        if not args.output:
            sys.stdout.buffer.write(encode_picks(outcome.picks, output_format))
            sys.stdout.buffer.flush()
        elif not destination.folder:
            picks = destination.features.attach_to(outcome.picks)
            outputs.write(args.output, encode_picks(picks, output_format))
    for line in summarize(
        outcome.report, outcome.picks, "node" if job.edge_list_objective else "row"
    ):
        say(args, line)
    if written:
        say(args, f"Wrote {', '.join(written)}.")
    return 0


def destination_of(
    request: FileJob, picks: str | None, assignments: str | None, all_gains: bool, outputs: Outputs
) -> FetchDestination:
    """For the outputs of these paths."""
    return dataclasses.replace(
        _destination(request, picks, outputs),
        all_gains=all_gains,
        weighted=bool(request.job.output.weights),
        assignments=_destination(request, assignments, outputs) if assignments else None,
    )


def _destination(request: FileJob, path: str | None, outputs: Outputs) -> FetchDestination:
    parsed = _parsed_columns(request, picks_format(path))
    folder = outputs.stage(path) if path and is_folder(path) else None
    numeric, integers = _spelled_numbers(request, parsed), picks_format(path).startswith("json")
    features = request.source.features
    return FetchDestination(parsed, folder, numeric=numeric, integers=integers, features=features)


def _parsed_columns(request: FileJob, output_format: str) -> dict[str, str]:
    """Features that were text come out as numbers, unless they can go to CSV just as they were."""
    if not request.shards:
        return {}
    commas = any(shard.piece.decimal == "," for shard in request.shards)
    return request.shards[0].extractor.wanted() if output_format != "csv" or commas else {}


def _spelled_numbers(request: FileJob, parsed: Mapping[str, str]) -> frozenset[str]:
    """The features among those that are read as text, since they may have gaps or units."""
    job = request.job
    if (
        not parsed
        or job.reading.text
        or job.reading.image
        or not (job.task.space() or job.search.matching)
    ):
        return frozenset()
    features = frozenset(request.shards[0].extractor.features())
    if request.shards[0].takes_cells or job.search.matching:
        features &= {column.name for column in request.source.columns if column.kind == "number"}
    return features
