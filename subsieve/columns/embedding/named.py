"""Embedding models that the user names by their id on the Hugging Face hub or by a local folder.

Texts go through sentence-transformers. Images do too if the model is made for that library, and
otherwise through transformers, which also loads timm's models. Code that comes with a model is
never run.
"""

import contextlib
import functools
import hashlib
import importlib
import importlib.metadata
import importlib.util
import json
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.columns.base import ColumnError
from subsieve.columns.embedding.models import (
    Embeddings,
    call_with_retries,
    lock,
    missing_extra,
    one_line,
)
from subsieve.errors import option

DEFAULT_FOR_IMAGES = "facebook/dinov2-small"

_HUB_NAME = re.compile(r"\w[\w.-]*/[\w.-]+")
# The files that mark a model for sentence-transformers and for transformers, respectively.
_MODULES, _CONFIG = "modules.json", "config.json"

Encode = Callable[[list[Any]], Embeddings]


def is_model(name: str) -> bool:
    """Return whether a value of `--embedder` names a Hugging Face model or a model's folder.

    The alternative is a function, given as "module:name".
    """
    return os.path.isdir(name) or ("/" in name and ":" not in name)


@dataclass(frozen=True)
class NamedModel:
    """A Hugging Face model, pinned to one version so that all workers load the same weights.

    Attributes:
        location: The model's name on the hub, or the absolute path of its folder.
        version: The commit on the hub, or a hash of the sizes and times of the folder's files.
        images: Whether the model is used for images, rather than texts.
    """

    location: str
    version: str
    images: bool

    @staticmethod
    def of(name: str, images: bool) -> "NamedModel":
        """Find the model with this hub name or folder, and pin its current version."""
        is_folder = os.path.isdir(name)
        if not is_folder and not _HUB_NAME.fullmatch(name):
            raise ColumnError(f"cannot load the model {name}: there is no such folder")
        _require_extra(name)
        if not is_folder:
            return NamedModel(name, _latest_commit(name), images)
        if not any(Path(name, file).exists() for file in (_MODULES, _CONFIG)):
            raise ColumnError(f"cannot load the model {name}: the folder has no {_CONFIG}")
        stamps = [(str(f), f.stat().st_size, f.stat().st_mtime_ns) for f in _model_files(name)]
        version = hashlib.sha256(repr(stamps).encode()).hexdigest()
        return NamedModel(os.path.abspath(name), version, images)

    @property
    def revision(self) -> str | None:
        """The model's commit on the Hugging Face hub, or None for a model in a local folder."""
        return None if os.path.isabs(self.location) else self.version

    def require(self) -> None:
        _require_extra(self.location)

    def identity(self) -> str:
        """Return a string that changes with the model's version, for naming its embedding cache.

        The string holds the major versions of sentence-transformers and transformers. A model from
        the Hugging Face hub adds its name and commit. A model in a local folder adds hashes of its
        files, so that moving the folder keeps the cache valid.
        """
        libraries = ("sentence-transformers", "transformers")
        words = [importlib.metadata.version(library).partition(".")[0] for library in libraries]
        if self.revision:
            return " ".join([*words, self.location, self.revision])
        for path in _model_files(self.location):
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
            words += [path.relative_to(self.location).as_posix(), digest]
        return " ".join(words)

    def embed(self, items: list[Any]) -> Embeddings:
        with lock:
            encode = _loaded(self)
        embeddings: Embeddings = call_with_retries(encode, items, self.location)
        return embeddings


def _require_extra(name: str) -> None:
    """Raise an error with the install command if sentence-transformers is missing."""
    if importlib.util.find_spec("sentence_transformers") is None:
        raise missing_extra(f"the model {name}", "models")


def _model_files(folder: str) -> list[Path]:
    """Return the sorted paths of the files that make up the model in `folder`.

    Hidden files, such as git's, are left out. So are names that start with "_", as the files of an
    embedding cache do.
    """
    found = (path for path in Path(folder).rglob("[!._]*") if path.is_file())
    return sorted(p for p in found if not any(s[0] == "." for s in p.relative_to(folder).parts))


@functools.cache
def _latest_commit(name: str) -> str:
    """Return the latest commit of a model on the Hugging Face hub.

    Without a connection, return the commit that was downloaded before.
    """
    hub, errors = importlib.import_module("huggingface_hub"), []
    for file in (_CONFIG, _MODULES):
        try:
            return Path(hub.hf_hub_download(name, file)).parent.name
        except Exception as error:
            errors.append(error)
    raise ColumnError(
        f"cannot load the model {name}: it is no folder, and Hugging Face did not give it. Check "
        f"the name and the connection ({one_line(errors[0])[:300]})"
    )


@functools.lru_cache(maxsize=2)
def _loaded(model: NamedModel) -> Encode:
    """Load a model's weights, and return a function that embeds a list of texts or images.

    The result is cached, so that each process loads a model only once.
    """
    model.require()
    try:
        with _quietly():
            modules = _modules(model)
            for kind in (module["type"] for module in modules):
                if not kind.startswith("sentence_transformers."):
                    raise ValueError(f"its module {kind} needs trust_remote_code")
            by_transformers = model.images and not modules
            return (
                _load_transformer(model) if by_transformers else _load_sentence_transformer(model)
            )
    except Exception as error:
        why = one_line(error)[:400]
        if "trust_remote_code" in str(error):
            why = (
                "it comes with code of its own, which subsieve never runs. If you trust it, load "
                f"it in a function, and give that as {option('embedder')}"
            )
        kind = "images" if model.images else "text"
        raise ColumnError(f"cannot load the model {model.location} for {kind}: {why}") from error


def _modules(model: NamedModel) -> list[Any]:
    """Return the entries of a model's modules.json, or [] if the model has no such file.

    They name the classes that sentence-transformers would import. The caller checks them, because
    some versions of that library run the code of any local folder without asking.
    """
    path = Path(model.location, _MODULES)
    if model.revision:
        hub = importlib.import_module("huggingface_hub")
        try:
            path = Path(hub.hf_hub_download(model.location, _MODULES, revision=model.revision))
        except OSError:
            return []
    return list(json.loads(path.read_bytes())) if path.exists() else []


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


def _load_sentence_transformer(model: NamedModel) -> Encode:
    """Load a model with sentence-transformers, and return a function that embeds with it.

    The library uses a GPU if there is one.
    """
    library = importlib.import_module("sentence_transformers")
    loaded = library.SentenceTransformer(
        model.location, revision=model.revision, trust_remote_code=False
    )
    if not loaded.supports("image" if model.images else "text"):
        raise ValueError("it does not take that")

    def encode(items: list[Any]) -> Embeddings:
        vectors = loaded.encode(items, show_progress_bar=False).astype(np.float32)
        return (
            Embeddings.whole(vectors)
            if model.images
            else Embeddings(vectors, _truncated(loaded, items))
        )

    return encode


def _truncated(loaded: Any, texts: list[str]) -> Array:
    """Return a mask of the texts that the `loaded` sentence-transformers model will truncate."""
    cut, max_tokens = np.zeros(len(texts), bool), loaded.max_seq_length
    if max_tokens and np.isfinite(max_tokens):
        prompt = loaded.prompts.get(loaded.default_prompt_name) or ""
        # Only long texts need to be tokenized: a token covers at least one byte, and a model adds
        # only a few special tokens.
        long = [i for i, text in enumerate(texts) if len((prompt + text).encode()) + 8 > max_tokens]
        if long:
            prompted = [prompt + texts[i] for i in long]
            tokens = loaded.tokenizer(prompted, truncation=True, max_length=max_tokens + 1)[
                "input_ids"
            ]
            cut[long] = [len(ids) > max_tokens for ids in tokens]
    return cut


def _load_transformer(model: NamedModel) -> Encode:
    """Load an image model with transformers, and return a function that embeds PIL images.

    The vector is CLIP's image features, the pooled output, or else the class token.
    """
    torch, library = map(importlib.import_module, ("torch", "transformers"))
    settings = {"revision": model.revision, "trust_remote_code": False}
    network, found = library.AutoModel.from_pretrained(
        model.location, output_loading_info=True, dtype=torch.float32, **settings
    )
    if network.main_input_name != "pixel_values" and not hasattr(network, "get_image_features"):
        raise ValueError("it does not take that")
    # transformers fills missing weights with random numbers, so they are refused. The exception is
    # the pooler, which a classifier such as ViT lacks, and which is then not used.
    if lacking := [name for name in found["missing_keys"] if "pooler" not in name]:
        raise ValueError(f"its files lack the weights {min(lacking)}")
    pooled = not found["missing_keys"]
    processor = library.AutoImageProcessor.from_pretrained(model.location, **settings)
    device = torch.accelerator.current_accelerator(check_available=True) or "cpu"
    forward = getattr(network.to(device).eval(), "get_image_features", network)

    def encode(images: list[Any]) -> Embeddings:
        with torch.inference_mode():
            output = forward(**processor(images=images, return_tensors="pt").to(device))
        vectors = getattr(output, "pooler_output", None) if pooled else None
        if vectors is None:
            vectors = output.last_hidden_state[:, 0]  # the class token
        return Embeddings.whole(vectors.flatten(1).float().cpu().numpy().copy())

    return encode
