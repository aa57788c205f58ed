"""A temporary folder through which workers send results to the process that submitted the job.

A Beam pipeline returns no values, so workers write the picks and the reports here as pickle files.

A file's name follows from its content, so a step that is retried writes the same file again. Where
the content depends on how the runner bundles elements, a result may arrive twice, and the reader
must take it once. HDFS cannot overwrite a file, so there each attempt gets a number, and the last
complete attempt counts.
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

# The kind of the file that the submitting process writes first. A worker that cannot see that file
# does not share the folder.
_MARK = "submitted"


@dataclass(frozen=True)
class Handover:
    """A temporary folder through which workers send results to the process that started the job."""

    folder: str

    def put(self, kind: str, name: str, value: Any) -> None:
        """Save a worker's result in a shared temporary folder, for the job's main process to read.

        `kind` says what sort of result it is, such as "rows". `name` must be unique within that
        kind.

        Raises:
            InputError: This worker cannot see the shared folder.
        """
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
        """Return the error for when Beam's workers cannot see the folder meant for their results.

        That happens if they run on other machines and the folder is local to this one.
        """
        return InputError(
            f"the workers and this machine do not share the folder {self.folder}: name one that "
            "all can write to with --temp_location"
        )

    def get(self, kind: str) -> Iterator[Any]:
        """Yield every value that the workers stored with `put` under one `kind`, such as "rows".

        The values come sorted by the `name` that was passed to `put`.
        """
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
    """Return the value in the first of some pickle files that was written completely."""
    for path in paths[:-1]:
        with contextlib.suppress(EOFError, pickle.UnpicklingError):  # a worker died mid-write
            return pickle.loads(stores.download(path))
    return pickle.loads(stores.download(paths[-1]))


def safe_name(text: str) -> str:
    """Return a hash of `text` that can be part of a file name on any file system."""
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]


@contextlib.contextmanager
def handover(parent: str | None, shared: bool = False) -> Iterator[Handover]:
    """Create a temporary folder for Beam workers' results, and remove it after the `with` block.

    The block gets a `Handover`, which saves and loads values in that folder. The folder is made
    under `parent`, or else among this machine's temporary files. `shared` lets workers that run as
    other users write to a local folder.
    """
    # A shared folder has a random name, inside a folder that other users cannot list. So only the
    # job's workers find it.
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
    """Write a marker file into `folder`, and return an object that saves and loads values there.

    Beam workers look for the marker file to check that they see the same folder as this process.
    """
    out = Handover(folder)
    # A worker that cannot see this marker file knows that it does not share the folder with this
    # process.
    out.put(_MARK, "", True)
    return out
