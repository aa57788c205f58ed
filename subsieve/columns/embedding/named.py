"""Models by their name on Hugging Face or their folder. No code that comes with one is run.

Texts go through sentence-transformers. Images do too if the model is made for it, and else
through transformers, which also loads timm's models.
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
from subsieve.columns.embedding.models import Embeddings, lock, missing_extra, one_line, patiently
from subsieve.errors import option

DEFAULT_FOR_IMAGES = "facebook/dinov2-small"

_HUB_NAME = re.compile(r"\w[\w.-]*/[\w.-]+")
_MODULES, _CONFIG = "modules.json", "config.json"  # of sentence-transformers, and of transformers

Encode = Callable[[list[Any]], Embeddings]


def is_model(name: str) -> bool:
    """Whether it is meant as a model, and not as module:name."""
    return os.path.isdir(name) or ("/" in name and ":" not in name)


@dataclass(frozen=True)
class NamedModel:
    """One state of a model, so that all workers load the same.

    Attributes:
        place: Its name on the hub, or the absolute path of its folder.
        version: Its commit on the hub, or a hash of the sizes and times of the folder's files.
    """

    place: str
    version: str
    images: bool

    @staticmethod
    def of(name: str, images: bool) -> "NamedModel":
        is_folder = os.path.isdir(name)
        if not is_folder and not _HUB_NAME.fullmatch(name):
            raise ColumnError(f"cannot load the model {name}: there is no such folder")
        _require_extra(name)
        if not is_folder:
            return NamedModel(name, _commit(name), images)
        if not any(Path(name, each).exists() for each in (_MODULES, _CONFIG)):
            raise ColumnError(f"cannot load the model {name}: the folder has no {_CONFIG}")
        stamps = [(str(f), f.stat().st_size, f.stat().st_mtime_ns) for f in _files(name)]
        version = hashlib.sha256(repr(stamps).encode()).hexdigest()
        return NamedModel(os.path.abspath(name), version, images)

    @property
    def revision(self) -> str | None:
        return None if os.path.isabs(self.place) else self.version

    def require(self) -> None:
        _require_extra(self.place)

    def identity(self) -> str:
        """A folder counts by its content, wherever it is."""
        libraries = ("sentence-transformers", "transformers")
        words = [importlib.metadata.version(each).partition(".")[0] for each in libraries]
        if self.revision:
            return " ".join([*words, self.place, self.revision])
        for path in _files(self.place):
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
            words += [path.relative_to(self.place).as_posix(), digest]
        return " ".join(words)

    def embed(self, items: list[Any]) -> Embeddings:
        with lock:
            encode = _loaded(self)
        embeddings: Embeddings = patiently(encode, items, self.place)
        return embeddings


def _require_extra(name: str) -> None:
    if importlib.util.find_spec("sentence_transformers") is None:
        raise missing_extra(f"the model {name}", "models")


def _files(folder: str) -> list[Path]:
    """Without the hidden ones, such as git's, and those of a cache that lies among them."""
    found = (path for path in Path(folder).rglob("[!._]*") if path.is_file())
    return sorted(p for p in found if not any(s[0] == "." for s in p.relative_to(folder).parts))


@functools.cache
def _commit(name: str) -> str:
    """The hub's latest or, without a connection, the one that was downloaded."""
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
    model.require()
    try:
        with _quietly():
            modules = _modules(model)
            for kind in (module["type"] for module in modules):
                if not kind.startswith("sentence_transformers."):
                    raise ValueError(f"its module {kind} needs trust_remote_code")
            by_transformers = model.images and not modules
            return _transformer(model) if by_transformers else _sentence_transformer(model)
    except Exception as error:
        why = one_line(error)[:400]
        if "trust_remote_code" in str(error):
            why = (
                "it comes with code of its own, which subsieve never runs. If you trust it, load "
                f"it in a function, and give that as {option('embedder')}"
            )
        kind = "images" if model.images else "text"
        raise ColumnError(f"cannot load the model {model.place} for {kind}: {why}") from error


def _modules(model: NamedModel) -> list[Any]:
    """What sentence-transformers would import. Some of its versions trust any local folder."""
    path = Path(model.place, _MODULES)
    if model.revision:
        hub = importlib.import_module("huggingface_hub")
        try:
            path = Path(hub.hf_hub_download(model.place, _MODULES, revision=model.revision))
        except OSError:
            return []
    return list(json.loads(path.read_bytes())) if path.exists() else []


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """transformers would list the unused weights of a classifier's head, under a bar of its own."""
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


def _sentence_transformer(model: NamedModel) -> Encode:
    """The library takes a GPU if there is one."""
    library = importlib.import_module("sentence_transformers")
    loaded = library.SentenceTransformer(
        model.place, revision=model.revision, trust_remote_code=False
    )
    if not loaded.supports("image" if model.images else "text"):
        raise ValueError("it does not take that")

    def encode(items: list[Any]) -> Embeddings:
        vectors = loaded.encode(items, show_progress_bar=False).astype(np.float32)
        return (
            Embeddings.whole(vectors) if model.images else Embeddings(vectors, _cut(loaded, items))
        )

    return encode


def _cut(loaded: Any, texts: list[str]) -> Array:
    cut, most = np.zeros(len(texts), bool), loaded.max_seq_length
    if most and np.isfinite(most):
        prompt = loaded.prompts.get(loaded.default_prompt_name) or ""
        # A token takes a byte at least, and a model adds only a few of its own.
        long = [i for i, text in enumerate(texts) if len((prompt + text).encode()) + 8 > most]
        if long:
            asked = [prompt + texts[i] for i in long]
            tokens = loaded.tokenizer(asked, truncation=True, max_length=most + 1)["input_ids"]
            cut[long] = [len(own) > most for own in tokens]
    return cut


def _transformer(model: NamedModel) -> Encode:
    torch, library = map(importlib.import_module, ("torch", "transformers"))
    settings = {"revision": model.revision, "trust_remote_code": False}
    network, found = library.AutoModel.from_pretrained(
        model.place, output_loading_info=True, dtype=torch.float32, **settings
    )
    if network.main_input_name != "pixel_values" and not hasattr(network, "get_image_features"):
        raise ValueError("it does not take that")
    # Weights that the files lack are random. A classifier such as ViT has none for its pooler.
    if lacking := [name for name in found["missing_keys"] if "pooler" not in name]:
        raise ValueError(f"its files lack the weights {min(lacking)}")
    pooled = not found["missing_keys"]
    processor = library.AutoImageProcessor.from_pretrained(model.place, **settings)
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
