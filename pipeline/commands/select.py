"""The command `subsieve select`, which picks rows and writes them out with their report."""

import argparse
import dataclasses
import functools
import sys
from collections.abc import Sequence

from subsieve.command.launch.destination import destination_of
from subsieve.command.launch.running import run_job
from subsieve.command.options.file_job import plan_file_job
from subsieve.command.options.from_flags import request_from_flags
from subsieve.command.output.publishing import Outputs, check_outputs
from subsieve.command.output.reports import encode_any_report, is_page
from subsieve.present.encoding import encode_picks, is_folder, picks_format
from subsieve.present.summary import summarize


def run(args: argparse.Namespace, beam_flags: Sequence[str]) -> int:
    """Pick the rows, write the outputs, print a summary, and return the exit status."""
    output_format = picks_format(args.output)
    if args.assignments:
        picks_format(args.assignments)  # refuses an unknown extension before the run
    draws_page = any(map(is_page, args.report))
    request = dataclasses.replace(request_from_flags(args), draws_page=draws_page)
    file_job = plan_file_job(request)
    tables = [path for path in (args.output or None, args.assignments) if path is not None]
    written, folders = [*tables, *filter(None, args.report)], list(filter(is_folder, tables))
    files = [path for path in tables if path not in folders]
    files += filter(None, [*args.report, args.bad_rows])
    check_outputs(files, file_job.paths, *folders)

    with Outputs() as outputs:
        all_gains = draws_page and not file_job.job.deduplicates
        destination = destination_of(file_job, args.output, outputs, all_gains)
        if args.output and not destination.folder:
            destination = dataclasses.replace(destination, file=args.output)
        outcome = run_job(file_job, beam_flags, destination, outputs, beside=args.output)
        render_page = functools.partial(outcome.page.render, outcome.report, outcome.gains)
        for path in args.report:
            outputs.write(path, encode_any_report(path, outcome.report, render_page))
        if not args.output:
            sys.stdout.buffer.write(encode_picks(outcome.picks, output_format))
            sys.stdout.buffer.flush()
        elif not outcome.is_written:
            picks = destination.features.attach_to(outcome.picks)
            outputs.write(args.output, encode_picks(picks, output_format))
    noun = "node" if file_job.job.edge_list_objective else "row"
    for line in summarize(outcome.report, outcome.picks, noun):
        request.say(line)
    if written:
        request.say(f"Wrote {', '.join(written)}.")
    return 0
