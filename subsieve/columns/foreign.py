"""Other libraries' data, as something that `in_memory` reads. None of them is imported."""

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
from subsieve.columns.in_memory import is_polars
from subsieve.errors import InputError

# The options that name a column, for which `select` also takes an array.
COLUMN_OPTIONS = (
    "group_by",
    "score_column",
    "label",
    "cost_column",
    "weight_column",
    "balance",
    "id_column",
)
_DATA_FILE = re.compile(
    r"[^\n]+\.(parquet|pq|arrow|feather|np[yz]|[ct]sv|jsonl?|ndjson|xlsx)(\.(gz|bz2|xz|zst))?",
    re.IGNORECASE,
)


def _is(data: Any, package: str, name: str) -> bool:
    kinds = type(data).__mro__
    return any(k.__name__ == name and k.__module__.partition(".")[0] == package for k in kinds)


def paths_of(data: Any, images: bool) -> list[str] | None:
    """The files, globs or folders that `data` names, if it does.

    Any other list of strings is texts or, with `images`, images.
    """
    if isinstance(data, str | os.PathLike):
        return [os.fspath(data)]
    listed = isinstance(data, list | tuple) and len(data) > 0
    if not listed or not all(isinstance(each, str | os.PathLike) for each in data):
        return None
    if not images and not any(isinstance(each, str) for each in data):
        return list(map(os.fspath, data))
    if not all(_DATA_FILE.fullmatch(os.fspath(each)) for each in data):
        return None
    paths = list(map(os.fspath, data))
    if any(os.path.exists(each) or re.search(r"://|[*?]", each) for each in paths):
        return paths
    warnings.warn(f"no such files as {paths[0]!r}: the names are taken as texts", stacklevel=3)
    return None


def is_lazy(data: Any) -> bool:
    """Whether it is a Polars LazyFrame or a pyarrow dataset, which may not fit in memory."""
    return _is(data, "polars", "LazyFrame") or _is(data, "pyarrow", "Dataset")


def holds_images(data: Any) -> bool:
    """Whether it is a list of PIL images."""
    return isinstance(data, list | tuple) and len(data) > 0 and _is(data[0], "PIL", "Image")


def readable(data: Any) -> Any:
    """A Hugging Face Dataset becomes a table, a tensor an array, and a PIL image bytes."""
    if _is(data, "datasets", "Dataset"):
        return data.with_format("arrow")[:]
    if _is(data, "datasets", "DatasetDict"):
        raise InputError(f"a DatasetDict has several splits: give one of {', '.join(data)}")
    if _is(data, "datasets", "IterableDataset"):
        raise InputError("an IterableDataset can be read only once: give its batches to a Stream")
    if holds_images(data):
        return [_as_png(each) if _is(each, "PIL", "Image") else each for each in data]
    if isinstance(data, list | tuple) and data and _is_tensor(data[0]):
        return [_array(each) if _is_tensor(each) else each for each in data]
    if isinstance(data, list | tuple) and data and isinstance(data[0], os.PathLike):
        return [os.fspath(each) if isinstance(each, os.PathLike) else each for each in data]
    if isinstance(data, Mapping) and any(map(_is_tensor, data.values())):
        return {name: _array(each) if _is_tensor(each) else each for name, each in data.items()}
    return _array(data) if _is_tensor(data) else data


def _as_png(image: Any) -> bytes:
    sink, storable = io.BytesIO(), image.mode in ("1", "L", "LA", "I;16", "P", "RGB", "RGBA")
    (image if storable else image.convert("RGB")).save(
        sink, "png", compress_level=1, exif=image.getexif()
    )
    return sink.getvalue()


def _is_tensor(data: Any) -> bool:
    known = isinstance(data, np.ndarray | np.generic | pa.Array | pa.RecordBatch)
    tabular = hasattr(data, "iloc") or hasattr(data, "__arrow_c_stream__")
    return hasattr(data, "__array__") and not (known or tabular or sp.issparse(data))


def _array(tensor: Any) -> Array:
    if _is(tensor, "torch", "Tensor"):
        tensor = tensor.detach().cpu()
        tensor = tensor.float() if "bfloat" in str(tensor.dtype) else tensor
    try:
        return np.asarray(tensor)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot read this {type(tensor).__name__}: {error}") from None


def taken(data: Any, table: pa.Table, indices: Array) -> Any:
    """Some rows of `data` in its own form. `table` is all of them."""
    if _is(data, "datasets", "Dataset"):
        return data.select(indices.tolist())
    if sp.issparse(data):
        return data.tocsr()[indices]
    if _is_tensor(data):
        return data[indices] if _is(data, "torch", "Tensor") else _array(data)[indices]
    if isinstance(data, np.ndarray) or is_polars(data):
        return data[indices]
    if isinstance(data, list | tuple):
        return [data[i] for i in indices]
    return data.iloc[indices] if hasattr(data, "iloc") else table.take(indices)
