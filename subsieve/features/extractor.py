"""A job's fields, tied to the columns of an input: from Arrow tables to checked rows."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.base.arrow import single_array
from subsieve.base.hashing import label_codes, seeded
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.base import Field, RowFaults
from subsieve.columns.constraint_columns import MATCH_VALUES, SOURCE_TEXT
from subsieve.columns.initial import is_score
from subsieve.columns.items import Items
from subsieve.columns.names import names_an_id
from subsieve.columns.paths import with_paths
from subsieve.columns.plain import PlainColumns
from subsieve.columns.row_text import RowText
from subsieve.columns.schema import ColumnInfo, Schema
from subsieve.columns.text import Embedded, EmbeddedText
from subsieve.columns.vectors import Vectors
from subsieve.features import choice
from subsieve.features.compared import compared
from subsieve.features.usage import ColumnUsage, VectorSource
from subsieve.plan.job import Job


@dataclass(frozen=True)
class Extractor:
    fields: tuple[tuple[str, Field], ...]
    id_column: str | None
    seed: int
    left_out: tuple[tuple[str, str], ...] = ()
    unused_text: tuple[str, ...] = ()
    limiting: tuple[tuple[str, Field], ...] = ()  # the constraints' fields

    @staticmethod
    def of(
        job: Job,
        columns: Sequence[ColumnInfo],
        origin: str = "the input",
        reserved: Sequence[str] = (),
        bare: bool = False,
        partial: bool = False,
        side: str | None = None,
    ) -> "Extractor":
        """Decide which columns the job reads. `reserved` ones are no features unless named.

        The columns are `partial` if they are those of one batch, and others may have more. A
        table beside the input names its `side`, such as "initial".
        """
        specs, asked = job.fields(), job.search.constraints
        taken = [
            *reserved,
            job.reading.id_column,
            job.reading.weight_column,
            asked.cost_column,
            asked.balance,
        ]
        taken += [spec.column for spec in specs.values() if hasattr(spec, "column")]
        names = tuple(filter(None, taken))
        schema = Schema(
            columns, job.reading.vector, job.reading.columns, names, bare, origin, partial
        )
        fields: dict[str, Field] = {}
        left_out: dict[str, str] = {}
        unnamed = False  # whether plain columns were taken without being named
        for name, spec in specs.items():
            optional = side in ("initial", "against") and is_score(name)
            if optional and not all(map(schema.has, spec.wanted())):
                continue
            if name == MATCH_VALUES and job.search.matching:
                fields[name], unfit = compared(job, schema, fields)
                left_out |= unfit
            elif isinstance(spec, Vectors) and name != MATCH_VALUES and not job.has_matrix:
                field, unfit = choice.choose(job, spec, schema)
                fields[name], left_out = field, left_out | unfit
                unnamed |= (
                    field.vector is None and spec.columns is None and job.reading.columns is None
                )
            else:
                fields[name] = spec.resolve(schema)
        embedded = (f.texts for f in fields.values() if isinstance(f, EmbeddedText))
        if job.search.compares_rows and (text := next(embedded, None)):
            fields[SOURCE_TEXT] = RowText("text", text)
        id_column = (
            None if job.reading.id_column is None else schema.find(job.reading.id_column).name
        )
        read = {name for field in fields.values() for name in field.wanted()}
        texts = [c.name for c in schema.free() if unnamed and c.kind == "text"]
        unused = sorted(name for name in texts if name not in read and not names_an_id(name))
        unread = sorted((name, why) for name, why in left_out.items() if name not in read)
        limiting = [(n, f.resolve(schema)) for n, f in job.limiting_fields().items() if not side]
        lists = tuple(unread), tuple(unused), tuple(limiting)
        return Extractor(tuple(fields.items()), id_column, job.search.seed, *lists)

    def for_side(self, id_column: str | None) -> "Extractor":
        """This extractor for a table beside the input, which needs no costs or labels."""
        return dataclasses.replace(self, id_column=id_column, limiting=())

    def only(self, *names: str) -> "Extractor":
        """With no other fields."""
        return dataclasses.replace(self, fields=tuple(f for f in self.fields if f[0] in names))

    def without_lacking_scores(self, has: Callable[[str], object]) -> "Extractor":
        """For initial rows, which need none. `has` says whether they have a column."""
        return self.only(
            *(n for n, f in self.fields if not is_score(n) or all(map(has, f.wanted())))
        )

    @property
    def embeds(self) -> bool:
        """Whether it embeds text, which is worth doing only once."""
        return any(isinstance(field, Embedded) for _, field in self.fields)

    @property
    def takes_cells(self) -> bool:
        """Whether it reads plain columns, which become features once all rows are measured."""
        return any(isinstance(field, PlainColumns) for _, field in self.fields)

    def with_decimal(self, decimal: str | None) -> "Extractor":
        """This extractor for a file with that decimal mark."""
        fields = tuple(
            (
                name,
                dataclasses.replace(f, decimal=decimal) if isinstance(f, Vectors | RowText) else f,
            )
            for name, f in self.fields
        )
        return dataclasses.replace(self, fields=fields)

    def wanted(self) -> dict[str, str]:
        """The columns to read, each as "number", "vector" or "raw"."""
        wanted = {} if self.id_column is None else {self.id_column: "raw"}
        for _, field in (*reversed(self.limiting), *self.fields):
            wanted |= field.wanted()
        return wanted

    def features(self) -> list[str]:
        """The names of the columns that the objective sees."""
        fields = (field for _, field in self.fields if field.is_feature)
        return list({name: None for field in fields for name in field.wanted()})

    def usage(self) -> ColumnUsage:
        sources = tuple(
            VectorSource(name, f.vector, f.columns or (), isinstance(f, Embedded))
            for name, f in self.fields
            if isinstance(f, Vectors) and (name != MATCH_VALUES or self._matches_only)
        )
        return ColumnUsage(tuple(self.features()), sources, self.left_out, self.unused_text)

    @property
    def _matches_only(self) -> bool:
        """Whether the objective reads no features of its own."""
        return all(name in (MATCH_VALUES, SOURCE_TEXT) or is_score(name) for name, _ in self.fields)

    def width(self) -> int:
        """How many numbers a row has in dense vectors."""
        return sum(
            (field.width or 0) + len(field.roles if isinstance(field, PlainColumns) else ())
            for _, field in self.fields
            if isinstance(field, Vectors)
        )

    def shape(self) -> str:
        """A description of the features. Rows can be compared only if it is the same."""
        parts = []
        for _, field in self.fields:
            field = field.matrix or field if isinstance(field, Items) else field
            if isinstance(field, Embedded):
                parts.append(f"{max(field.widths, default=0)} values from {field.vector!r}")
            elif isinstance(field, RowText):
                parts.append("text or plain columns")
            elif isinstance(field, PlainColumns) and field.vector is None:
                parts.append("plain columns")
            elif isinstance(field, Vectors) and field.vector is not None:
                size = "a sparse vector" if field.sparse else f"{field.width} values"
                parts.append(f"{size} in {field.vector!r}")
            else:
                parts.append(f"the columns {', '.join(sorted(field.wanted()))}")
        return " and ".join(dict.fromkeys(parts))

    def rows(
        self, table: pa.Table, position: Array, payload: Any = None
    ) -> tuple[Rows, Mapping[int, tuple[str, str]]]:
        """The good rows of a table, and the column and the reason for each bad one, by index.

        `position` is each row's position or content hash, which makes the order key if no id does.
        """
        faults, table = RowFaults(), with_paths(table, self.wanted())
        columns: dict[str, Any] = {}
        for name, field in (*self.fields, *self.limiting):
            twins = [n for n, other in self.fields if n in columns and other == field]
            shared = twins and (isinstance(field, Embedded) or name == MATCH_VALUES)
            columns[name] = columns[twins[0]] if shared else field.extract(table, faults)
        columns |= faults.extra_columns
        if payload is not None:
            columns[PAYLOAD] = payload
        codes = position = position.astype(np.uint64, copy=False)
        if self.id_column is not None:
            ids = single_array(table[self.id_column])
            faults.note_empty(ids, self.id_column)
            codes = label_codes(ids)
        good = np.ones(len(table), bool)
        good[list(faults.found)] = False
        rows = Rows(seeded(codes, self.seed), position, columns).where(good)
        return rows, dict(sorted(faults.found.items()))
