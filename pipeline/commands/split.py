"""The command `subsieve split`, which divides all rows into parts and writes them out."""

import argparse
import dataclasses
import functools
from collections.abc import Sequence

from subsieve.command.launch.splitting import run_split
from subsieve.command.options.file_job import plan_file_job
from subsieve.command.options.from_flags import request_from_flags
from subsieve.command.output.publishing import Outputs, check_outputs
from subsieve.command.output.reports import encode_any_report
from subsieve.plan.split_options import SPLIT_OPTIONS
from subsieve.present.encoding import is_folder, picks_format
from subsieve.present.html.split_page import render_split
from subsieve.present.split_summary import summarize_split


def run(args: argparse.Namespace, beam_flags: Sequence[str]) -> int:
    """Split the rows, write the outputs, print a summary, and return the exit status."""
    output = args.output or "/dev/stdout"
    picks_format(output)  # refuses an unknown extension before the run
    options = {n: value for n in SPLIT_OPTIONS if (value := getattr(args, n)) is not None}
    request = dataclasses.replace(request_from_flags(args), options=options, splits=True)
    file_job = plan_file_job(request)
    files, folders = ([], [output]) if is_folder(output) else ([output], [])
    check_outputs([*files, *args.report, *filter(None, [args.bad_rows])], file_job.paths, *folders)

    with Outputs() as outputs:
        report, shown = run_split(file_job, beam_flags, output, outputs)
        for path in args.report:
            page = functools.partial(render_split, report, shown)
            outputs.write(path, encode_any_report(path, report, page))
    for line in summarize_split(report):
        request.say(line)
    if written := [*filter(None, [args.output]), *args.report]:
        request.say(f"Wrote {', '.join(written)}.")
    return 0
