"""Embedding models that the user names by their id on the Hugging Face hub or by a local folder.

Texts go through sentence-transformers. Images do too if the model is made for that library, and
otherwise through transformers, which also loads timm's models. Code that comes with a model is
never run.
"""

import contextlib
import functools
import importlib
import importlib.metadata
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from subsieve.columns.base import ColumnError
from subsieve.columns.embedding import old_caches, soundness
from subsieve.columns.embedding.devices import require_device
from subsieve.columns.embedding.image_models import ImageEncoder, stop_masking
from subsieve.columns.embedding.model_files import ModelFiles, require_extra
from subsieve.columns.embedding.models import (
    Embeddings,
    UnsuitableModelError,
    call_with_retries,
    lock,
    one_line,
)
from subsieve.columns.embedding.prompts import Prompts
from subsieve.columns.embedding.sentence_models import SentenceEncoder

DEFAULT_FOR_IMAGES = "facebook/dinov2-small"

# The text on which a text model is tried out. It has enough tokens to involve the attention layers.
_TRIAL_TEXT = "A quick brown fox jumps over the lazy dog, and then it runs home."


def is_model(name: str) -> bool:
    """Return whether a value of `--embedder` names a Hugging Face model or a model's folder.

    The alternative is a function, given as "module:name".
    """
    return os.path.isdir(name) or ("/" in name and ":" not in name)


@dataclass(frozen=True)
class NamedModel:
    """A Hugging Face model, together with the user's settings for running it.

    Attributes:
        files: Where the model's files are, and their version.
        images: Whether the model is used for images, rather than texts.
        prompts: The prompts that the model was trained with.
        prompt: The user's option `embedder_prompt`, or None.
        device: The user's option `device`, or None to take a GPU if there is one.
        may_take_media: Whether the model may take images, sounds or videos besides texts.
    """

    files: ModelFiles
    images: bool
    prompts: Prompts
    prompt: str | None
    device: str | None
    may_take_media: bool

    @staticmethod
    def of(
        name: str, images: bool, prompt: str | None = None, device: str | None = None
    ) -> "NamedModel":
        """Find the model with this hub name or folder, and pin its version."""
        files = ModelFiles.find(name)
        if images:
            return NamedModel(files, images, Prompts(), None, device, True)
        media = old_caches.may_take_media(files)
        return NamedModel(files, images, Prompts.of(files), prompt, device, media)

    def require(self) -> None:
        require_extra(self.files.location)

    def identity(self) -> str:
        """Return a string that changes with the model's vectors, for naming its embedding cache.

        The string covers the major versions of sentence-transformers and transformers, the model's
        files, and the prompt. The device is left out, so that all machines can share one cache.
        """
        libraries = ("sentence-transformers", "transformers")
        words = [importlib.metadata.version(library).partition(".")[0] for library in libraries]
        words += self.files.identity()
        if old_caches.had_wrong_vectors(self.files, self.images):
            words.append("corrected")
        if (prompt := self.prompts.text_for(self.prompt)) != self.prompts.default:
            words.append(f"with the prompt {prompt!a}")
        return " ".join(words)

    def key_suffix(self, text: str) -> bytes:
        """Return what to append to a text's cache key, to avoid an earlier release's entry."""
        return b"as text" if self.may_take_media and old_caches.looks_like_media(text) else b""

    def embed(self, items: list[Any]) -> Embeddings:
        try:
            with lock:
                loaded = _loaded(self.files, self.images, self.device)
                loaded.check_once(items[:1] if self.images else [_TRIAL_TEXT])
            return loaded.embed(items, self.prompts.text_for(self.prompt))
        except UnsuitableModelError as error:
            kind = "images" if self.images else "text"
            raise ColumnError(
                f"cannot load the model {self.files.location} for {kind}: {error}"
            ) from error


@dataclass
class _LoadedModel:
    """A named model whose weights are in this process's memory.

    Attributes:
        name: What error messages call the model.
        encoder: The object that computes the vectors.
        networks: The networks of transformers that the model consists of.
        checked: Whether the model has passed `check_once`.
    """

    name: str
    encoder: SentenceEncoder | ImageEncoder
    networks: list[soundness.LoadedNetwork]
    checked: bool = False

    def embed(self, items: list[Any], prompt: str = "") -> Embeddings:
        encode = functools.partial(self.encoder.encode, prompt=prompt)
        embeddings: Embeddings = call_with_retries(encode, items, self.name)
        return embeddings

    def check_once(self, items: list[Any]) -> None:
        """Try the model on `items`, and raise an error if its vectors depend on chance."""
        if self.checked:
            return
        try:
            soundness.refuse_random_vectors(self.networks, lambda: self.embed(items).vectors)
        except BaseException:
            # The check overwrites missing weights, so it must not be repeated on this copy.
            _loaded.cache_clear()
            raise
        self.checked = True


@functools.lru_cache(maxsize=2)
def _loaded(files: ModelFiles, images: bool, device: str | None) -> _LoadedModel:
    """Load a model's weights. The result is cached, so each process loads a model only once."""
    require_extra(files.location)
    if device:
        require_device(device)
    modules = files.modules()
    # Some versions of sentence-transformers run the code of any local folder without asking.
    if not all(module.get("type", "").startswith("sentence_transformers.") for module in modules):
        raise soundness.own_code_error()
    encoder: SentenceEncoder | ImageEncoder
    try:
        with _quietly(), soundness.recording_networks() as networks:
            if images and not modules:
                encoder = ImageEncoder.load(files, device, networks)
            else:
                encoder = SentenceEncoder.load(files, images, device)
    except UnsuitableModelError:
        raise
    except Exception as error:
        if "trust_remote_code" in str(error):
            raise soundness.own_code_error() from error
        raise UnsuitableModelError(one_line(error)[:400]) from error
    for loaded in networks:
        soundness.refuse_own_code(loaded.network)
        stop_masking(loaded.network)
    return _LoadedModel(files.location, encoder, networks)


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Silence the warnings and progress bars of transformers within a `with` block.

    While loading, it would show a bar and list the unused weights of a classifier's head.
    """
    logging = importlib.import_module("transformers.utils.logging")
    level, bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(level)
        if bars:
            logging.enable_progress_bar()
