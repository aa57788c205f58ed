"""Makes small copies of the rows' images, which the HTML page embeds as data URLs."""

import base64
import io
import os
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from subsieve.base.wording import MISSING
from subsieve.columns.base import ColumnError
from subsieve.columns.image_files import BadImageError, decode, label
from subsieve.columns.paths import python_cells, with_paths
from subsieve.columns.schema import folded
from subsieve.present.html.rich_text import RichText, Thumbnail, shortened
from subsieve.readers.core.files import File
from subsieve.readers.core.stores import is_local
from subsieve.readers.folders.images import ImageFolder
from subsieve.readers.image_places import image_files

_SIDE = 144  # the longest side in pixels, which is the largest size that style.css shows


def image_column(report: Mapping[str, Any]) -> str | None:
    """Return the name of the column that held the run's images (--image), or None if none did."""
    name: str | None = (report.get("columns") or {}).get("image")
    return name


def thumbnails(rows: pa.Table, image: str, files: list[str | None]) -> list[RichText]:
    """Return a thumbnail of each row's cell in the column `image`, or a dash if it is unreadable.

    `files` names the input file of each row, beside which a relative image path is looked up.
    """
    rows = with_paths(rows, [image])
    # A file such as that of --against may spell the column differently. If it has only one column,
    # that column may have any name.
    name = next((n for n in rows.column_names if folded(n) == folded(image)), rows.column_names[0])
    cells = python_cells(rows[image if image in rows.column_names else name])
    return [_thumbnail(cell, file or "") for cell, file in zip(cells, files, strict=True)]


def _thumbnail(cell: Any, file: str) -> RichText:
    """Return a thumbnail of the image in a table cell, or a dash if the image cannot be read.

    The cell holds the image or its path, and `file` is the input file that the cell came from.
    """
    kind = ImageFolder if os.path.isdir(file) else File
    table = kind(file, os.path.abspath(file) if is_local(file) else file)
    try:
        image = decode(image_files(table).content(cell), _SIDE)
    except (BadImageError, ColumnError):  # --match exact runs without Pillow, and on broken images
        return MISSING
    image.thumbnail((_SIDE, _SIDE))
    image.info.clear()
    small, sink = max(image.size) <= _SIDE // 3, io.BytesIO()
    form = "png" if small else "jpeg"  # enlarging a small JPEG would show its blocks
    image.save(sink, form, quality=80)
    source = f"data:image/{form};base64,{base64.b64encode(sink.getvalue()).decode()}"
    return Thumbnail(source, shortened(label(cell).strip(" '")))
