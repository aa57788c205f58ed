"""The interface of embedding models, and the two models that need nothing from Hugging Face.

`EmbeddingModel` is the interface. `WordLlama` is the default model for text, and
`UserFunctionModel` wraps a function that the user supplies. The module also has the retry loop for
calls that fail.
"""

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
from subsieve.base.logs import preserve_root_logger
from subsieve.columns.base import ColumnError
from subsieve.columns.embedding.fingerprint import fingerprint
from subsieve.errors import option

# The seconds to wait before each retry of a failed call. The pauses grow, to give an overloaded
# service time to recover. The values are guesses.
PAUSES = (1.0, 3.0, 9.0)

# Only one thread of a process at a time may load or call a model.
lock = threading.RLock()
_log = logging.getLogger("subsieve")


class UnsuitableModelError(Exception):
    """Says why a named model cannot give meaningful vectors. Another try would not help."""


class Embeddings(NamedTuple):
    """The result of embedding a batch of texts or images.

    Attributes:
        vectors: A matrix with one row for each text or image.
        cut: For each row, whether its text was truncated to the model's maximum length.
    """

    vectors: Array
    cut: Array

    @staticmethod
    def whole(vectors: Array) -> "Embeddings":
        """Wrap a matrix of embeddings for which no input was truncated."""
        return Embeddings(vectors, np.zeros(len(vectors), bool))


class EmbeddingModel(Protocol):
    """The interface of a model that turns texts or images into vectors.

    An instance is only a small description, which is pickled and sent to the workers. Each worker
    process loads the weights once.
    """

    def require(self) -> None:
        """Raise an error if the model is unavailable, without loading its weights."""

    def identity(self) -> str:
        """Return a string that changes whenever the model's vectors may change.

        The name of the model's cache file is derived from this string.
        """

    def embed(self, items: list[Any]) -> Embeddings:
        """Return the embedding of each item in a list of strings or of PIL images."""


@dataclass(frozen=True)
class WordLlama:
    """The default model for text. It works offline, by averaging a fixed vector for each token."""

    def require(self, purpose: str = "") -> None:
        """Raise an error with the install command if the package `wordllama` is missing.

        `purpose` says in the message what the package is needed for, if not for embedding text.
        """
        if importlib.util.find_spec("wordllama") is None:
            otherwise = "" if purpose else f", or give {option('embedder')}"
            raise missing_extra(purpose or "embedding text", "text", otherwise)

    def tokens(self, texts: list[str]) -> list[list[int]]:
        """Return the token ids of each text, from the tokenizer of LLaMA 2."""
        with lock:
            model = _wordllama()
        return [encoding.ids for encoding in model.tokenize(texts)]

    def identity(self) -> str:
        found = importlib.metadata.distributions(name="wordllama")
        return f"wordllama {next((package.version for package in found), None)}"

    def embed(self, items: list[Any]) -> Embeddings:
        """Return each text's embedding, which is the mean of the vectors of its tokens.

        This computes the same mean as the library's `embed`, but without padding the texts.
        """
        tokens, model = self.tokens(items), _wordllama()
        codes = np.concatenate(tokens).astype(np.int64)
        rows = Ragged.of(np.array([*map(len, tokens)]), codes, np.ones(len(codes), np.float32))
        shape = len(items), len(model.embedding)
        sums = sp.csr_array((rows.values, rows.codes, rows.offsets), shape=shape) @ model.embedding
        return Embeddings.whole(sums / rows.lengths.clip(min=1)[:, None].astype(np.float32))


@functools.cache
def _wordllama() -> Any:
    """Load the WordLlama model from the files in its package, once per process."""
    WordLlama().require()
    with preserve_root_logger():
        package: Any = importlib.import_module("wordllama")
    model = package.WordLlama.load(cache_dir=Path(package.__file__).parent, disable_download=True)
    model.tokenizer.no_padding()
    return model


@dataclass(frozen=True)
class UserFunctionModel:
    """An embedding model that calls a function which the user supplies.

    The function takes a list of texts or PIL images, and returns a matrix with a row for each.

    Attributes:
        given: The function, or a string "module:name" from which to import it.
        name: What error messages call the function.
        prompt: The text to put in front of each text. It may be empty.
    """

    given: str | Callable[[list[Any]], Any]
    name: str
    prompt: str = ""

    def require(self) -> None:
        self._function()

    def identity(self) -> str:
        prompt = f" with the prompt {self.prompt!a}" if self.prompt else ""
        return fingerprint(self._function()) + prompt

    def embed(self, items: list[Any]) -> Embeddings:
        items = [self.prompt + text for text in items] if self.prompt else items
        result = call_with_retries(self._function(), items, self.name)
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
        """Return the user's function, importing it if it was given as "module:name"."""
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


def call_with_retries(call: Callable[[list[Any]], Any], items: list[Any], name: str) -> Any:
    """Return call(items), retrying after each of the `PAUSES` if the embedding model fails.

    If the last try fails too, raise a `ColumnError` that names the model by `name`.
    """
    # The lock is held during the pauses too, because a service may be limiting the rate of calls.
    with lock:
        for pause in PAUSES:
            try:
                return call(list(items))
            except UnsuitableModelError:
                raise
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
    """Return the error that says that a feature, `what`, needs the pip extra named `extra`.

    `otherwise` is appended to the message, to suggest an alternative to installing.
    """
    return ColumnError(
        f'{what} needs the {extra} extra: run pip install ".[{extra}]" in the checkout of '
        f"subsieve{otherwise}"
    )


def one_line(error: BaseException) -> str:
    """Return an exception's type and message as a single line of text."""
    return " ".join(f"{type(error).__name__}: {error}".split())
