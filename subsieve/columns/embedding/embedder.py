"""A job's way from texts or images to vectors: its model, behind its cache."""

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

Given = str | Callable[[list[Any]], Any] | None

DEFAULT_NAME = "wordllama"
ACTIVITY = "Embedding"

tally = Counter[str]()  # of this process's rows: "embedded", or "recalled" from a cache
_tally_lock = threading.Lock()


def name_of(given: Given, images: bool = False) -> str:
    if given is None:
        return named.DEFAULT_FOR_IMAGES if images else DEFAULT_NAME
    if isinstance(given, str):
        return given
    own: Any = given if hasattr(given, "__qualname__") else type(given)
    return f"{own.__module__}:{own.__qualname__}"


@dataclass(frozen=True)
class Embedder:
    """It is settled once, where the job is planned, and travels to the workers."""

    given: Given = None
    images: bool = False
    model: EmbeddingModel = field(default_factory=WordLlama)
    cache: EmbeddingCache | None = None

    @staticmethod
    def of(given: Given, images: bool, folder: str | None, for_copies: bool = False) -> "Embedder":
        """From the options `embedder` and `cache`. Copies of images are found without a model."""
        given = str(given) if isinstance(given, PurePath) else given
        given = pixels.NAME if given is None and images and for_copies else given
        given = None if given == DEFAULT_NAME and not images else given
        name = name_of(given, images)
        model: EmbeddingModel = WordLlama() if given is None else UserFunctionModel(given, name)
        if images and given == pixels.NAME:
            model = pixels.Pixels()
        elif isinstance(given, str | None) and name != DEFAULT_NAME and named.is_model(name):
            model = named.NamedModel.of(name, images)
        kind = "images" if images else "texts"
        cache = EmbeddingCache.of(folder, f"{kind} by {model.identity()}") if folder else None
        return Embedder(given, images, model, cache)

    @property
    def name(self) -> str:
        return name_of(self.given, self.images)

    @property
    def is_named(self) -> bool:
        return isinstance(self.model, named.NamedModel)

    def require(self) -> None:
        """Refuse an embedder that cannot be had, without loading a model's weights."""
        self.model.require()
        if self.images:
            image_files.pillow()

    def of_texts(self, texts: list[str]) -> Embeddings:
        if self.cache is None:
            return self.embed(texts, ())
        keys = [hashlib.sha256(text.encode()).digest() for text in texts]
        found = dict(zip(keys, self.recall(keys), strict=True))
        if new := {key: text for key, text in zip(keys, texts, strict=True) if not found[key]}:
            made = self.embed(list(new.values()), list(new))
            for at, key in enumerate(new):
                found[key] = Embeddings(made.vectors[at : at + 1], made.cut[at : at + 1])
            _count("recalled", sum(key in new for key in keys) - len(new))  # copies within the call
        vectors, cut = zip(*filter(None, map(found.get, keys)), strict=True)
        self.require_one_width({own.shape[1] for own in vectors})
        return Embeddings(np.concatenate(vectors), np.concatenate(cut))

    def recall(self, keys: Sequence[bytes]) -> list[Embeddings | None]:
        """What the cache has for each key, which is the SHA-256 of a text or an image's file."""
        if self.cache is None:
            return [None] * len(keys)
        found = self.cache.recall(keys)
        _count("recalled", len(found) - found.count(None))
        return found

    def embed(self, items: list[Any], keys: Sequence[bytes]) -> Embeddings:
        """Call the model, and keep what it gives under the keys."""
        made = self.model.embed(items)
        if self.cache:
            self.cache.store(keys, made)
        _count("embedded", len(items))
        return made

    def require_one_width(self, widths: Collection[int]) -> None:
        if len(widths) > 1:
            stale = f". If it has changed, remove {self.cache.path}" if self.cache else ""
            raise ColumnError(
                f"the embedder {self.name} gave vectors of {min(widths):,} and of "
                f"{max(widths):,} values: all need one length{stale}"
            )


def _count(what: str, rows: int) -> None:
    with _tally_lock:
        tally[what] += rows
    if rows:
        progress.report(ACTIVITY, rows)
