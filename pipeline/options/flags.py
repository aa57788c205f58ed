"""Defines the flags and the --help text of the commands `select`, `split`, `score` and `check`.

Most flags are generated from the table in `subsieve.plan.options`. The rest, such as those for
file formats, are written out here. Nothing here imports Apache Beam, so that --help is quick.
"""

import argparse
from collections.abc import Callable, Iterator, Mapping
from importlib import metadata
from typing import Any, NoReturn, get_args

from subsieve.errors import InputError
from subsieve.goals.registry import GOALS, all_objectives
from subsieve.plan.options import OPTIONS, Consumer, Option
from subsieve.plan.parts import SearchPlan
from subsieve.plan.split_options import SPLIT_OPTIONS

_GOALS = "\n".join(f"      {name:<17}{goal.purpose}" for name, goal in GOALS.items())
_MOST_RUNS = f"""\
Keep a tenth of a file:
  subsieve select data.parquet --k 10% --goal representative \\
      --output picks.parquet --report report.html

Most runs need five flags:
  --k N              how many rows to pick, or a share such as 10% or 0.1
  --goal NAME        what the picks are for:
{_GOALS}
  --text COLUMN      to compare rows by free text; or --image, --vector, or --columns a,b,'px*'
  --output FILE      .parquet, .csv, .jsonl or .json; without it, CSV goes to stdout
  --report FILE      .html to look at, or .json"""


_SPLITS = """\
Divide all rows into parts that each look like the whole table, and keep related rows together.

Training, validation and test sets, with each patient in only one of them:
  subsieve split visits.csv --parts train=80%,valid=10%,test=10% --keep-together patient \\
      --stratify diagnosis --output parts/ --report report.html

Five folds for cross-validation, with near-copies of a chat in the same fold:
  subsieve split chats.jsonl --folds 5 --text messages --output folds.parquet"""


class CommandParser(argparse.ArgumentParser):
    """An argument parser that accepts no abbreviated flags, and raises InputError for a mistake."""

    def __init__(self, **settings: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def flag_names(self) -> Iterator[str]:
        """Return every spelling of every flag, such as "-h" and "--help"."""
        return (name for action in self._actions for name in action.option_strings)


def overview() -> CommandParser:
    """Return the parser that answers `subsieve --help` and `--version`, without a command."""
    parser = CommandParser(
        prog="subsieve",
        usage="subsieve select|split|score|check INPUT... [flags]",
        description="Pick the best k rows of a table, and say how good the pick is.\n\n"
        + _MOST_RUNS,
        epilog="commands, each with a --help of its own:\n"
        + "\n".join(f"  {name:<8}{purpose}" for name, (purpose, _) in COMMANDS.items()),
    )
    parser.add_argument("--version", action="version", version=f"subsieve {_version()}")
    return parser


def _select_parser() -> CommandParser:
    parser = CommandParser(
        prog="subsieve select",
        usage="subsieve select INPUT... --k N [flags] [any Beam flag]",
        description=_MOST_RUNS,
    )
    pick = parser.add_argument_group("the pick")
    add = pick.add_argument
    add("--k", metavar="N", help="how many rows to pick at most, or a share: 10%% or 0.1")
    add("--output", metavar="FILE", help=".parquet, .csv, .jsonl, .json, or FOLDER/ for parts")
    add("--report", metavar="FILE", action="append", default=[], help=".html or .json; repeatable")
    _add_options(pick)
    _add_options(parser.add_argument_group("limits beside k"))
    _add_data_flags(parser)
    _add_job_flags(parser)
    _add_options(parser.add_argument_group("the algorithm"))
    return parser


def _split_parser() -> CommandParser:
    parser = CommandParser(
        prog="subsieve split",
        usage="subsieve split INPUT... --parts NAME=SHARE,... | --folds N [flags] [any Beam flag]",
        description=_SPLITS,
    )
    parser.add_argument("inputs", nargs="*", metavar="INPUT", help="files, globs or folders")
    add = _add_options(parser.add_argument_group("the split"), SPLIT_OPTIONS)
    add(
        "--output",
        metavar="FILE",
        help="a .parquet, .csv, .jsonl or .json file with the column _part, or FOLDER/ for a "
        "subfolder for each part. Without it, CSV goes to stdout",
    )
    add("--report", metavar="FILE", action="append", default=[], help=".html or .json; repeatable")
    _add_format_flags(_add_options(parser.add_argument_group("the input"), SPLIT_OPTIONS))
    _add_run_flags(parser.add_argument_group("the job").add_argument)
    return parser


def _score_parser() -> CommandParser:
    parser = CommandParser(
        prog="subsieve score",
        usage="subsieve score INPUT... --subset FILE [flags] [any Beam flag]",
        description="Print the exact value of a subset, as JSON.\n\nExample:\n"
        "  subsieve score data.parquet --subset picks.csv --objective facility-location",
    )
    parser.add_argument(
        "--subset",
        "--picks",
        metavar="FILE",
        help="the rows to score: whole, or only their ids, nodes or row numbers",
    )
    parser.add_argument(
        "--k", metavar="N", help="for --partitions auto: the k that select was given"
    )
    parser.add_argument("--report", metavar="FILE", help="also write the JSON here")
    _add_data_flags(parser)
    _add_job_flags(parser)
    return parser


def _check_parser() -> CommandParser:
    parser = CommandParser(
        prog="subsieve check",
        usage="subsieve check INPUT... --objective module:name [flags]",
        description="Look for sets of rows on which an objective is negative or not submodular.\n"
        "Exits with 1 if it finds one.\n\nExample:\n"
        "  subsieve check data.csv --objective my_module:my_function",
    )
    add = parser.add_argument
    add("--k", type=int, default=20, metavar="N", help="the largest set to try (20)")
    add("--trials", type=int, default=1000, metavar="N", help="how many sets to try (1000)")
    add("--rows", type=int, default=5000, metavar="N", help="use the first N rows (5000)")
    _add_data_flags(parser)
    return parser


def _add_data_flags(parser: CommandParser) -> None:
    """Add the flags for the input and the objective, which all commands but `split` have."""
    parser.add_argument("inputs", nargs="*", metavar="INPUT", help="files, globs, folders, or -")
    objective = parser.add_argument_group("the objective")
    objective.add_argument(
        "--objective",
        metavar="NAME",
        help=f"{', '.join(all_objectives())} (by default the goal's, or the first); module:name "
        "for your own; or a sum such as 'graph-cut + 0.5*coverage(items=tags)'",
    )
    _add_options(objective)
    _add_format_flags(_add_options(parser.add_argument_group("the input")))


def _add_format_flags(add: Callable[..., Any]) -> None:
    """Add the flags that say how to parse the input files. `add` is an `add_argument`."""
    add("--format", metavar="NAME", help="parquet, csv, json, xlsx, npy, lines, libsvm, edges, ...")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--encoding", metavar="NAME", help="for text that is not Unicode, such as cp1252")
    add("--delimiter", metavar="CHAR", help="between the cells of a text file")
    add("--decimal", metavar=".|,", help="the decimal mark")
    add("--header", choices=("yes", "no"), help="whether the first row names the columns")
    add("--quoting", choices=("yes", "no"), help="whether double quotes enclose cells")
    add("--skip-rows", type=int, metavar="N", help="lines to pass over at the top of text files")


def _add_job_flags(parser: CommandParser) -> None:
    """Add the flags of `select` and `score` that say how the job runs."""
    add = _add_options(parser.add_argument_group("the job"))
    add("--group-by", metavar="COLUMN", help="work on each value of this column separately")
    _add_run_flags(add)


def _add_run_flags(add: Callable[..., Any]) -> None:
    """Add the flags of every command that runs a pipeline. `add` is an `add_argument`."""
    add("--bad-rows", metavar="FILE", help="write bad rows here (.jsonl or .csv) and go on")
    add("--quiet", action="store_true", help="no progress bar and no summary")
    add("--verbose", action="store_true", help="show Beam's log, and tracebacks")


def _add_options(
    section: argparse._ArgumentGroup, table: Mapping[str, Option] = OPTIONS
) -> Callable[..., Any]:
    """Add to `section`, one heading of --help, the flags that `table` lists under that heading.

    Return the section's `add_argument`, for adding further flags.
    """
    add = section.add_argument
    for name, entry in table.items():
        if entry.section != section.title:
            continue
        flag, text = name.replace("_", "-"), entry.help.replace("%", "%%")
        if entry.consumer is Consumer.SIDES:  # side rows, which may come from several files
            add(f"--{flag}", action="append", metavar=entry.metavar, help=f"{text}; repeatable")
        elif entry.repeats:
            add(f"--{flag}", action="append", metavar=entry.metavar, help=text)
        elif entry.metavar and entry.is_switch:
            add(f"--{flag}", metavar=entry.metavar, help=text)
        elif not entry.is_switch:
            add(f"--{flag}", type=_parser_of(entry.kind), metavar=entry.metavar, help=text)
        elif name == "standardize":  # a goal may turn it on
            add(f"--{flag}", action=argparse.BooleanOptionalAction, help=text)
        elif getattr(SearchPlan, name, False):  # on by default
            add(f"--no-{flag}", dest=name, action="store_false", default=None, help=text)
        else:
            add(f"--{flag}", action="store_true", default=None, help=text)
    return add


def _parser_of(kind: Any) -> Callable[[str], Any]:
    """Return the function that converts a flag's text to `kind`, the type of its option."""
    kinds = {kind, *get_args(kind)}
    if int in kinds:
        return _number_or_word if str in kinds else int
    return float if float in kinds else str


# Each command's purpose for --help, and the function that builds its parser.
COMMANDS = {
    "select": ("pick k rows", _select_parser),
    "split": ("divide all rows into training and test sets, or into folds", _split_parser),
    "score": ("give the value of rows that were picked elsewhere", _score_parser),
    "check": ("test your own objective for submodularity", _check_parser),
}


def _number_or_word(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _version() -> str:
    try:
        return metadata.version("subsieve")
    except metadata.PackageNotFoundError:
        return "(not installed)"
