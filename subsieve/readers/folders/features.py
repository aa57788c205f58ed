"""Hugging Face's features, such as class names, on their way from the input's schema to Parquet."""

import json
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

_KEY = b"huggingface"


@dataclass
class DatasetFeatures:
    """Each column's feature and stored field, as far as the input files agree on them.

    Attributes:
        disputed: The columns that two files describe differently.
    """

    _columns: dict[str, tuple[Any, pa.Field]] = field(default_factory=dict)
    disputed: set[str] = field(default_factory=set)

    def add(self, schema: pa.Schema | None) -> None:
        """Take in the features of one more file, if it has any."""
        if schema is None or _KEY not in (schema.metadata or {}):
            return
        try:
            features = dict(json.loads(schema.metadata[_KEY])["info"]["features"])
        except (ValueError, KeyError, TypeError, RecursionError):
            return  # `datasets` could not use them either
        for stored in (each for each in schema if each.name in features):
            own = features[stored.name]
            if self._columns.setdefault(stored.name, (own, stored))[0] != own:
                self.disputed.add(stored.name)

    def attached(self, table: pa.Table) -> pa.Table:
        """Return `table` with the features of the columns that still have their stored type."""
        fields, features = list(table.schema), {}
        for n, own in enumerate(fields):
            if own.name in self._columns and own.name not in self.disputed:
                feature, stored = self._columns[own.name]
                if stored.type == own.type:
                    features[own.name], fields[n] = (
                        feature,
                        own.with_metadata(stored.metadata or {}),
                    )
        if not features:
            return table
        metadata = {_KEY: json.dumps({"info": {"features": features}})}
        return pa.Table.from_arrays(table.columns, schema=pa.schema(fields, metadata))
