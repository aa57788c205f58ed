"""Functions from texts to vectors: the default model, or the user's own."""

import functools
import importlib
import importlib.util
import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Ragged
from subsieve.columns.base import ColumnError
from subsieve.errors import option

Embedder = str | Callable[[list[str]], Any] | None

DEFAULT_NAME = "wordllama"

_lock = threading.RLock()  # a user's embedder is called by one thread at a time


def name_of(embedder: Embedder) -> str:
    if embedder is None or isinstance(embedder, str):
        return embedder or DEFAULT_NAME
    named: Any = embedder if hasattr(embedder, "__qualname__") else type(embedder)
    return f"{named.__module__}:{named.__qualname__}"


def require(embedder: Embedder) -> None:
    """Refuse an embedder that cannot be had, without loading the default model."""
    if embedder is not None:
        _function(embedder)
    elif importlib.util.find_spec("wordllama") is None:
        raise _missing_extra()


def embed(embedder: Embedder, texts: list[str]) -> Array:
    """A row of numbers for each text."""
    if embedder is None:
        return _by_default_model(texts)
    function, name = _function(embedder), name_of(embedder)
    try:
        with _lock:
            result = function(texts)
    except Exception as error:
        raise ColumnError(f"the embedder {name} failed: {_one_line(error)}") from error
    try:
        matrix = np.array(result.toarray() if sp.issparse(result) else result)
    except (TypeError, ValueError, RuntimeError):
        matrix = np.array(None)
    numeric = matrix.dtype.kind in "biuf"
    if not numeric or matrix.ndim != 2 or len(matrix) != len(texts) or not matrix.size:
        given = f"the shape {matrix.shape}" if numeric else f"a {type(result).__name__} that is not"
        raise ColumnError(
            f"the embedder {name} must return a matrix of numbers with a row for each of "
            f"{len(texts):,} texts, and gave {given}"
        )
    return matrix


def _function(embedder: Embedder) -> Callable[[list[str]], Any]:
    found: Any = embedder
    if isinstance(embedder, str) and all(embedder.partition(":")):
        module, _, path = embedder.partition(":")
        try:
            found = functools.reduce(getattr, path.split("."), importlib.import_module(module))
        except Exception as error:
            raise ColumnError(f"cannot load the embedder {embedder}: {_one_line(error)}") from None
    if not callable(found):
        raise ColumnError(
            f"{option('embedder')} must be a function, or module:name of one, not {embedder!r}"
        )
    function: Callable[[list[str]], Any] = found
    return function


def _by_default_model(texts: list[str]) -> Array:
    """The mean of the tokens' vectors, as in the model's `embed`, but without padding."""
    with _lock:
        model = _default_model()
    tokens = [each.ids for each in model.tokenize(texts)]
    codes = np.concatenate(tokens).astype(np.int64)
    rows = Ragged.of(np.array([*map(len, tokens)]), codes, np.ones(len(codes), np.float32))
    shape = len(texts), len(model.embedding)
    sums = sp.csr_array((rows.values, rows.codes, rows.offsets), shape=shape) @ model.embedding
    return np.asarray(sums / rows.lengths.clip(min=1)[:, None].astype(np.float32))


@functools.cache
def _default_model() -> Any:
    # Importing it would send all INFO logs to stderr, unless the root logger has a handler.
    root, guard = logging.getLogger(), logging.NullHandler()
    root.addHandler(guard)
    try:
        package: Any = importlib.import_module("wordllama")
    except ImportError:
        raise _missing_extra() from None
    finally:
        root.removeHandler(guard)
    model = package.WordLlama.load(cache_dir=Path(package.__file__).parent, disable_download=True)
    model.tokenizer.no_padding()
    return model


def _missing_extra() -> ColumnError:
    return ColumnError(
        'embedding text needs the text extra: run pip install ".[text]" in the checkout of '
        f"subsieve, or give {option('embedder')}"
    )


def _one_line(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())
