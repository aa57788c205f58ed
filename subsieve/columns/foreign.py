"""Lets `select` accept data from other libraries, such as PyTorch, PIL and Hugging Face Datasets.

- `to_plain_data` converts such data to a form that can be made into an Arrow table.
- `take_rows` returns the picked rows in the caller's original type.

Types are recognized by their names, so none of those libraries is imported or has to be installed.
"""

import io
import os
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array
from subsieve.columns.image_files import pillow
from subsieve.columns.in_memory import is_polars
from subsieve.errors import InputError

# The options that name a column. For these, `select` also accepts an array with a value per row.
COLUMN_OPTIONS = (
    "group_by",
    "score_column",
    "label",
    "cost_column",
    "weight_column",
    "balance",
    "id_column",
)
_ORIENTATION = 0x0112  # the EXIF tag that says which way up an image is
_DATA_FILE = re.compile(
    r"[^\n]+\.(parquet|pq|arrow|feather|np[yz]|[ct]sv|jsonl?|ndjson|xlsx)(\.(gz|bz2|xz|zst))?",
    re.IGNORECASE,
)


def _is_instance(data: Any, package: str, name: str) -> bool:
    """Return whether `data` is an instance of the class `name` of `package`, without importing."""
    kinds = type(data).__mro__
    return any(k.__name__ == name and k.__module__.partition(".")[0] == package for k in kinds)


def paths_of(data: Any, images: bool) -> list[str] | None:
    """Return the files, globs or folders that the `data` argument of `select` names, or None.

    A single string or path always names files. A list of strings does so only if all end like data
    files, such as ".csv", and at least one exists or is a URL or a glob. Any other list of strings
    is the data itself: texts, or the paths of images if `images` is true.
    """
    if isinstance(data, str | os.PathLike):
        return [os.fspath(data)]
    is_sequence = isinstance(data, list | tuple) and len(data) > 0
    if not is_sequence or not all(isinstance(item, str | os.PathLike) for item in data):
        return None
    if not images and not any(isinstance(item, str) for item in data):
        return list(map(os.fspath, data))
    if not all(_DATA_FILE.fullmatch(os.fspath(item)) for item in data):
        return None
    paths = list(map(os.fspath, data))
    if any(os.path.exists(item) or re.search(r"://|[*?]", item) for item in paths):
        return paths
    warnings.warn(f"no such files as {paths[0]!r}: the names are taken as texts", stacklevel=3)
    return None


def is_lazy(data: Any) -> bool:
    """Return whether `data` is a Polars LazyFrame or a pyarrow dataset, which may exceed memory."""
    return _is_instance(data, "polars", "LazyFrame") or _is_instance(data, "pyarrow", "Dataset")


def holds_images(data: Any) -> bool:
    """Return whether `data` is a list or tuple of PIL images, judging by its first item."""
    return (
        isinstance(data, list | tuple) and len(data) > 0 and _is_instance(data[0], "PIL", "Image")
    )


def to_plain_data(data: Any) -> Any:
    """Convert other libraries' data to plain types that can be made into an Arrow table.

    A Hugging Face Dataset becomes an Arrow table, a tensor a numpy array, a PIL image the bytes of
    an image file, and a path object a string. Any other data is returned unchanged.
    """
    if _is_instance(data, "datasets", "Dataset"):
        return data.with_format("arrow")[:]
    if _is_instance(data, "datasets", "DatasetDict"):
        raise InputError(f"a DatasetDict has several splits: give one of {', '.join(data)}")
    if _is_instance(data, "datasets", "IterableDataset"):
        raise InputError("an IterableDataset can be read only once: give its batches to a Stream")
    if holds_images(data):
        return [_as_file(item) if _is_instance(item, "PIL", "Image") else item for item in data]
    if isinstance(data, list | tuple) and data and _is_tensor(data[0]):
        return [_to_numpy(item) if _is_tensor(item) else item for item in data]
    if isinstance(data, list | tuple) and data and isinstance(data[0], os.PathLike):
        return [os.fspath(item) if isinstance(item, os.PathLike) else item for item in data]
    if isinstance(data, Mapping) and any(map(_is_tensor, data.values())):
        return {name: _to_numpy(item) if _is_tensor(item) else item for name, item in data.items()}
    return _to_numpy(data) if _is_tensor(data) else data


def _as_file(image: Any) -> bytes:
    """Encode a PIL image as the bytes of an image file, keeping its orientation and its depth."""
    sink = io.BytesIO()
    if image.mode.startswith(("I", "F")) and image.mode != "I;16":
        # PNG cannot hold these grey values, and converting them to RGB would clip them.
        deep = pillow().fromarray(np.asarray(image, np.float32 if image.mode == "F" else np.int32))
        deep.save(sink, "tiff", tiffinfo={_ORIENTATION: image.getexif().get(_ORIENTATION, 1)})
        return sink.getvalue()
    storable = image.mode in ("1", "L", "LA", "I;16", "P", "RGB", "RGBA")
    plain = image if storable else image.convert("RGBA" if image.has_transparency_data else "RGB")
    plain.save(sink, "png", compress_level=1, exif=image.getexif())
    return sink.getvalue()


def _is_tensor(data: Any) -> bool:
    """Return whether `data` is an array of a library such as PyTorch or JAX.

    Arrays of numpy, scipy and Arrow do not count, and nor do data frames.
    """
    known = isinstance(data, np.ndarray | np.generic | pa.Array | pa.RecordBatch)
    tabular = hasattr(data, "iloc") or hasattr(data, "__arrow_c_stream__")
    return hasattr(data, "__array__") and not (known or tabular or sp.issparse(data))


def _to_numpy(tensor: Any) -> Array:
    """Convert a tensor of PyTorch, JAX or a similar library to a numpy array."""
    if _is_instance(tensor, "torch", "Tensor"):
        tensor = tensor.detach().cpu()
        tensor = tensor.float() if "bfloat" in str(tensor.dtype) else tensor
    try:
        return np.asarray(tensor)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot read this {type(tensor).__name__}: {error}") from None


def row_count(data: Any) -> int:
    """Return the number of rows of data in memory, or −1 if only converting it would tell."""
    if isinstance(data, Mapping):
        data = next(iter(data.values()), ())
    if len(getattr(data, "shape", ())):
        return int(data.shape[0])
    return len(data) if hasattr(data, "__len__") else -1


def take_rows(data: Any, table: pa.Table, indices: Array) -> Any:
    """Return the rows of the user's `data` at `indices`, in the same type as `data` if possible.

    `table` is all of `data` as an Arrow table. The rows come from it if `data` cannot be indexed.
    """
    if _is_instance(data, "datasets", "Dataset"):
        return data.select(indices.tolist())
    if sp.issparse(data):
        return data.tocsr()[indices]
    if _is_tensor(data):
        return data[indices] if _is_instance(data, "torch", "Tensor") else _to_numpy(data)[indices]
    if isinstance(data, np.ndarray) or is_polars(data):
        return data[indices]
    if isinstance(data, list | tuple):
        return [data[i] for i in indices]
    return data.iloc[indices] if hasattr(data, "iloc") else table.take(indices)
