"""Tells a file's format, and hands it to that format's reader."""

import re

from subsieve.beam.readers.binary.ipc import inspect_ipc
from subsieve.beam.readers.binary.npy import inspect_npy
from subsieve.beam.readers.binary.npz import inspect_npz
from subsieve.beam.readers.binary.parquet import inspect_parquet
from subsieve.beam.readers.core.files import File
from subsieve.beam.readers.core.model import Layout
from subsieve.beam.readers.core.options import ReadOptions
from subsieve.beam.readers.core.text import read_head
from subsieve.beam.readers.csv.layout import inspect_csv
from subsieve.beam.readers.edges.layout import inspect_edges
from subsieve.beam.readers.json.jsonl import inspect_jsonl
from subsieve.errors import InputError

_BINARY = {"parquet": inspect_parquet, "arrow": inspect_ipc, "npy": inspect_npy, "npz": inspect_npz}
_MAGIC = {
    rb"PAR1[\x00-\x1f]": "parquet",
    rb"ARROW1\x00|\xff\xff\xff\xff": "arrow",
    rb"\x93NUMPY": "npy",
    rb"PK\x03\x04(?s:.{26})\w+\.npy": "npz",
}
_EXTENSIONS = {
    "parquet": "parquet",
    "pq": "parquet",
    "arrow": "arrow",
    "arrows": "arrow",
    "feather": "arrow",
    "ipc": "arrow",
    "npy": "npy",
    "npz": "npz",
    "csv": "csv",
    "tsv": "tsv",
    "tab": "tsv",
    "jsonl": "jsonl",
    "ndjson": "jsonl",
    "json": "jsonl",
}
_FOREIGN = {
    rb"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save it as CSV",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet or another Office file; save it as CSV",
    rb"version https://git-lfs": "a Git LFS pointer; `git lfs pull` fetches the data",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded; save it as Parquet or .npy",
}


def inspect(file: File, options: ReadOptions) -> Layout:
    """Return the layout of `file`. `--format` counts first, then magic bytes, then the name."""
    with file.stream(peek=True) as stream:
        magic = stream.read(64)
    if not magic:
        return Layout()
    name = None if options.format == "edges" else options.format
    name = name or _by_magic(file, magic) or _by_extension(file.path)
    if name in _BINARY:
        _check_seekable(file, name, magic)
        return _BINARY[name](file)
    head = read_head(file, options)
    looks_like_json = re.match(rb'\s*(\{\s*"|\[\s*\{\s*")', head.data) is not None
    if name == "jsonl" or (name is None and looks_like_json):
        return inspect_jsonl(file, head)
    if options.wants_edges:
        return inspect_edges(file, head, options)
    return inspect_csv(file, head, options, {"csv": ",", "tsv": "\t"}.get(name or ""))


def _by_magic(file: File, magic: bytes) -> str | None:
    for pattern, name in _MAGIC.items():
        if re.match(pattern, magic):
            return name
    for pattern, what in _FOREIGN.items():
        if re.match(pattern, magic):
            raise InputError(f"{file.path}: is {what}")
    return None


def _by_extension(path: str) -> str | None:
    match = re.search(r"\.(\w+?)(\.(gz|gzip|bz2|xz|zstd?|lz4))?$", path.lower())
    return _EXTENSIONS.get(match[1]) if match else None


def _check_seekable(file: File, name: str, magic: bytes) -> None:
    if file.pipe:
        raise InputError(f"{file.path}: {name} cannot be read from a pipe; save it to a file")
    with file.open() as stored:
        if stored.read(len(magic)) != magic:
            raise InputError(f"{file.path}: {name} cannot be read compressed; decompress it")
