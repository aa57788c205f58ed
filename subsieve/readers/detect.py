"""Tells a file's format, and hands it to that format's reader."""

import re
from dataclasses import replace

from subsieve.errors import InputError
from subsieve.readers.binary.ipc import inspect_ipc
from subsieve.readers.binary.matrix_market import inspect_matrix_market
from subsieve.readers.binary.npy import inspect_npy
from subsieve.readers.binary.npz import inspect_npz
from subsieve.readers.binary.parquet import inspect_parquet
from subsieve.readers.core.files import File
from subsieve.readers.core.model import FileLayout
from subsieve.readers.core.options import ReadOptions
from subsieve.readers.core.ranges import RangeReader
from subsieve.readers.core.text import Head, opening_text, read_head, with_code_page
from subsieve.readers.csv.layout import inspect_csv
from subsieve.readers.edges.layout import inspect_edges
from subsieve.readers.json.array import inspect_array, is_array
from subsieve.readers.json.document import inspect_objects
from subsieve.readers.json.jsonl import inspect_jsonl
from subsieve.readers.lines.fasttext import inspect_fasttext, is_fasttext
from subsieve.readers.lines.libsvm import inspect_libsvm, is_libsvm
from subsieve.readers.lines.sentences import inspect_lines, is_prose
from subsieve.readers.lines.word_vectors import inspect_word_vectors, is_word_vectors
from subsieve.readers.packed.archive import member_names
from subsieve.readers.packed.workbook import SheetAsCsv

_BINARY = {"parquet": inspect_parquet, "arrow": inspect_ipc, "npy": inspect_npy, "npz": inspect_npz}
_MAGIC = {
    rb"PAR1[\x00-\x1f]": "parquet",
    rb"ARROW1\x00|\xff\xff\xff\xff": "arrow",
    rb"\x93NUMPY": "npy",
}
_JSON = re.compile(rb'\s*(\{\s*"|\[\s*\{\s*")')
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_EXTENSIONS = {
    "parquet": ("parquet", "pq"),
    "arrow": ("arrow", "arrows", "feather", "ipc"),
    "npy": ("npy",),
    "npz": ("npz",),
    "csv": ("csv",),
    "tsv": ("tsv", "tab"),
    "jsonl": ("jsonl", "ndjson", "json"),
    "libsvm": ("svm", "libsvm", "svmlight"),
}
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Office file; save it as .xlsx or CSV",
    rb"\x89PNG\r\n|\xff\xd8\xff": (
        "an image, not a table; name a folder of images, unpacked, and with --format images if it "
        "also holds other files"
    ),
    rb"version https://git-lfs": "a Git LFS pointer; `git lfs pull` fetches the data",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded; save it as Parquet or .npy",
}
_FOREIGN_MEMBERS = {
    r"xl/workbook\.bin|META-INF/manifest\.xml|(word|ppt)/.*\.xml": (
        "an Office file other than .xlsx; save it as .xlsx or CSV"
    ),
    r"[^/]*/data\.pkl": "a pickle, which is never loaded; save it as Parquet or .npy",
    r"(.*/)?(_delta_log/.*|\.hoodie/.*|metadata/.*\.metadata\.json|dataset_info\.json)": (
        "an archive of a table with its log or state; unpack it"
    ),
}


def inspect(file: File, options: ReadOptions) -> FileLayout | None:
    """Return the layout of `file`, or None for an archive of other files.

    `--format` counts first, then magic bytes, then the name, then the look of the first lines.
    """
    with file.stream(peek=True) as stream:
        magic = stream.read(4096)
        as_stored = isinstance(stream, RangeReader)  # which spares a store one more request
    if not magic:
        return FileLayout()
    name = {"edges": None, "json": "jsonl"}.get(options.format or "", options.format)
    if magic.startswith(_ZIP):
        name = _by_members(file, magic)
        if name is None:
            return None
    name = name or _by_magic(file, magic) or _by_extension(file.path)
    if name == "xlsx":
        return _inspect_workbook(file, options)
    if options.sheet is not None:
        raise InputError(f"{file.path}: is no workbook, so --sheet does not apply")
    if name in _BINARY:
        if not as_stored:
            _check_seekable(file, name, magic)
        return _BINARY[name](file)
    encoding, opening = opening_text(magic, options)
    if name in (None, "jsonl") and not options.skip_rows and is_array(opening, name == "jsonl"):
        return inspect_array(file, encoding, opening)
    if name == "jsonl" or (name is None and not options.skip_rows and _JSON.match(opening)):
        return inspect_objects(file, encoding, opening, options)
    head = read_head(file, options, encoding)
    if name is None and _JSON.match(head.data):
        return inspect_jsonl(file, head)
    head, notes = with_code_page(file, head, options)
    layout = _inspect_text(file, head, options, name)
    return replace(layout, notes=[*notes, *layout.notes])


def _inspect_text(file: File, head: Head, options: ReadOptions, name: str | None) -> FileLayout:
    if options.wants_edges:
        return inspect_edges(file, head, options)
    if name is None and options.delimiter is None:
        name = _by_lines(head, options)
    if name == "mtx":
        return inspect_matrix_market(file, head)
    if name == "libsvm":
        return inspect_libsvm(head)
    if name == "word2vec":
        return inspect_word_vectors(head)
    if name == "fasttext":
        return inspect_fasttext(head)
    if name == "lines":
        return inspect_lines(file, head, options)
    return inspect_csv(file, head, options, {"csv": ",", "tsv": "\t"}.get(name or ""))


def _inspect_workbook(file: File, options: ReadOptions) -> FileLayout:
    view = SheetAsCsv(options.sheet)
    sheet = replace(file, view=view)
    options = replace(options, encoding="utf-8", delimiter=",", decimal=".", quoting=True)
    layout = _inspect_text(sheet, read_head(sheet, options, "utf-8"), options, "csv")
    return replace(layout, view=view, notes=[*view.notes(file), *layout.notes])


def _by_magic(file: File, magic: bytes) -> str | None:
    for pattern, name in _MAGIC.items():
        if re.match(pattern, magic):
            return name
    for pattern, what in _FOREIGN.items():
        if re.match(pattern, magic):
            raise InputError(f"{file.path}: is {what}")
    if magic[257:262] == b"ustar":
        raise InputError(f"{file.path}: is a tar archive; unpack it")
    return None


def _by_members(file: File, magic: bytes) -> str | None:
    _check_seekable(file, "a zip file", magic)
    names = member_names(file)
    if "xl/workbook.xml" in names:
        return "xlsx"
    if names and all(name.endswith(".npy") for name in names):
        return "npz"
    for pattern, what in _FOREIGN_MEMBERS.items():
        if any(re.fullmatch(pattern, name) for name in names):
            raise InputError(f"{file.path}: is {what}")
    if file.member is not None:
        raise InputError(f"{file.path}: is an archive inside an archive; unpack it")
    return None


def _by_extension(path: str) -> str | None:
    match = re.search(r"\.(\w+?)(\.(gz|gzip|bz2|xz|zstd?|lz4))?$", path.lower())
    return next((name for name, own in _EXTENSIONS.items() if match and match[1] in own), None)


def _by_lines(head: Head, options: ReadOptions) -> str | None:
    if head.data[:14].lower() == b"%%matrixmarket":
        return "mtx"
    if options.header is None and is_word_vectors(head):
        return "word2vec"
    if options.header is None and is_fasttext(head):
        return "fasttext"
    if is_libsvm(head):
        return "libsvm"
    return "lines" if is_prose(head) else None


def _check_seekable(file: File, name: str, magic: bytes) -> None:
    if file.pipe:
        raise InputError(f"{file.path}: {name} cannot be read from a pipe; save it to a file")
    with file.open() as stored:
        if stored.read(len(magic)) != magic:
            raise InputError(f"{file.path}: {name} cannot be read compressed; decompress it")
