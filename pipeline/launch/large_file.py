"""Writes a large output file a part at a time, so that the picks need not all fit in memory.

The workers hand over the picks in the order of the input, while the file must list them by rank.
So this works only if the two orders agree. They do if a run just drops duplicates or leaks, and has
no scores, ids or groups. Such a run is also the one most likely to keep nearly all of its input.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from subsieve.command.launch.fetching import BEST_ROWS, FetchDestination, FetchedRows
from subsieve.command.launch.handover import Handover
from subsieve.command.output.parts import type_examples, with_common_types
from subsieve.command.output.publishing import Outputs
from subsieve.present.encoding import encode_parts, encode_picks, picks_format
from subsieve.readers import concat_rows

# Picks of up to this size are joined in memory, which takes about four times their size. The value
# is a guess.
_IN_MEMORY_BYTES = 64 << 20


def write_if_large(
    handover: Handover, destination: FetchDestination, outputs: Outputs
) -> Sequence[FetchedRows] | None:
    """Write the workers' picks to `destination.file`, if they are large and already in order.

    Returns:
        The batches of picks, with only the top-ranked rows, which the summary and the page show.
        The result is None if nothing was written, and the caller must then write the picks.
    """
    if destination.file is None:
        return None
    batches, type_samples, picks, size = [], [], 0, 0
    for batch in handover.get("rows"):
        if not np.array_equal(batch.index["rank"], picks + 1 + np.arange(batch.size)):
            return None
        type_samples.append(type_examples(batch.rows))
        shown = np.arange(batch.size)[: max(BEST_ROWS - picks, 0)]
        batches.append(batch._replace(rows=batch.rows.take(shown)))
        picks, size = picks + batch.size, size + batch.rows.nbytes
    if size <= _IN_MEMORY_BYTES:
        return None
    form = picks_format(destination.file)
    parts = _with_one_schema(handover, concat_rows(type_samples), destination, form)
    outputs.write(destination.file, encode_parts(parts, form))
    return batches


def _with_one_schema(
    handover: Handover, type_samples: pa.Table, destination: FetchDestination, form: str
) -> Iterator[pa.Table]:
    """Yield each batch of picks with the schema of `type_samples`, for the format `form`."""
    for batch in handover.get("rows"):
        rows = with_common_types(batch.rows, type_samples)
        if form == "parquet":  # this converts the types that Parquet cannot hold
            content = encode_picks(destination.features.attach_to(rows), form)
            rows = pq.read_table(pa.BufferReader(content))
        yield rows
