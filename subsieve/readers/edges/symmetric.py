"""Gives both directions of each edge, for a file that says it lists only one."""

import re
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.errors import InputError
from subsieve.readers.core.cells import mask
from subsieve.readers.core.files import File
from subsieve.readers.core.model import Chunk, FileLayout, FilePart, ReadRequest
from subsieve.readers.core.text import Head

_BANNER = re.compile(rb"(?i)%%MatrixMarket[^\r\n]*[ \t](skew-)?(?:symmetric|hermitian)\b")


@dataclass(frozen=True)
class MirroredPart:
    """Each edge of `part` and, unless it is a loop, its reverse under the same row number."""

    part: FilePart
    ends: tuple[str, str]

    def scan(self, file: File, request: ReadRequest) -> Generator[Chunk, None, None]:
        """Yield the requested rows."""
        a, b = self.ends
        asked = replace(request, columns={a: "raw", b: "raw", **request.columns})
        with closing(self.part.scan(file, asked)) as chunks:
            for chunk in chunks:
                table = chunk.table
                apart = mask(pc.not_equal(table[a], table[b]))
                back = table.filter(apart).rename_columns({a: b, b: a}).select(table.column_names)
                rows = np.concatenate([chunk.rows, chunk.rows[apart]])
                order = np.argsort(rows, kind="stable")
                table = pa.concat_tables([table, back]).take(order)
                yield replace(chunk, table=table, rows=rows[order])


def both_ways(file: File, head: Head, layout: FileLayout) -> FileLayout:
    """Return the layout, mirrored if the file is a symmetric Matrix Market matrix."""
    banner = _BANNER.match(head.data)
    if not banner or len(layout.names) < 2:
        return layout
    if banner[1]:
        raise InputError(
            f"{file.path}: is skew-symmetric, so half of its directed edges have negative weights"
        )
    ends = layout.names[0], layout.names[1]
    spans = [replace(span, part=MirroredPart(span.part, ends)) for span in layout.spans]
    note = "is symmetric, so each edge was read in both directions"
    return replace(layout, rows=None, spans=spans, notes=[note])
