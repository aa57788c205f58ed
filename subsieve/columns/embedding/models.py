"""What every kind of model gives, and the kinds that need no hub: the default and a function."""

import functools
import importlib
import importlib.metadata
import importlib.util
import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Ragged
from subsieve.base.logs import root_logger_kept
from subsieve.columns.base import ColumnError
from subsieve.columns.embedding.fingerprint import fingerprint
from subsieve.errors import option

PAUSES = (1.0, 3.0, 9.0)  # the seconds before each further try of a call that failed

lock = threading.RLock()  # a model is loaded, and called, by one thread at a time
_log = logging.getLogger("subsieve")


class Embeddings(NamedTuple):
    """A vector for each text or image, and whether the text was `cut` to the model's length."""

    vectors: Array
    cut: Array

    @staticmethod
    def whole(vectors: Array) -> "Embeddings":
        return Embeddings(vectors, np.zeros(len(vectors), bool))


class EmbeddingModel(Protocol):
    """A small description, which travels to the workers. Each loads the model once."""

    def require(self) -> None:
        """Refuse a model that cannot be had, without loading weights."""

    def identity(self) -> str:
        """A text that changes when the vectors may."""

    def embed(self, items: list[Any]) -> Embeddings:
        """Of texts, or of PIL images."""


@dataclass(frozen=True)
class WordLlama:
    """The default model for text."""

    def require(self, purpose: str = "") -> None:
        if importlib.util.find_spec("wordllama") is None:
            otherwise = "" if purpose else f", or give {option('embedder')}"
            raise missing_extra(purpose or "embedding text", "text", otherwise)

    def tokens(self, texts: list[str]) -> list[list[int]]:
        """By the tokenizer of LLaMA 2."""
        with lock:
            model = _wordllama()
        return [each.ids for each in model.tokenize(texts)]

    def identity(self) -> str:
        found = importlib.metadata.distributions(name="wordllama")
        return f"wordllama {next((each.version for each in found), None)}"

    def embed(self, items: list[Any]) -> Embeddings:
        """The mean of the tokens' vectors, as in the model's `embed`, but without padding."""
        tokens, model = self.tokens(items), _wordllama()
        codes = np.concatenate(tokens).astype(np.int64)
        rows = Ragged.of(np.array([*map(len, tokens)]), codes, np.ones(len(codes), np.float32))
        shape = len(items), len(model.embedding)
        sums = sp.csr_array((rows.values, rows.codes, rows.offsets), shape=shape) @ model.embedding
        return Embeddings.whole(sums / rows.lengths.clip(min=1)[:, None].astype(np.float32))


@functools.cache
def _wordllama() -> Any:
    WordLlama().require()
    with root_logger_kept():
        package: Any = importlib.import_module("wordllama")
    model = package.WordLlama.load(cache_dir=Path(package.__file__).parent, disable_download=True)
    model.tokenizer.no_padding()
    return model


@dataclass(frozen=True)
class UserFunctionModel:
    """The user's function, or its module:name."""

    given: str | Callable[[list[Any]], Any]
    name: str

    def require(self) -> None:
        self._function()

    def identity(self) -> str:
        return fingerprint(self._function())

    def embed(self, items: list[Any]) -> Embeddings:
        result = patiently(self._function(), items, self.name)
        try:
            matrix = np.array(result.toarray() if sp.issparse(result) else result)
        except (TypeError, ValueError, RuntimeError):
            matrix = np.array(None)
        numeric = matrix.dtype.kind in "biuf"
        if numeric and matrix.ndim == 2 and len(matrix) == len(items) and matrix.size:
            return Embeddings.whole(matrix)
        gave = f"the shape {matrix.shape}" if numeric else f"a {type(result).__name__} that is not"
        raise ColumnError(
            f"the embedder {self.name} must return a matrix of numbers with a row for each of "
            f"{len(items):,} {'texts' if isinstance(items[0], str) else 'images'}, and gave {gave}"
        )

    def _function(self) -> Callable[[list[Any]], Any]:
        found: Any = self.given
        if isinstance(found, str) and all(found.partition(":")):
            module, _, path = found.partition(":")
            try:
                found = functools.reduce(getattr, path.split("."), importlib.import_module(module))
            except Exception as error:
                why = one_line(error)
                raise ColumnError(f"cannot load the embedder {self.name}: {why}") from None
        if not callable(found):
            raise ColumnError(
                f"{option('embedder')} must be a model's whole name such as sentence-transformers/"
                f"all-MiniLM-L6-v2, its folder, a function, or module:name of one, not "
                f"{self.given!r}"
            )
        function: Callable[[list[Any]], Any] = found
        return function


def patiently(call: Callable[[list[Any]], Any], items: list[Any], name: str) -> Any:
    """Call a model, and again after each of the `PAUSES` if it fails."""
    with lock:  # also while it waits, since a service may have asked for a rest
        for pause in PAUSES:
            try:
                return call(list(items))
            except Exception as error:
                why = one_line(error)
                _log.warning("The embedder %s failed, and gets another try: %s", name, why)
                time.sleep(pause)
        try:
            return call(items)
        except Exception as error:
            raise ColumnError(
                f"the embedder {name} failed: {one_line(error)} (it had {len(PAUSES) + 1} tries; "
                f"with {option('cache')} a rerun starts where this one stopped)"
            ) from error


def missing_extra(what: str, extra: str, otherwise: str = "") -> ColumnError:
    return ColumnError(
        f'{what} needs the {extra} extra: run pip install ".[{extra}]" in the checkout of '
        f"subsieve{otherwise}"
    )


def one_line(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())
