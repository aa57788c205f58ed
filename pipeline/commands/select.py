"""subsieve select."""

import argparse
import dataclasses
import functools
import sys
from collections.abc import Sequence

from subsieve.command.launch.running import run_job, say
from subsieve.command.launch.wiring import wire_selection
from subsieve.command.options.request import Request, build_request
from subsieve.command.output.closing import summarize
from subsieve.command.output.encoding import encode_json, encode_picks, picks_format
from subsieve.command.output.html import render_html
from subsieve.command.output.publishing import Outputs, check_outputs
from subsieve.errors import InputError


def run(args: argparse.Namespace, beam_flags: Sequence[str]) -> int:
    if args.k is None:
        raise InputError("say how many rows to pick, such as --k 100")
    output_format = picks_format(args.output)
    request = build_request(args, args.k, args.initial)
    pages = [path for path in args.report if path.lower().endswith((".html", ".htm"))]
    job = dataclasses.replace(request.job, draw_map=bool(pages))
    request = dataclasses.replace(request, job=job)
    written = [path for path in (args.output, *args.report) if path]
    check_outputs([*written, *filter(None, [args.bad_rows])], request.paths)

    wire = functools.partial(wire_selection, parsed=_parsed_columns(request, output_format))
    with Outputs() as outputs:
        outcome = run_job(request, args, beam_flags, wire, outputs, beside=args.output)
        picks = encode_picks(outcome.picks, output_format)
        for path in args.report:
            if path in pages:
                page = render_html(outcome.report, outcome.picks, outcome.planes)
                outputs.write(path, page.encode())
            else:
                outputs.write(path, encode_json(outcome.report))
        if args.output:
            outputs.write(args.output, picks)
        else:
            sys.stdout.buffer.write(picks)
            sys.stdout.buffer.flush()
    for line in summarize(outcome.report, outcome.picks, "node" if job.network else "row"):
        say(args, line)
    if written:
        say(args, f"Wrote {', '.join(written)}.")
    return 0


def _parsed_columns(request: Request, output_format: str) -> dict[str, str]:
    """Features that were text come out as numbers, unless they can go to CSV just as they were."""
    if not request.shards:
        return {}
    commas = any(shard.piece.decimal == "," for shard in request.shards)
    return request.shards[0].extractor.wanted() if output_format != "csv" or commas else {}
