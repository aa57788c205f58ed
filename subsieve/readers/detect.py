"""Detects the format of an input file, and calls the reader for that format.

`inputs.py` calls `inspect` once for each file. A format's reader returns a `FileLayout`, which says
what the columns are and how to read the rows. A new format needs an entry in this module.
"""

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
# The first bytes that identify each binary format. Zip files are told apart by their members.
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
# The first bytes of files that cannot be read, each with a description for the error message.
_UNSUPPORTED_MAGIC = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Office file; save it as .xlsx or CSV",
    rb"\x89PNG\r\n|\xff\xd8\xff": (
        "an image, not a table; name a folder of images, unpacked, and with --format images if it "
        "also holds other files"
    ),
    rb"version https://git-lfs": "a Git LFS pointer; `git lfs pull` fetches the data",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded; save it as Parquet or .npy",
}
# The names of zip members that reveal an unsupported file, each with a description for the error.
_UNSUPPORTED_MEMBERS = {
    r"xl/workbook\.bin|META-INF/manifest\.xml|(word|ppt)/.*\.xml": (
        "an Office file other than .xlsx; save it as .xlsx or CSV"
    ),
    r"[^/]*/data\.pkl": "a pickle, which is never loaded; save it as Parquet or .npy",
    r"(.*/)?(_delta_log/.*|\.hoodie/.*|metadata/.*\.metadata\.json|dataset_info\.json)": (
        "an archive of a table with its log or state; unpack it"
    ),
}


def inspect(file: File, options: ReadOptions) -> FileLayout | None:
    """Detect the format of `file`, and return its layout: its columns and how to read its rows.

    The `--format` flag decides first, then the file's magic bytes, then its extension, and then the
    look of its first lines. The result is None for a zip archive of other files, whose members the
    caller must inspect one by one.
    """
    with file.stream(peek=True) as stream:
        magic = stream.read(4096)
        # Such a stream is remote and not compressed, so no request is needed to check that.
        as_stored = isinstance(stream, RangeReader)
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
    """Return a description of a text file other than JSON: its columns and how to parse them.

    `name` is the name of the file's format, such as "csv". With None, the format is detected from
    `head`, the file's first lines.
    """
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
    """Convert one Excel sheet to CSV, and return a description of its columns and syntax."""
    view = SheetAsCsv(options.sheet)
    sheet = replace(file, view=view)
    options = replace(options, encoding="utf-8", delimiter=",", decimal=".", quoting=True)
    layout = _inspect_text(sheet, read_head(sheet, options, "utf-8"), options, "csv")
    return replace(layout, view=view, notes=[*view.notes(file), *layout.notes])


def _by_magic(file: File, magic: bytes) -> str | None:
    """Return the binary format that the file's first bytes, `magic`, identify, or else None.

    Raises an `InputError` for a file that is recognized but unsupported, such as a pickle.
    """
    for pattern, name in _MAGIC.items():
        if re.match(pattern, magic):
            return name
    for pattern, what in _UNSUPPORTED_MAGIC.items():
        if re.match(pattern, magic):
            raise InputError(f"{file.path}: is {what}")
    if magic[257:262] == b"ustar":
        raise InputError(f"{file.path}: is a tar archive; unpack it")
    return None


def _by_members(file: File, magic: bytes) -> str | None:
    """Tell the format of a zip file from the names inside: "xlsx", "npz", or None for an archive.

    Raises an `InputError` for a zip file that is unsupported, such as a Word document.
    """
    _check_seekable(file, "a zip file", magic)
    names = member_names(file)
    if "xl/workbook.xml" in names:
        return "xlsx"
    if names and all(name.endswith(".npy") for name in names):
        return "npz"
    for pattern, what in _UNSUPPORTED_MEMBERS.items():
        if any(re.fullmatch(pattern, name) for name in names):
            raise InputError(f"{file.path}: is {what}")
    if file.member is not None:
        raise InputError(f"{file.path}: is an archive inside an archive; unpack it")
    return None


def _by_extension(path: str) -> str | None:
    """Return the format that the file's extension names, ignoring a suffix such as .gz, or None."""
    match = re.search(r"\.(\w+?)(\.(gz|gzip|bz2|xz|zstd?|lz4))?$", path.lower())
    return next(
        (name for name, extensions in _EXTENSIONS.items() if match and match[1] in extensions), None
    )


def _by_lines(head: Head, options: ReadOptions) -> str | None:
    """Recognize a special text format from the file's first lines, and return the format's name.

    The name is "mtx", "word2vec", "fasttext", "libsvm", or "lines" for prose. Return None if none
    of these fits, as for an ordinary CSV file.
    """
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
    """Raise an `InputError` if a file whose format needs random access is a pipe or is compressed.

    `name` is what the message calls the format. `magic` holds the first bytes after decompression,
    which differ from the stored bytes if the file is compressed.
    """
    if file.pipe:
        raise InputError(f"{file.path}: {name} cannot be read from a pipe; save it to a file")
    with file.open() as stored:
        if stored.read(len(magic)) != magic:
            raise InputError(f"{file.path}: {name} cannot be read compressed; decompress it")
