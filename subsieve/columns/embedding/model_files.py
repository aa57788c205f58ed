"""Finds the files of a named model, on the Hugging Face hub or in a folder, and pins their version.

Nothing here loads weights or imports PyTorch, so planning a job stays quick.
"""

import functools
import hashlib
import importlib
import importlib.util
import json
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from subsieve.columns.base import ColumnError
from subsieve.columns.embedding.models import missing_extra, one_line

_HUB_NAME = re.compile(r"(\w[\w.-]*/[\w.-]+)(?:@(.*))?")
# The files that mark a model for sentence-transformers and for transformers, respectively.
_MODULES, _CONFIG = "modules.json", "config.json"


@dataclass(frozen=True)
class ModelFiles:
    """The files of a model, pinned to one version so that all workers load the same weights.

    Attributes:
        location: The model's name on the hub, or the absolute path of its folder.
        version: The commit on the hub, or a hash of the sizes and times of the folder's files.
    """

    location: str
    version: str

    @staticmethod
    def find(name: str) -> "ModelFiles":
        """Return the files for a folder, for "owner/name", or for "owner/name@revision"."""
        if not os.path.isdir(name):
            return _on_the_hub(name)
        require_extra(name)
        if not any(Path(name, file).exists() for file in (_MODULES, _CONFIG)):
            raise ColumnError(f"cannot load the model {name}: the folder has no {_CONFIG}")
        stamps = [(str(f), f.stat().st_size, f.stat().st_mtime_ns) for f in _files_in(name)]
        version = hashlib.sha256(repr(stamps).encode()).hexdigest()
        return ModelFiles(os.path.abspath(name), version)

    @property
    def commit(self) -> str | None:
        """The model's commit on the Hugging Face hub, or None for a model in a local folder."""
        return None if os.path.isabs(self.location) else self.version

    def identity(self) -> list[str]:
        """Return words that change whenever the files do, for naming the embedding cache.

        A model on the hub gives its name and commit. A model in a folder gives hashes of its files,
        so that moving the folder keeps the cache valid.
        """
        if self.commit:
            return [self.location, self.commit]
        words = []
        for path in _files_in(self.location):
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
            words += [path.relative_to(self.location).as_posix(), digest]
        return words

    def modules(self) -> list[dict[str, Any]]:
        """Return the steps of a model that is made for sentence-transformers, or else []."""
        return list(self._read(_MODULES, list))

    def config(self) -> dict[str, Any]:
        """Return the settings of the model's network, or {} if it has none for transformers."""
        folder = next((module.get("path", "") for module in self.modules()), "")
        return dict(self._read(Path(folder, _CONFIG).as_posix(), dict))

    def sentence_config(self) -> dict[str, Any]:
        """Return the model's settings for sentence-transformers, such as its prompts, or {}."""
        return dict(self._read("config_sentence_transformers.json", dict))

    def _read(self, name: str, kind: type[Any]) -> Any:
        """Return the list or dict in one of the JSON files. It is empty if the file is absent."""
        path = Path(self.location, name)
        if self.commit:
            hub = importlib.import_module("huggingface_hub")
            try:
                path = Path(hub.hf_hub_download(self.location, name, revision=self.commit))
            except OSError:
                return kind()
        try:
            content = json.loads(path.read_bytes()) if path.exists() else kind()
            entries = content if kind is list else [content]
            if not all(isinstance(entry, dict) for entry in entries):
                raise ValueError("it does not hold settings")
        except (OSError, TypeError, ValueError) as error:
            raise ColumnError(
                f"cannot load the model {self.location}: its file {name} cannot be read "
                f"({one_line(error)})"
            ) from error
        return content


def require_extra(name: str) -> None:
    """Raise an error with the install command if sentence-transformers is missing."""
    if importlib.util.find_spec("sentence_transformers") is None:
        raise missing_extra(f"the model {name}", "models")


def _on_the_hub(name: str) -> ModelFiles:
    """Return the files for a name that is not a folder, and so must be on the hub."""
    cannot = f"cannot load the model {name}"
    if "@" in name and os.path.isdir(name.rpartition("@")[0]):
        raise ColumnError(f"{cannot}: a folder has no revisions, so give only its path")
    if (found := _HUB_NAME.fullmatch(name)) is None:
        raise ColumnError(f"{cannot}: there is no such folder")
    if found[2] == "":
        raise ColumnError(f"{cannot}: the @ must be followed by a branch, a tag or a commit")
    require_extra(name)
    return ModelFiles(found[1], _commit(found[1], found[2]))


def _files_in(folder: str) -> list[Path]:
    """Return the sorted paths of the files that make up the model in `folder`.

    Hidden files, such as git's, are left out. So are names that start with "_", as the files of an
    embedding cache do.
    """
    found = (path for path in Path(folder).rglob("[!._]*") if path.is_file())
    return sorted(p for p in found if not any(s[0] == "." for s in p.relative_to(folder).parts))


@functools.cache
def _commit(name: str, revision: str | None) -> str:
    """Return the commit that a branch or tag of a model stands for, or its latest commit for None.

    Without a connection, return the commit that was downloaded before.
    """
    hub, errors = importlib.import_module("huggingface_hub"), []
    for file in (_CONFIG, _MODULES):
        try:
            return Path(hub.hf_hub_download(name, file, revision=revision)).parent.name
        except Exception as error:
            errors.append(error)
    given, check = (f"{name}@{revision}", "name, the revision") if revision else (name, "name")
    raise ColumnError(
        f"cannot load the model {given}: it is no folder, and Hugging Face did not give it. Check "
        f"the {check} and the connection ({one_line(errors[0])[:300]})"
    )
