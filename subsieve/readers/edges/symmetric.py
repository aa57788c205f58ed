"""Reads each edge of a symmetric Matrix Market file in both directions.

Such a file lists only one triangle of its matrix. With `--directed`, the edges of the other
triangle are needed too, so `layout.py` wraps the file's reader in a `MirroredPart`.
"""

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
    """A wrapper around an edge list's reader that adds the reverse of each edge.

    A reversed edge has the same row number as the original. A self-loop is not repeated.

    Attributes:
        part: The reader of the edges as they are stored.
        ends: The names of the source and target columns.
    """

    part: FilePart
    ends: tuple[str, str]

    def scan(self, file: File, request: ReadRequest) -> Generator[Chunk, None, None]:
        """Yield the requested edges in chunks, with each edge followed by its reverse."""
        source, target = self.ends
        asked = replace(request, columns={source: "raw", target: "raw", **request.columns})
        with closing(self.part.scan(file, asked)) as chunks:
            for chunk in chunks:
                table = chunk.table
                not_loop = mask(pc.not_equal(table[source], table[target]))
                reverse = (
                    table.filter(not_loop)
                    .rename_columns({source: target, target: source})
                    .select(table.column_names)
                )
                rows = np.concatenate([chunk.rows, chunk.rows[not_loop]])
                order = np.argsort(rows, kind="stable")
                table = pa.concat_tables([table, reverse]).take(order)
                yield replace(chunk, table=table, rows=rows[order])


def with_reverse_edges(file: File, head: Head, layout: FileLayout) -> FileLayout:
    """Make the reader of a symmetric graph file yield each edge in both directions.

    `layout` describes how to read the file, and a changed copy is returned. Only a Matrix Market
    file can declare itself symmetric, so for any other file `layout` is returned unchanged. A
    skew-symmetric file raises an `InputError`, because its reverse edges have negative weights.
    """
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
