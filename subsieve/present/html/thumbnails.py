"""Small copies of the rows' images, inside the page."""

import base64
import io
import os
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from subsieve.columns.base import ColumnError
from subsieve.columns.image_files import BadImageError, decode, label
from subsieve.columns.paths import python_cells, with_paths
from subsieve.columns.schema import folded
from subsieve.present.wording import MISSING, escape
from subsieve.readers.core.files import File
from subsieve.readers.core.stores import is_local
from subsieve.readers.folders.images import ImageFolder
from subsieve.readers.image_places import image_files

_SIDE = 144  # pixels


def image_column(report: Mapping[str, Any]) -> str | None:
    """The column of --image, if the run had one."""
    name: str | None = (report.get("columns") or {}).get("image")
    return name


def thumbnails(rows: pa.Table, image: str, files: list[str | None]) -> list[str]:
    """An <img> for each row, which came from one of `files`."""
    rows = with_paths(rows, [image])
    # A file beside the input may spell the column otherwise, and a lone one may have any name.
    name = next((n for n in rows.column_names if folded(n) == folded(image)), rows.column_names[0])
    cells = python_cells(rows[image if image in rows.column_names else name])
    return [_thumbnail(cell, file or "") for cell, file in zip(cells, files, strict=True)]


def _thumbnail(cell: Any, file: str) -> str:
    kind = ImageFolder if os.path.isdir(file) else File
    table = kind(file, os.path.abspath(file) if is_local(file) else file)
    try:
        image = decode(image_files(table).content(cell), _SIDE)
    except (BadImageError, ColumnError):  # --match exact needs neither Pillow nor a whole image
        return MISSING
    image.thumbnail((_SIDE, _SIDE))
    image.info.clear()
    small, sink = max(image.size) <= _SIDE // 3, io.BytesIO()
    form = "png" if small else "jpeg"  # JPEG's own blocks would show where it is enlarged
    image.save(sink, form, quality=80)
    source = f"data:image/{form};base64,{base64.b64encode(sink.getvalue()).decode()}"
    name = escape(label(cell).strip(" '"))
    return f'<img class="thumbnail" src="{source}" alt="{name}" title="{name}">'
