"""Shorthand for the readers' tests."""

import pickle

from subsieve.readers import ReadOptions, concat_rows, open_source


def write(folder, name, content):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def source_of(*paths, **options):
    """Open the paths, and pickle the source as the trip to a worker would."""
    return pickle.loads(pickle.dumps(open_source(list(map(str, paths)), ReadOptions(**options))))


def kinds(source):
    return {column.name: column.kind for column in source.columns}


def read(source, columns=None):
    """Return the good rows' columns, their numbers and the bad rows. By default, parse by kind."""
    if columns is None:
        columns = {n: k if k in ("number", "vector") else "raw" for n, k in kinds(source).items()}
    batches = [batch for piece in source.pieces() for batch in piece.read(columns)]
    assert all(batch.table.num_rows == len(batch.rows) for batch in batches)
    return (
        concat_rows(batch.table for batch in batches).to_pydict(),
        [row for batch in batches for row in batch.rows.tolist()],
        [bad for batch in batches for bad in batch.bad],
    )


def values(source, columns=None):
    """Return the columns of a source that has no bad rows."""
    table, _, bad = read(source, columns)
    assert bad == []
    return table
