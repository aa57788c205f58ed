"""subsieve score."""

import argparse
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from subsieve.base.wording import count, number
from subsieve.command.launch.fetching import FetchDestination
from subsieve.command.launch.running import run_job, say
from subsieve.command.options.request import build_request
from subsieve.command.output.publishing import Outputs, check_outputs
from subsieve.errors import InputError
from subsieve.present.claims import partition_scope, value_name
from subsieve.present.encoding import encode_json

_PARAMETERS = ("objective", "features", "id_column", "standardize", "partitions", "group_by")


def run(args: argparse.Namespace, beam_flags: Sequence[str]) -> int:
    if args.subset is None:
        raise InputError("name the rows to score with --subset FILE")
    request = build_request(args, args.k or 1, [args.subset], scoring=True)
    check_outputs([path for path in (args.report, args.bad_rows) if path], request.paths)
    with Outputs() as outputs:
        report = run_job(
            request, args, beam_flags, FetchDestination({}), outputs, args.report
        ).report
        score = _score(report)
        score["parameters"] = {
            name: value
            for name, value in report["parameters"].items()
            if name in _PARAMETERS or name.endswith("gamma")
        }
        if "groups" in report:
            score["groups"] = [{"group": own["group"], **_score(own)} for own in report["groups"]]
        if args.report:
            outputs.write(args.report, encode_json(score))
    sys.stdout.buffer.write(encode_json(score))
    sys.stdout.buffer.flush()
    subset = count(score["size"], "node" if request.job.edge_list_objective else "row")
    value = f"{value_name(score).lower()} {number(score['value'], 6)}{partition_scope(report)}"
    say(args, f"The subset of {subset} has the {value}.")
    return 0


def _score(report: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "value": report["value"],
        "value_is_estimate": report["value_is_estimate"],
        "size": report["initial_rows"],
        "rows": report["rows"],
        "rows_rejected": report["rows_rejected"],
    }
