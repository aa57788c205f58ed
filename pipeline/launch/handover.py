"""A folder through which workers hand the picks and the report to the submitting machine.

A file's name follows from its content, so a step that is retried writes the same file again.
Where the runner's bundles decide the content, it may come twice, and the reader takes it once.
HDFS cannot write over a file, so there each attempt has a number, and the last whole one counts.
"""

import contextlib
import hashlib
import io
import itertools
import os
import pickle
import secrets
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from apache_beam.io.filesystems import FileSystems

from subsieve.beam.plumbing.store import temporary_space
from subsieve.errors import InputError
from subsieve.readers.core import stores

_MARK = "submitted"


@dataclass(frozen=True)
class Handover:
    folder: str

    def put(self, kind: str, name: str, value: Any) -> None:
        """A worker that does not see the submitter's mark would write where nobody looks."""
        if kind != _MARK and not self._has(f"{_MARK}-.0"):
            raise self.out_of_reach()
        content, is_local = pickle.dumps(value), stores.is_local(self.folder)
        names: Iterator[str] = (f"{kind}-{name}.{attempt}" for attempt in itertools.count())
        if not is_local and stores.file_system(self.folder).has_dirs():
            names = itertools.filterfalse(self._has, names)
        path = FileSystems.join(self.folder, next(names))
        if is_local:
            with temporary_space(self.folder), FileSystems.create(path) as file:
                file.write(content)
        else:
            stores.upload(io.BytesIO(content), path)

    def _has(self, name: str) -> bool:
        path = FileSystems.join(self.folder, name)
        return os.path.exists(path) if stores.is_local(path) else stores.exists(path)

    def out_of_reach(self) -> InputError:
        return InputError(
            f"the workers and this machine do not share the folder {self.folder}: name one that "
            "all can write to with --temp_location"
        )

    def get(self, kind: str) -> Iterator[Any]:
        """The values of one kind, in the order of their names."""
        if stores.is_local(self.folder):
            names = (name for name in os.listdir(self.folder) if name.startswith(f"{kind}-"))
            paths = [os.path.join(self.folder, name) for name in names]
        else:
            paths = stores.files_below(self.folder + "/", f"{kind}-")
        attempts = defaultdict(list)
        for stem, _, attempt in (path.rpartition(".") for path in paths):
            attempts[stem].append(int(attempt))
        for stem in sorted(attempts):
            yield _first_whole([f"{stem}.{n}" for n in sorted(attempts[stem], reverse=True)])


def _first_whole(paths: Sequence[str]) -> Any:
    for path in paths[:-1]:
        with contextlib.suppress(EOFError, pickle.UnpicklingError):  # its worker was cut short
            return pickle.loads(stores.download(path))
    return pickle.loads(stores.download(paths[-1]))


def safe_name(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]


@contextlib.contextmanager
def handover(parent: str | None, shared: bool = False) -> Iterator[Handover]:
    """A new folder under `parent`, or among this machine's temporary files, removed afterwards.

    A `shared` one is open to workers of any user who are told its name, which cannot be listed.
    """
    if parent and FileSystems.get_scheme(parent):
        folder = FileSystems.join(parent, f"subsieve-{secrets.token_hex(8)}")
        try:
            try:
                list((out := _marked(folder)).get(_MARK))
            except OSError as error:
                raise InputError(
                    f"cannot write, list and read temporary files in {parent} "
                    f"({error.strerror or error}): name another folder with --temp_location"
                ) from error
            yield out
        finally:
            with contextlib.suppress(OSError, InputError):
                has_dirs = stores.file_system(folder).has_dirs()
                stores.delete([folder] if has_dirs else stores.files_below(folder + "/"))
        return
    if parent:
        os.makedirs(parent, exist_ok=True)
    with temporary_space(os.path.join(parent or tempfile.gettempdir(), "")):
        folder = os.path.abspath(tempfile.mkdtemp(prefix=".subsieve-", dir=parent))
    try:
        inner = os.path.join(folder, secrets.token_hex(16)) if shared else folder
        if shared:
            os.mkdir(inner)
            with contextlib.suppress(OSError):  # some mounts have no modes
                os.chmod(inner, 0o777)
                os.chmod(folder, 0o711)
        yield _marked(inner)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _marked(folder: str) -> Handover:
    out = Handover(folder)
    out.put(_MARK, "", True)
    return out
