"""A folder through which workers hand the picks and the report to the submitting machine.

A file's name follows from its content, so a step that is retried writes the same file again.
Where the runner's bundles decide the content, it may come twice, and the reader takes it once.
"""

import contextlib
import hashlib
import os
import pickle
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from apache_beam.io.filesystems import FileSystems

from subsieve.beam.plumbing.store import temporary_space
from subsieve.errors import InputError

_MARK = "submitted"


@dataclass(frozen=True)
class Handover:
    folder: str

    def put(self, kind: str, name: str, value: Any) -> None:
        """A worker that does not see the submitter's mark would write where nobody looks."""
        if kind != _MARK and not FileSystems.exists(
            FileSystems.join(self.folder, f"{_MARK}-.pickle")
        ):
            raise self.out_of_reach()
        path = FileSystems.join(self.folder, f"{kind}-{name}.pickle")
        with temporary_space(self.folder), FileSystems.create(path) as file:
            file.write(pickle.dumps(value))

    def out_of_reach(self) -> InputError:
        return InputError(
            f"the workers and this machine do not share the folder {self.folder}: name one that "
            "all can write to with --temp_location"
        )

    def get(self, kind: str) -> Iterator[Any]:
        """The values of one kind, in the order of their names."""
        if FileSystems.get_scheme(self.folder):
            (found,) = FileSystems.match([FileSystems.join(self.folder, f"{kind}-*")])
            paths = [each.path for each in found.metadata_list]
        else:  # the folder's own name may look like a pattern
            names = (name for name in os.listdir(self.folder) if name.startswith(f"{kind}-"))
            paths = [os.path.join(self.folder, name) for name in names]
        for path in sorted(paths):
            with FileSystems.open(path) as file:
                yield pickle.loads(file.read())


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
            yield _marked(folder)
        finally:
            with contextlib.suppress(OSError):
                FileSystems.delete([FileSystems.join(folder, "")])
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
