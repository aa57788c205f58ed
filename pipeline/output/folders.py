"""Writes an output that is a folder of Parquet files, which are called parts.

Workers write the parts into a temporary folder, which then replaces the output folder whole. To
protect the user's data, an existing folder is replaced only if it holds nothing but earlier parts.
"""

import errno
import io
import os
import re
import shutil
from collections.abc import Collection, Iterable
from contextlib import suppress

import yaml

from subsieve.command.output.target import FileTarget, remove
from subsieve.readers.core.stores import delete, file_system, files_below, move, upload
from subsieve.report.split.builder import SPLIT_FORMAT

MARKER = "_SUCCESS"  # as in Hadoop and Spark, this file marks a folder as complete
_MARKER_CONTENT = b"\n"  # some stores accept no empty file
# The output of a split has a subfolder for each part. This file tells Hugging Face's `datasets`
# that each subfolder is a split, whatever its name.
SPLITS_FILE = ".huggingface.yaml"
_PART_FILE = r"part-\d{6,}-\d{4,}\.parquet"
_OUTPUT_NAME = re.compile(rf"{_PART_FILE}|{MARKER}")
_SPLIT_OUTPUT_NAME = re.compile(rf"\w+/{_PART_FILE}|{MARKER}|{re.escape(SPLITS_FILE)}")


def part_name(piece: int, number: int) -> str:
    """Return the name of a Parquet file in an output folder, such as "part-000003-0001.parquet".

    `piece` numbers the piece of the input that the rows came from, and `number` counts its files.
    """
    return f"part-{piece:06}-{number:04}.parquet"


def splits_file_content(names: Iterable[str]) -> bytes:
    """Return the content of `SPLITS_FILE` for a split whose parts have the given names."""
    files = [{"split": name, "path": f"{name}/*.parquet"} for name in names]
    configs = [{"config_name": "default", "data_files": files}]
    return str(yaml.safe_dump({"subsieve_split_format": SPLIT_FORMAT, "configs": configs})).encode()


class LocalFolder(FileTarget):
    """An output folder on this machine. It is written under a temporary name, and then renamed."""

    def __init__(self, path: str) -> None:
        place = os.path.realpath(path)
        super().__init__(path, place, os.path.dirname(place))

    def create(self) -> None:
        if not os.path.isdir(parent := os.path.dirname(self.place)):
            raise OSError(errno.ENOENT, f"the folder {parent} does not exist")
        if os.path.ismount(self.place) or self.place == os.path.realpath(os.curdir):
            raise OSError(errno.EBUSY, "it cannot be replaced; name a folder inside it")
        self._require_replaceable()
        os.mkdir(self.staged)

    def flush(self) -> None:
        self._require_replaceable()
        foreign = _foreign(names := _local_names(self.staged))
        for name in names:
            path = os.path.join(self.staged, name)
            if name in foreign:  # left by a failed attempt to write a part
                os.unlink(path)
                continue
            with open(path, "rb+") as file:
                os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(self.place, self.staged)
        with open(os.path.join(self.staged, MARKER), "wb") as file:
            file.write(_MARKER_CONTENT)

    def _require_replaceable(self) -> None:
        _require_only_output_files(_local_names(self.place) if os.path.exists(self.place) else [])

    def _rename(self, source: str, destination: str) -> None:
        if destination == self.place and source != self.staged:
            self._remove(destination)
        os.rename(source, destination)

    def _remove(self, path: str) -> None:
        shutil.rmtree(path, ignore_errors=True)


class RemoteFolder(FileTarget):
    """An output folder in a remote store.

    A store cannot rename a folder, so the files are moved one by one. The `_SUCCESS` marker, which
    tells readers that the folder is complete, arrives last.
    """

    _backed_up = False

    def __init__(self, path: str) -> None:
        place = path.rstrip("/")
        super().__init__(path, place, file_system(place).split(place)[0])

    def create(self) -> None:
        if any(wildcard in self.path for wildcard in "*?["):
            raise OSError(errno.EINVAL, "a remote output path cannot hold *, ? or [")
        if "/" not in self.place.partition("://")[2]:
            raise OSError(errno.EBUSY, "it cannot be replaced; name a folder inside it")
        _require_only_output_files(_names(self.place))
        upload(io.BytesIO(_MARKER_CONTENT), f"{self.staged}/{MARKER}")

    def flush(self) -> None:
        _require_only_output_files(_names(self.place))

    def _exists(self, path: str) -> bool:
        return bool(_names(path))

    def _back_up(self) -> None:
        # The marker moves first, so that no reader mistakes a half-moved folder for a complete one.
        self._move(_marker_and_parts(self.place), self.place, self._backup)
        self._backed_up = True

    def _rename(self, source: str, destination: str) -> None:
        if source != self.staged and self._backed_up:
            self._remove(destination)
        self._move(reversed(_marker_and_parts(source)), source, destination)

    def _move(self, steps: Iterable[list[str]], source: str, destination: str) -> None:
        """Move files between two folders. Each list of names in `steps` moves before the next."""
        system = file_system(destination)
        for names in steps:
            folders = {destination, *(f"{destination}/{name}".rpartition("/")[0] for name in names)}
            for folder in sorted(folders) if system.has_dirs() else ():
                if not system.exists(folder):
                    system.mkdirs(folder)
            move({f"{source}/{name}": f"{destination}/{name}" for name in names})

    def _remove(self, path: str) -> None:
        with suppress(Exception):
            for names in _marker_and_parts(path):
                delete([f"{path}/{name}" for name in names])
            if file_system(path).has_dirs() and not _names(path):
                remove(path)


def _local_names(folder: str) -> list[str]:
    """Return the names in a local folder. A split's subfolders are replaced by their contents."""
    names = os.listdir(folder)
    if SPLITS_FILE not in names:
        return names
    inner = {e.name: os.listdir(e) for e in os.scandir(folder) if e.is_dir(follow_symlinks=False)}
    listed = (f"{name}/{file}" for name, files in inner.items() for file in files)
    return [*(name for name in names if name not in inner), *listed]


def _foreign(names: Collection[str]) -> list[str]:
    """Return those of a folder's file `names` that subsieve would not have written there."""
    pattern = _SPLIT_OUTPUT_NAME if SPLITS_FILE in names else _OUTPUT_NAME
    return sorted(name for name in names if not pattern.fullmatch(name))


def _names(folder: str) -> list[str]:
    """Return the paths of all files in a remote folder, relative to that folder."""
    return [path[len(folder) + 1 :] for path in files_below(folder + "/")]


def _marker_and_parts(folder: str) -> tuple[list[str], list[str]]:
    """Return two lists of a remote folder's file names: the `_SUCCESS` marker, and the rest."""
    names = _names(folder)
    return [name for name in names if name == MARKER], [name for name in names if name != MARKER]


def _require_only_output_files(names: Collection[str]) -> None:
    """Raise OSError if a folder that is about to be replaced holds anything but earlier output.

    `names` lists the folder's files. Only files with the names that subsieve gives them are
    allowed. Any other file may be the user's data, which would be lost.
    """
    for name in _foreign(names):
        raise OSError(errno.ENOTEMPTY, f"it holds {name}, which is no part of earlier picks")
