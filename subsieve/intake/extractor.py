"""A job's fields, tied to the columns of an input: from Arrow tables to checked rows."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.blocks.arrays import Array
from subsieve.blocks.arrow import single_array
from subsieve.blocks.hashing import label_codes, seeded
from subsieve.blocks.rows import PAYLOAD, Rows
from subsieve.fields.base import Faults, Field
from subsieve.fields.items import Items
from subsieve.fields.layout import ColumnInfo, Layout
from subsieve.fields.vectors import Vectors
from subsieve.intake.usage import Usage
from subsieve.planning.job import Job


@dataclass(frozen=True)
class Extractor:
    fields: tuple[tuple[str, Field], ...]
    id_column: str | None
    seed: int

    @staticmethod
    def of(
        job: Job,
        columns: Sequence[ColumnInfo],
        origin: str = "the input",
        reserved: Sequence[str] = (),
        bare: bool = False,
    ) -> "Extractor":
        """Decide which columns the job reads. `reserved` ones are no features unless named."""
        wishes = job.objective.fields()
        taken = [*reserved, job.id_column]
        taken += [wish.column for wish in wishes.values() if hasattr(wish, "column")]
        layout = Layout(columns, job.vector, job.columns, tuple(filter(None, taken)), bare, origin)
        fields = []
        for name, wish in wishes.items():
            if isinstance(wish, Vectors):
                wish = dataclasses.replace(wish, precise=bool(job.standardize))
            fields.append((name, wish.resolve(layout)))
        id_column = None if job.id_column is None else layout.find(job.id_column).name
        return Extractor(tuple(fields), id_column, job.seed)

    def wanted(self) -> dict[str, str]:
        """The columns to read, each as "number", "vector" or "raw"."""
        wanted = {} if self.id_column is None else {self.id_column: "raw"}
        for _, field in self.fields:
            wanted |= field.wanted()
        return wanted

    def features(self) -> list[str]:
        """The names of the columns that the objective sees."""
        return list({name: None for _, field in self.fields for name in field.wanted()})

    def usage(self) -> Usage:
        return Usage(tuple(self.features()))

    def width(self) -> int:
        """How many numbers a row has in dense vectors."""
        return sum(field.width or 0 for _, field in self.fields if isinstance(field, Vectors))

    def shape(self) -> str:
        """Words that differ between two extractors whose rows cannot be compared."""
        parts = []
        for _, field in self.fields:
            field = field.matrix or field if isinstance(field, Items) else field
            if isinstance(field, Vectors) and field.vector is not None:
                size = "a sparse vector" if field.sparse else f"{field.width} values"
                parts.append(f"{size} in {field.vector!r}")
            else:
                parts.append(f"the columns {', '.join(sorted(field.wanted()))}")
        return " and ".join(dict.fromkeys(parts))

    def rows(
        self, table: pa.Table, tie: Array, payload: Any = None
    ) -> tuple[Rows, Mapping[int, tuple[str, str]]]:
        """The good rows of a table, and the column and the reason for each bad one, by index.

        `tie` is each row's position or content hash, which makes the order key if no id does.
        """
        faults = Faults()
        columns = {name: field.extract(table, faults) for name, field in self.fields}
        if payload is not None:
            columns[PAYLOAD] = payload
        codes = tie = tie.astype(np.uint64, copy=False)
        if self.id_column is not None:
            ids = single_array(table[self.id_column])
            faults.note_empty(ids, self.id_column)
            codes = label_codes(ids)
        good = np.ones(len(table), bool)
        good[list(faults.found)] = False
        rows = Rows(seeded(codes, self.seed), tie, columns).where(good)
        return rows, dict(sorted(faults.found.items()))
