"""Writes local files, compressed if the name ends in a suffix such as `.gz`.

It recognizes the same suffixes as Apache Beam's `FileSystems.create`, and compresses in the same
way. It does not call Beam, so that selecting from data in memory never has to import Beam.
"""

import bz2
import lzma
import zlib
from collections.abc import Callable, Iterable
from typing import Any


def _zstd_compressor() -> Any:
    import zstandard

    return zstandard.ZstdCompressor().compressobj()


_COMPRESSORS: dict[str, Callable[[], Any]] = {
    ".bz2": bz2.BZ2Compressor,
    ".deflate": zlib.compressobj,
    ".gz": lambda: zlib.compressobj(wbits=zlib.MAX_WBITS | 16),  # the 16 asks for a gzip header
    ".lzma": lzma.LZMACompressor,
    ".xz": lzma.LZMACompressor,
    ".zst": _zstd_compressor,
    ".zstd": _zstd_compressor,
}


def compression_suffix(path: str) -> str | None:
    """Return the suffix of `path` that asks for compression, in lower case, or None."""
    return next(filter(path.lower().endswith, _COMPRESSORS), None)


def write_file(path: str, parts: Iterable[bytes]) -> None:
    """Write `parts` one after another to a local file, compressed if its suffix asks for that."""
    suffix = compression_suffix(path)
    compressor = _COMPRESSORS[suffix]() if suffix else None
    with open(path, "wb") as file:
        for part in parts:
            file.write(compressor.compress(part) if compressor else part)
        if compressor:
            file.write(compressor.flush())
