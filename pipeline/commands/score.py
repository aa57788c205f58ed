"""The command `subsieve score`, which gives the objective's value for rows picked elsewhere.

It runs the job of `subsieve select`, treats the given subset as already chosen, and picks no
further rows.
"""

import argparse
import dataclasses
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from subsieve.base.wording import count, number
from subsieve.command.launch.fetching import FetchDestination
from subsieve.command.launch.running import run_job
from subsieve.command.options.file_job import plan_file_job
from subsieve.command.options.from_flags import request_from_flags
from subsieve.command.output.publishing import Outputs, check_outputs
from subsieve.errors import InputError
from subsieve.present.claims import partition_scope, value_name
from subsieve.present.encoding import encode_json

# The report's parameters that affect the value of a subset, and so are printed with that value.
_PARAMETERS = ("objective", "features", "id_column", "standardize", "partitions", "group_by")


def run(args: argparse.Namespace, beam_flags: Sequence[str]) -> int:
    """Print the value of the rows in --subset as JSON, and return the exit status."""
    if args.subset is None:
        raise InputError("name the rows to score with --subset FILE")
    request = request_from_flags(args)
    sides = {**request.sides, "initial": [args.subset]}
    file_job = plan_file_job(dataclasses.replace(request, k=args.k or 1, sides=sides, scoring=True))
    check_outputs([path for path in (args.report, args.bad_rows) if path], file_job.paths)
    with Outputs() as outputs:
        report = run_job(file_job, beam_flags, FetchDestination({}), outputs, args.report).report
        score = _score(report)
        score["parameters"] = {
            name: value
            for name, value in report["parameters"].items()
            if name in _PARAMETERS or name.endswith("gamma")
        }
        if "groups" in report:
            score["groups"] = [
                {"group": group["group"], **_score(group)} for group in report["groups"]
            ]
        if args.report:
            outputs.write(args.report, encode_json(score))
    sys.stdout.buffer.write(encode_json(score))
    sys.stdout.buffer.flush()
    subset = count(score["size"], "node" if file_job.job.edge_list_objective else "row")
    value = f"{value_name(score).lower()} {number(score['value'], 6)}{partition_scope(report)}"
    request.say(f"The subset of {subset} has the {value}.")
    return 0


def _score(report: Mapping[str, Any]) -> dict[str, Any]:
    """Return the figures that `subsieve score` prints about a subset that the user supplied.

    They are the subset's objective value, whether that value is an estimate, the subset's size, and
    the numbers of usable and unusable input rows.
    """
    # `report` covers either the whole run or one value of --group-by.
    return {
        "value": report["value"],
        "value_is_estimate": report["value_is_estimate"],
        "size": report["initial_rows"],
        "rows": report["rows"],
        "rows_rejected": report["rows_rejected"],
    }
