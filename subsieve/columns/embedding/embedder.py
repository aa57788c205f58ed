"""`Embedder`, which turns texts or images into vectors with a model and an optional cache.

The readers of text and image columns call it. It looks each item up in the cache, sends only the
new items to the model, and counts both kinds for the progress display.
"""

import hashlib
import threading
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

import numpy as np

from subsieve.base import progress
from subsieve.columns import image_files
from subsieve.columns.base import ColumnError
from subsieve.columns.embedding import named, pixels
from subsieve.columns.embedding.cache import EmbeddingCache
from subsieve.columns.embedding.models import (
    EmbeddingModel,
    Embeddings,
    UserFunctionModel,
    WordLlama,
)
from subsieve.errors import InputError, option

# The value of the option `embedder`: a name, a function, or None for the default model.
EmbedderOption = str | Callable[[list[Any]], Any] | None

DEFAULT_NAME = "wordllama"
# The name under which embedding reports its progress.
ACTIVITY = "Embedding"

# How many rows this process has "embedded" with a model, and how many it has "recalled" from a
# cache.
tally = Counter[str]()
_tally_lock = threading.Lock()


def name_of(given: EmbedderOption, images: bool = False) -> str:
    """Return the name that messages and the report use for a value of the option `embedder`.

    None gives the default model for text or for `images`, and a function gives "module:name".
    """
    if given is None:
        return named.DEFAULT_FOR_IMAGES if images else DEFAULT_NAME
    if isinstance(given, str):
        return given
    function: Any = given if hasattr(given, "__qualname__") else type(given)
    return f"{function.__module__}:{function.__qualname__}"


@dataclass(frozen=True)
class Embedder:
    """An embedding model together with its cache, which turns texts or images into vectors.

    It is built once, when the job is planned, and is then pickled and sent to the workers.

    Attributes:
        given: The name or function that the user chose as `embedder`, or None for the default.
        images: Whether the inputs are images, rather than texts.
        model: The model that computes the vectors.
        cache: The on-disk cache of the model's vectors, or None without `--cache`.
    """

    given: EmbedderOption = None
    images: bool = False
    model: EmbeddingModel = field(default_factory=WordLlama)
    cache: EmbeddingCache | None = None

    @staticmethod
    def of(
        given: EmbedderOption,
        images: bool,
        folder: str | None,
        for_copies: bool = False,
        prompt: str | None = None,
        device: str | None = None,
    ) -> "Embedder":
        """Build the embedder from the user's options.

        Args:
            given, folder, prompt, device: The options `embedder`, `cache`, `embedder_prompt` and
                `device`.
            images: Whether the inputs are images, rather than texts.
            for_copies: Whether the vectors serve only to find copies of images. The default is then
                the perceptual hash `pixels`, in place of a trained model.
        """
        given = str(given) if isinstance(given, PurePath) else given
        given = pixels.NAME if given is None and images and for_copies else given
        given = None if given == DEFAULT_NAME and not images else given
        name = name_of(given, images)
        model: EmbeddingModel
        if images and given == pixels.NAME:
            model = pixels.Pixels()
        elif isinstance(given, str | None) and name != DEFAULT_NAME and named.is_model(name):
            model = named.NamedModel.of(name, images, prompt, device)
        elif given is not None:
            model = UserFunctionModel(given, name, prompt or "")
        elif prompt:
            raise InputError(
                f"the default model takes no prompt: {option('embedder_prompt')} is for a model or "
                f"a function that you give as {option('embedder')}"
            )
        else:
            model = WordLlama()
        kind = "images" if images else "texts"
        cache = EmbeddingCache.of(folder, f"{kind} by {model.identity()}") if folder else None
        return Embedder(given, images, model, cache)

    @property
    def name(self) -> str:
        return name_of(self.given, self.images)

    @property
    def is_named(self) -> bool:
        """Whether the user chose the model by its Hugging Face name or by the path of its folder.

        This is false for a built-in model and for a user's own function.
        """
        return isinstance(self.model, named.NamedModel)

    @property
    def is_pixels(self) -> bool:
        """Whether the model is `pixels`, which finds copies of images."""
        return isinstance(self.model, pixels.Pixels)

    @property
    def unused_prompts(self) -> dict[str, str]:
        """The text of each of the model's prompts by name, if it has some and none was chosen."""
        model = self.model
        return model.prompts.unused(model.prompt) if isinstance(model, named.NamedModel) else {}

    def check_runs_on(self, device: str | None) -> None:
        """Raise InputError if the user gave a `device` that would have no effect on this model."""
        if device is None or self.is_named:
            return
        only = f"{option('device')} is for a Hugging Face model, given as {option('embedder')}"
        if isinstance(self.model, UserFunctionModel):
            raise InputError(f"{only}. The function {self.name} must choose its device itself")
        if device != "cpu":
            raise InputError(f"{only}. This run uses no such model, and so runs on the CPU")

    def require(self) -> None:
        """Raise an error if the model or a package that it needs is unavailable.

        The check does not load the model's weights.
        """
        self.model.require()
        if self.images:
            image_files.pillow()

    def of_texts(self, texts: list[str]) -> Embeddings:
        """Return the embedding of each text, calling the model only for uncached texts."""
        if self.cache is None:
            return self.embed(texts, ())
        keys = [hashlib.sha256(text.encode()).digest() for text in texts]
        if isinstance(model := self.model, named.NamedModel):
            keys = [key + model.key_suffix(text) for key, text in zip(keys, texts, strict=True)]
        found = dict(zip(keys, self.recall(keys), strict=True))
        if new := {key: text for key, text in zip(keys, texts, strict=True) if not found[key]}:
            computed = self.embed(list(new.values()), list(new))
            for index, key in enumerate(new):
                found[key] = Embeddings(
                    computed.vectors[index : index + 1], computed.cut[index : index + 1]
                )
            # A new text that is repeated in this call is embedded once. Its copies count as
            # recalled.
            _count("recalled", sum(key in new for key in keys) - len(new))
        vectors, cut = zip(*filter(None, map(found.get, keys)), strict=True)
        self.require_one_width({vector.shape[1] for vector in vectors})
        return Embeddings(np.concatenate(vectors), np.concatenate(cut))

    def recall(self, keys: Sequence[bytes]) -> list[Embeddings | None]:
        """Return the cached embedding for each key, or None where the cache has none.

        A key is the SHA-256 of a text or of an image file.
        """
        if self.cache is None:
            return [None] * len(keys)
        found = self.cache.recall(keys)
        _count("recalled", len(found) - found.count(None))
        return found

    def embed(self, items: list[Any], keys: Sequence[bytes]) -> Embeddings:
        """Embed texts or images with the model, and store the results in the cache under `keys`."""
        embeddings = self.model.embed(items)
        if self.cache:
            self.cache.store(keys, embeddings)
        _count("embedded", len(items))
        return embeddings

    def require_one_width(self, widths: Collection[int]) -> None:
        """Raise `ColumnError` if the set `widths` shows that the embeddings differ in length."""
        if len(widths) > 1:
            stale = f". If it has changed, remove {self.cache.path}" if self.cache else ""
            raise ColumnError(
                f"the embedder {self.name} gave vectors of {min(widths):,} and of "
                f"{max(widths):,} values: all need one length{stale}"
            )


def _count(outcome: str, rows: int) -> None:
    """Add `rows` to this process's count of finished embeddings, and advance the progress bar.

    `outcome` says which count: "embedded" for vectors that the model computed, or "recalled" for
    vectors that came from the cache.
    """
    with _tally_lock:
        tally[outcome] += rows
    if rows:
        progress.report(ACTIVITY, rows)
