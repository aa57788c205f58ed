"""Carries Hugging Face's column metadata from the input files to the Parquet output.

The `datasets` library stores a "feature" for each column in the Arrow schema, such as the class
names behind a column of integer labels. `open_source` collects these features, and the command
attaches them to the picked rows, so that `datasets` loads the picks as it loads the input.
"""

import json
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

_KEY = b"huggingface"


@dataclass
class DatasetFeatures:
    """The Hugging Face metadata of the input's columns, such as class names, kept for the output.

    Attributes:
        _columns: Maps each column to its Hugging Face feature and its Arrow field, both from the
            first file that describes the column.
        disputed: The columns that two files describe differently. Their metadata is not written.
    """

    _columns: dict[str, tuple[Any, pa.Field]] = field(default_factory=dict)
    disputed: set[str] = field(default_factory=set)

    def add(self, schema: pa.Schema | None) -> None:
        """Record the Hugging Face column metadata in one input file's schema, if there is any."""
        if schema is None or _KEY not in (schema.metadata or {}):
            return
        try:
            features = dict(json.loads(schema.metadata[_KEY])["info"]["features"])
        except (ValueError, KeyError, TypeError, RecursionError):
            return  # The metadata is malformed, so `datasets` could not use it either.
        for stored in (column for column in schema if column.name in features):
            feature = features[stored.name]
            if self._columns.setdefault(stored.name, (feature, stored))[0] != feature:
                self.disputed.add(stored.name)

    def attach_to(self, table: pa.Table) -> pa.Table:
        """Return `table` with the input's Hugging Face column metadata added to its schema.

        A column gets no metadata if its type has changed, or if the input files disagree about it.
        """
        fields, features = list(table.schema), {}
        for n, column in enumerate(fields):
            if column.name in self._columns and column.name not in self.disputed:
                feature, stored = self._columns[column.name]
                if stored.type == column.type:
                    features[column.name], fields[n] = (
                        feature,
                        column.with_metadata(stored.metadata or {}),
                    )
        if not features:
            return table
        metadata = {_KEY: json.dumps({"info": {"features": features}})}
        return pa.Table.from_arrays(table.columns, schema=pa.schema(fields, metadata))
