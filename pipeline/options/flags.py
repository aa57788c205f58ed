"""The command line. Nothing here imports Beam, so that --help is quick."""

import argparse
from collections.abc import Iterator
from importlib import metadata
from typing import Any, NoReturn

from subsieve.errors import InputError
from subsieve.objectives.registry import OBJECTIVES
from subsieve.plan.goals import GOALS
from subsieve.sieve.parameters import ALPHAS, DEFAULT_EPSILON, PRESETS
from subsieve.sieve.sampling import DEFAULT_SAMPLES

_GOALS = "\n".join(f"      {name:<17}{goal.purpose}" for name, goal in GOALS.items())
_MOST_RUNS = f"""\
Keep a tenth of a file:
  subsieve select data.parquet --k 10% --goal representative \\
      --output picks.parquet --report report.html

Most runs need five flags:
  --k N              how many rows to pick, or a share such as 10% or 0.1
  --goal NAME        what the picks are for:
{_GOALS}
  --text COLUMN      to compare rows by free text; or --vector COLUMN, or --columns a,b,'px*'
  --output FILE      .parquet, .csv or .jsonl; without it, CSV goes to stdout
  --report FILE      .html to look at, or .json"""


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def flag_names(self) -> Iterator[str]:
        return (name for action in self._actions for name in action.option_strings)


def overview() -> Parser:
    """The parser for a command line that names no command."""
    parser = Parser(
        prog="subsieve",
        usage="subsieve select|score|check INPUT... [flags]",
        description="Pick the best k rows of a table, and say how good the pick is.\n\n"
        + _MOST_RUNS,
        epilog="commands, each with a --help of its own:\n"
        + "\n".join(f"  {name:<8}{purpose}" for name, (purpose, _) in COMMANDS.items()),
    )
    parser.add_argument("--version", action="version", version=f"subsieve {_version()}")
    return parser


def _select() -> Parser:
    parser = Parser(
        prog="subsieve select",
        usage="subsieve select INPUT... --k N [flags] [any Beam flag]",
        description=_MOST_RUNS,
    )
    add = parser.add_argument_group("the pick").add_argument
    add("--k", metavar="N", help="how many rows to pick at most, or a share: 10%% or 0.1")
    add("--output", metavar="FILE", help=".parquet, .csv or .jsonl; or FOLDER/ for Parquet parts")
    add("--report", metavar="FILE", action="append", default=[], help=".html or .json; repeatable")
    add("--effort", type=float, metavar="X", help="more time for a better pick: 1 (default), 2, 4")
    add("--initial", metavar="FILE", help="rows already chosen, to build on and not pick again")
    add("--weights", action="store_true", default=None, help="add _weight: the rows nearest each")
    add(
        "--exactly-k",
        action="store_true",
        default=None,
        help="fill up to k even if that lowers the value",
    )
    add = parser.add_argument_group("limits beside k").add_argument
    add("--budget", type=float, metavar="B", help="the most that the picks cost; --k is optional")
    add("--cost-column", metavar="COLUMN", help="each row's cost, such as its tokens")
    add("--balance", metavar="COLUMN", help="give each value of this column a quota")
    add("--shares", metavar="equal|data|FILE", help="the quotas; FILE has value, least and most")
    add(
        "--max-similarity",
        type=float,
        metavar="X",
        help="no two picks above X; without --k, keep all but the duplicates",
    )
    _add_data_flags(parser)
    _add_job_flags(parser)
    add = parser.add_argument_group("the algorithm").add_argument
    add("--one-pass", action="store_true", help="read the input only once (Algorithm 2)")
    add("--no-polish", dest="polish", action="store_false", help="give the sieves' own answer")
    add("--preset", metavar="NAME", help=", ".join(PRESETS))
    add("--p", type=float, help="the weight with which a row joins a sieve")
    add("--c", type=float, help="a row joins when its derivative is at least c*tau/k")
    add("--grid-step", type=float, metavar="X", help="the guesses of the optimum are powers of 1+X")
    add("--offline", metavar="NAME", help=f"always run this solver: {', '.join(ALPHAS)}")
    add("--epsilon", type=float, help=f"sets p and the grid step to an eighth ({DEFAULT_EPSILON})")
    add("--tau", type=float, help="run one sieve, for this guess (Algorithm 1)")
    add(
        "--samples",
        type=_number_or_word,
        metavar="N|theory",
        help=f"sample the derivatives (Algorithm 3); {DEFAULT_SAMPLES} where there is no formula",
    )
    return parser


def _score() -> Parser:
    parser = Parser(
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


def _check() -> Parser:
    parser = Parser(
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


def _add_data_flags(parser: Parser) -> None:
    parser.add_argument("inputs", nargs="*", metavar="INPUT", help="files, globs, folders, or -")
    add = parser.add_argument_group("the objective").add_argument
    add("--goal", metavar="NAME", help="representative, diverse or best: chooses the other flags")
    add(
        "--objective",
        metavar="NAME",
        help=f"{', '.join(OBJECTIVES)} (by default the goal's, or the first); module:name for "
        "your own; or a sum such as 'graph-cut + 0.5*coverage(items=tags)'",
    )
    add(
        "--similarity",
        metavar="NAME",
        help="cosine (default), dot, rbf or tanimoto; for a matrix, precomputed or "
        "precomputed-distance",
    )
    add("--like", metavar="FILE", help="targeted: rows that the picks should resemble")
    add("--eta", type=float, metavar="X", help="targeted: how much resembling counts (1)")
    add("--redundancy", type=float, metavar="X", help="how much similar picks cost")
    add("--gamma", type=float, help="rbf: exp(-gamma * squared distance)")
    add("--radius", type=float, metavar="X", help="diverse, best: only closer pairs cost")
    add("--score-column", metavar="COLUMN", help="best, utility, duplicates: each row's own score")
    add("--items", metavar="COLUMN", help="coverage: a list or text column, or columns of 0 and 1")
    add("--split", metavar="NAME", help="coverage: text into words (default), characters or pairs")
    add("--item-weights", metavar="FILE", help="coverage: a table of item and weight")
    add("--directed", action="store_true", default=None, help="max-cut, revenue: edges point")
    add("--concave", metavar="NAME", help="feature-based: sqrt (default), log1p or saturate")
    add(
        "--saturation", type=float, metavar="X", help="saturated-coverage: the share that is enough"
    )
    add("--sigma", type=float, help="log-det: the noise level (1)")
    add = parser.add_argument_group("the input").add_argument
    add("--vector", metavar="COLUMN", help="the list column with the features")
    add("--columns", metavar="A,B,'C*'", help="the numeric columns with the features")
    add("--categories", metavar="A,B", help="columns whose values each become a feature (one-hot)")
    add("--fill-missing", action="store_true", default=None, help="a gap takes its column's mean")
    add("--text", metavar="COLUMN", help="free text to embed as the features")
    add("--embedder", metavar="MODULE:NAME", help="a function from a list of texts to a matrix")
    add("--id-column", metavar="COLUMN", help="makes the picks independent of the rows' order")
    add(
        "--standardize",
        action="store_true",
        default=None,
        help="scale each feature to mean 0 and deviation 1",
    )
    add("--seed", type=int, help="the same seed and input give the same picks (0)")
    add("--format", metavar="NAME", help="parquet, csv, json, xlsx, npy, lines, libsvm, edges, ...")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--encoding", metavar="NAME", help="for text that is not Unicode, such as cp1252")
    add("--delimiter", metavar="CHAR", help="between the cells of a text file")
    add("--decimal", metavar=".|,", help="the decimal mark")
    add("--header", choices=("yes", "no"), help="whether the first row names the columns")
    add("--skip-rows", type=int, metavar="N", help="lines to pass over at the top of text files")


def _add_job_flags(parser: Parser) -> None:
    add = parser.add_argument_group("the job").add_argument
    add(
        "--partitions",
        type=_number_or_word,
        metavar="auto|N",
        help="for a large k: compare rows only within patches of about 1,000",
    )
    add("--group-by", metavar="COLUMN", help="work on each value of this column separately")
    add("--reference", metavar="FILE", help="rows that stand in for all rows in the objective")
    add("--bad-rows", metavar="FILE", help="write bad rows here (.jsonl or .csv) and go on")
    add("--quiet", action="store_true", help="no progress bar and no summary")
    add("--verbose", action="store_true", help="show Beam's log, and tracebacks")


COMMANDS = {
    "select": ("pick k rows", _select),
    "score": ("give the value of rows that were picked elsewhere", _score),
    "check": ("test your own objective for submodularity", _check),
}


def _number_or_word(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _version() -> str:
    try:
        return metadata.version("subsieve")
    except metadata.PackageNotFoundError:
        return "(not installed)"
