"""Reads the columns that a job needs from Arrow tables, and turns them into checked `Rows`.

A job describes what it needs as *fields*, such as "the feature vector" or "the cost". An
`Extractor` ties each field to the actual columns of one input. Every source of rows uses one,
whether it reads files, a PCollection or data in memory.
"""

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
from subsieve.columns.cell_values import CellValues
from subsieve.columns.constraint_columns import LEAK_COLUMNS, MATCH_VALUES, SOURCE_TEXT
from subsieve.columns.content_keys import content_keys
from subsieve.columns.covered_cells import CoveredCells
from subsieve.columns.initial import is_score
from subsieve.columns.items import Items
from subsieve.columns.leak_text import SearchedText
from subsieve.columns.names import names_an_id
from subsieve.columns.paths import with_paths
from subsieve.columns.plain import PlainColumns
from subsieve.columns.row_text import RowText
from subsieve.columns.schema import ColumnInfo, Schema
from subsieve.columns.several_columns import names_in
from subsieve.columns.text import Embedded, EmbeddedText
from subsieve.columns.vectors import Vectors
from subsieve.features import choice
from subsieve.features.leak_fields import further_leak_fields, match_field
from subsieve.features.usage import ColumnUsage, VectorSource
from subsieve.plan.job import Job


@dataclass(frozen=True)
class Extractor:
    """Reads the values that a job needs, such as feature vectors, from the user's Arrow tables.

    It returns them as `Rows`, the batch of named arrays that the rest of subsieve works on.

    Attributes:
        fields: What to read in order to compare rows, as (name, `Field`) pairs. Each `Field` reads
            some of the input's columns into an array, which gets that name.
        id_column: The column whose values identify the rows, if there is one.
        seed: The job's random seed, from which each row gets a pseudo-random key for sampling.
        left_out: The columns that were passed over when features were chosen, each with the reason.
        unused_text: The text columns that are ignored, although the user may not expect that.
        limiting: Further pairs of (name, `Field`), which read each row's cost, its weight and its
            value in the --balance column.
        keys_by_content: Whether a row's key follows from its values, and not from its position.
    """

    fields: tuple[tuple[str, Field], ...]
    id_column: str | None
    seed: int
    left_out: tuple[tuple[str, str], ...] = ()
    unused_text: tuple[str, ...] = ()
    limiting: tuple[tuple[str, Field], ...] = ()
    keys_by_content: bool = False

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
        """Choose the input columns that the job needs, and return an object that reads them.

        Args:
            job: The run's settings, which say what is needed from each row, such as a vector.
            columns: The name and type of each column of the input.
            origin: What to call the input in error messages.
            reserved: Columns that become features only if the user names them.
            bare: Whether the input is just a matrix or a list, with no column names of its own.
            partial: Whether `columns` describes only one batch, so other batches may have more.
            side: For a table other than the main input, the option that gave it, such as "initial".
        """
        specs, constraints = job.fields(), job.search.constraints
        taken = [
            *reserved,
            job.reading.id_column,
            job.reading.weight_column,
            *names_in(constraints.cost_column or (), Schema(columns)),
            *names_in(constraints.balance or (), Schema(columns)),
        ]
        taken += [spec.column for spec in specs.values() if hasattr(spec, "column")]
        taken += job.splitting.keep_together if job.splits else ()
        names = tuple(filter(None, taken))
        schema = Schema(
            columns,
            job.reading.vector,
            job.reading.columns,
            names,
            bare,
            origin,
            partial,
            job.reading.dates,
            job.reading.text,
        )
        fields: dict[str, Field] = {}
        left_out: dict[str, str] = {}
        unnamed = False  # whether plain columns were taken without being named
        for name, spec in specs.items():
            optional = side in ("initial", "against") and is_score(name)
            if optional and not all(map(schema.has, spec.wanted())):
                continue
            if name == MATCH_VALUES and job.search.matching:
                fields[name], passed_over = match_field(job, schema, fields)
                left_out |= passed_over
            elif isinstance(spec, Vectors) and name != MATCH_VALUES and not job.has_matrix:
                field, passed_over = choice.choose(job, spec, schema)
                fields[name], left_out = field, left_out | passed_over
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
        if side in (None, "against"):
            fields |= further_leak_fields(job, schema, fields)
        unused = sorted(name for name in texts if name not in read and not names_an_id(name))
        unread = sorted((name, why) for name, why in left_out.items() if name not in read)
        limiting = [(n, f.resolve(schema)) for n, f in job.constraint_fields().items() if not side]
        lists = tuple(unread), tuple(unused), tuple(limiting)
        return Extractor(tuple(fields.items()), id_column, job.search.seed, *lists, job.splits)

    def for_side(self, id_column: str | None) -> "Extractor":
        """Return a copy of this column reader for an extra table, such as a test set.

        The copy reads the same features, and takes ids from `id_column`. It skips the columns that
        only the main input needs, such as costs and weights.
        """
        return dataclasses.replace(
            self, fields=self._non_leak_fields, id_column=id_column, limiting=()
        )

    @property
    def _non_leak_fields(self) -> tuple[tuple[str, Field], ...]:
        """The pairs of `fields`, without those that are read only to remove leaks."""
        return tuple(pair for pair in self.fields if pair[0] not in LEAK_COLUMNS)

    def only(self, *names: str) -> "Extractor":
        """Return a copy of this column reader that produces only the named arrays.

        For example, `only("x")` reads the feature matrix "x" and skips any scores.
        """
        # Ids, costs, weights and the column of --balance are not in `fields`, and are still read.
        return dataclasses.replace(self, fields=tuple(f for f in self.fields if f[0] in names))

    def without_lacking_scores(self, has: Callable[[str], object]) -> "Extractor":
        """Return a copy of this column reader that skips any score column that a table lacks.

        A score column holds the user's rating of each row. `has(name)` says whether the table has
        the column `name`.
        """
        # This is for a table of rows that were chosen before the run, which need no scores.
        return self.only(
            *(n for n, f in self.fields if not is_score(n) or all(map(has, f.wanted())))
        )

    @property
    def embeds(self) -> bool:
        """Whether extraction embeds text or images, which is slow and should happen only once."""
        return any(isinstance(field, Embedded) for _, field in self.fields)

    @property
    def takes_cells(self) -> bool:
        """Whether some columns need preprocessing, such as one-hot encoding, to become features.

        Their raw values are kept until the columns' means and categories over all rows are known.
        """
        return any(isinstance(field, PlainColumns) for _, field in self.fields)

    def with_decimal(self, decimal: str | None) -> "Extractor":
        """Return a copy of this extractor that parses numbers with the given decimal mark."""
        fields = tuple(
            (
                name,
                dataclasses.replace(f, decimal=decimal) if isinstance(f, Vectors | RowText) else f,
            )
            for name, f in self.fields
        )
        limiting = tuple(
            (name, dataclasses.replace(f, decimal=decimal) if isinstance(f, CoveredCells) else f)
            for name, f in self.limiting
        )
        return dataclasses.replace(self, fields=fields, limiting=limiting)

    def wanted(self) -> dict[str, str]:
        """Return the input's columns to read, each with its form: "number", "vector" or "raw"."""
        wanted = {} if self.id_column is None else {self.id_column: "raw"}
        for_leaks = (pair for pair in self.fields if pair[0] in LEAK_COLUMNS)
        for _, field in (*for_leaks, *reversed(self.limiting), *self._non_leak_fields):
            wanted |= field.wanted()
        return wanted

    def features(self) -> list[str]:
        """Return the names of the input's columns that are read as features."""
        fields = (field for _, field in self._non_leak_fields if field.is_feature)
        return list({name: None for field in fields for name in field.wanted()})

    def usage(self) -> ColumnUsage:
        """Return a record of which columns are used and which are left out, for the report."""
        sources = tuple(
            VectorSource(name, f.vector, f.columns or (), isinstance(f, Embedded))
            for name, f in self._non_leak_fields
            if isinstance(f, Vectors) and (name != MATCH_VALUES or self._matches_only)
        )
        return ColumnUsage(tuple(self.features()), sources, self.left_out, self.unused_text)

    @property
    def _matches_only(self) -> bool:
        """Whether the rows' contents are read only to find duplicates, and not for an objective."""
        # A column of scores may be read as well. The report of such a run lists the vectors that
        # are compared for duplicates as its features.
        return all(
            name in (MATCH_VALUES, SOURCE_TEXT) or is_score(name)
            for name, _ in self._non_leak_fields
        )

    def width(self) -> int:
        """Return how many values are read from each row as dense features, before one-hot encoding.

        For example, a vector of 128 numbers and one categorical column give 129.
        """
        return sum(
            (field.width or 0) + len(field.roles if isinstance(field, PlainColumns) else ())
            for _, field in self.fields
            if isinstance(field, Vectors)
        )

    def shape(self) -> str:
        """Return a description of the features in words, such as "128 values in 'embedding'".

        Rows from two batches can be compared only if their extractors give the same description.
        """
        parts = []
        for _, field in self._non_leak_fields:
            if isinstance(field, CellValues):  # a batch that lacks such a column has empty cells
                continue
            field = field.matrix or field if isinstance(field, Items) else field
            if isinstance(field, Embedded):
                parts.append(f"{max(field.widths, default=0)} values from {field.vector!r}")
            elif isinstance(field, RowText | SearchedText):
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
        """Read the values that the job needs from a table, and return (the good rows, the faults).

        The faults map the index of each bad row to the name of the faulty column and the reason.

        Args:
            table: One batch of the input.
            position: Each row's position in the input, or a hash of its content. If there is no id
                column, the row's pseudo-random key for sampling is made from this.
            payload: An optional column to carry along unchanged, such as the original records.
        """
        faults, table = RowFaults(), with_paths(table, self.wanted())
        columns: dict[str, Any] = {}
        for name, field in (*self.fields, *self.limiting):
            equal_fields = [n for n, other in self.fields if n in columns and other == field]
            shared = equal_fields and (isinstance(field, Embedded) or name == MATCH_VALUES)
            columns[name] = columns[equal_fields[0]] if shared else field.extract(table, faults)
        columns |= faults.extra_columns
        if payload is not None:
            columns[PAYLOAD] = payload
        codes = position = position.astype(np.uint64, copy=False)
        if self.id_column is not None:
            ids = single_array(table[self.id_column])
            faults.note_empty(ids, self.id_column)
            codes = label_codes(ids)
        if self.keys_by_content:
            codes = content_keys(columns) + (0 if self.id_column is None else codes)
        good = np.ones(len(table), bool)
        good[list(faults.found)] = False
        rows = Rows(seeded(codes, self.seed), position, columns).where(good)
        return rows, dict(sorted(faults.found.items()))
