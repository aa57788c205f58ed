"""Defines and validates `ReadOptions`, with which a user overrides what the readers detect."""

import codecs
from dataclasses import dataclass

from subsieve.errors import InputError, suggest

FORMATS = (
    *("parquet", "csv", "tsv", "jsonl", "json", "arrow", "npy", "npz", "edges"),
    *("xlsx", "lines", "libsvm", "word2vec", "mtx", "fasttext", "images"),
)

_SPELLED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SPELLED_DECIMALS = {"point": ".", "dot": ".", "comma": ","}


@dataclass(frozen=True)
class ReadOptions:
    """The user's settings for reading the input files.

    Most fields are the flag of the same name. None means that the readers detect the setting.

    Attributes:
        format: One of `FORMATS`.
        encoding: A Python codec name.
        delimiter: One ASCII character, or "tab". A space stands for any run of spaces and tabs.
        decimal: The decimal mark, "." or ",".
        header: Whether the first row names the columns.
        skip_rows: How many lines to skip at the top of each text file.
        edges: Whether the objective needs a graph, so that the input is an edge list.
        sheet: The name of the sheet to read from a workbook.
        ends: For an edge list, the names given to `--columns`: the two nodes, and perhaps the
            weight.
        quoting: Whether a double quote at the start of a cell opens a quoted cell.
        directed: Whether edges are directed. A symmetric matrix must then give each edge in both
            directions.
    """

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    edges: bool = False
    sheet: str | None = None
    ends: tuple[str, ...] | None = None
    quoting: bool | None = None
    directed: bool = False

    def __post_init__(self) -> None:
        if self.format is not None and self.format not in FORMATS:
            raise InputError(f"unknown --format {self.format!r}: {suggest(self.format, FORMATS)}")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
                object.__setattr__(self, "encoding", codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise InputError(
                    f"unknown --encoding {self.encoding!r}: try utf-8, cp1252 or utf-16"
                ) from None
        if self.delimiter is not None:
            mark = _SPELLED_DELIMITERS.get(self.delimiter, self.delimiter)
            if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
                raise InputError(
                    f"--delimiter takes one ASCII punctuation mark, 'tab' or 'space', not {mark!r}"
                )
            object.__setattr__(self, "delimiter", mark)
        if self.decimal is not None:
            mark = _SPELLED_DECIMALS.get(self.decimal, self.decimal)
            if mark not in (".", ","):
                raise InputError(f"--decimal takes '.' or ',', not {mark!r}")
            object.__setattr__(self, "decimal", mark)
        if self.skip_rows is not None and self.skip_rows < 0:
            raise InputError(f"--skip-rows takes 0 or more, not {self.skip_rows}")

    @property
    def wants_edges(self) -> bool:
        """Whether the objective works on a graph, or the user passed `--format edges`."""
        return self.edges or self.format == "edges"
