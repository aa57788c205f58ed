"""Compares each part's columns and classes with those of the whole table.

Every figure is also given for a random split that keeps the same units together, as a baseline.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.wording import finite
from subsieve.columns.cells import DATE
from subsieve.features.table_scales import TableScales
from subsieve.report.split.findings import SplitFindings
from subsieve.report.split.totals import PartTotals, column_cells, column_means

# The report lists this many values of a categorical column, and this many classes of a column of
# --stratify. Its errors cover all of them.
_LISTED_VALUES, _LISTED_CLASSES = 20, 1000


def overall_errors(totals: PartTotals) -> dict[str, float | None]:
    """Return the report's field `fit`, which has the same keys as under `--goal sample`.

    "mean" is the distance from a part's mean to the table's, in standard deviations, averaged over
    the parts and the numeric columns. "share" is the largest error in the share of any category.
    """
    _, deviations, errors = _means(totals)
    of_means, of_shares = errors[:, :, deviations > 0], _share_errors(totals, totals.values)
    result = {}
    for split, prefix in enumerate(("", "random_")):
        known = of_means[split][~np.isnan(of_means[split])]
        result[f"{prefix}mean"] = float(known.mean()) if known.size else None
        result[f"{prefix}share"] = float(of_shares[split].max()) if of_shares.size else None
    return result


def column_balance(findings: SplitFindings) -> list[dict[str, Any]]:
    """Return an entry for each balanced column of a table. Vectors, texts and images have none."""
    table = findings.scales.get("x")
    if not isinstance(table, TableScales):
        return []
    entries = [*_numeric_columns(table, findings.totals), *_categorical_columns(table, findings)]
    return entries[table.vector_width :] if table.vector_width > _LISTED_VALUES else entries


def class_balance(findings: SplitFindings) -> Iterator[dict[str, Any]]:
    """Yield an entry for each column of --stratify, with the rows of each class in each part."""
    totals, start = findings.totals, 0
    for column in findings.stratified:
        counts, start = (
            totals.classes[:, :, start:][:, :, : len(column.names)],
            start + len(column.names),
        )
        rows, errors = counts[0].sum(axis=0), _share_errors(totals, counts)
        present = np.flatnonzero(rows)
        lacking = present[(counts[0][:, present] == 0).any(axis=0)]
        yield {
            "column": column.column,
            "binned": column.is_binned,
            "error": float(errors[0].max()),
            "random_error": float(errors[1].max()),
            "class_count": len(present),
            "classes_not_in_every_part": len(lacking),
            "classes": [
                {
                    "value": column.names[at],
                    "rows": int(rows[at]),
                    "parts": counts[0, :, at].tolist(),
                    "random_parts": counts[1, :, at].tolist(),
                }
                for at in np.union1d(present[:_LISTED_CLASSES], lacking[:_LISTED_VALUES]).tolist()
            ],
        }


def _means(totals: PartTotals) -> tuple[Array, Array, Array]:
    """Return the parts' means, each column's standard deviation, and each mean's error.

    The errors are in standard deviations. The means and the errors are NaN where a part has no
    number in a column.
    """
    count, sums = totals.numbers[0].sum(axis=0), totals.sums.value.reshape(totals.numbers.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        means, overall = sums / totals.numbers, sums[0].sum(axis=0) / count
        variances = totals.squares.value / count - overall**2
        # A variance that is only a rounding error counts as zero.
        deviations = np.sqrt(np.where(variances > 1e-12 * overall**2, variances, 0))
        return means, deviations, np.abs(means - overall) / deviations


def _shares(totals: PartTotals, counts: Array) -> Array:
    """Turn counts with the axes (split, part, value) into shares of each part's rows."""
    return np.asarray(counts / np.maximum(totals.rows, 1)[:, :, None])


def _share_errors(totals: PartTotals, counts: Array) -> Array:
    """Return how far each of those shares is from the table's. An empty part has no error."""
    overall = counts[0].sum(axis=0) / totals.rows[0].sum()
    return np.asarray(np.abs(_shares(totals, counts) - overall) * (totals.rows > 0)[:, :, None])


def _numeric_columns(table: TableScales, totals: PartTotals) -> Iterator[dict[str, Any]]:
    """Yield the mean of each numeric column, in the table and in each part."""
    (means, deviations, errors), centres = _means(totals), column_means(table)
    for at, name in enumerate(table.encoder.numbers):
        worst = np.nan_to_num(errors[:, :, at], nan=0, posinf=0).max(axis=1)
        yield {
            "column": name,
            "kind": "date" if DATE in table.columns[name].units else "number",
            "mean": float(centres[at]),
            "deviation": float(deviations[at]),
            "parts": [*map(finite, centres[at] + means[0, :, at])],
            "random_parts": [*map(finite, centres[at] + means[1, :, at])],
            "error": float(worst[0]),
            "random_error": float(worst[1]),
        }


def _categorical_columns(table: TableScales, findings: SplitFindings) -> Iterator[dict[str, Any]]:
    """Yield the shares of the most common values of each categorical column."""
    totals, start = findings.totals, 0
    for name, codes in table.encoder.categories.items():
        counts, start = totals.values[:, :, start : start + len(codes)], start + len(codes)
        shares, errors = _shares(totals, counts), _share_errors(totals, counts)
        rows, names = counts[0].sum(axis=0), _value_names(table, findings, name, codes.tolist())
        # The value with the largest error is listed even if it is rare.
        listed = [
            *np.argsort(-rows, kind="stable")[:_LISTED_VALUES],
            errors[0].max(axis=0).argmax(),
        ]
        yield {
            "column": name,
            "kind": "category",
            "error": float(errors[0].max()),
            "random_error": float(errors[1].max()),
            "value_count": len(codes),
            "values": [
                {
                    "value": names[at],
                    "share": float(rows[at] / totals.rows[0].sum()),
                    "parts": shares[0, :, at].tolist(),
                    "random_parts": shares[1, :, at].tolist(),
                }
                for at in dict.fromkeys(listed)
            ],
        }


def _value_names(
    table: TableScales, findings: SplitFindings, name: str, codes: Sequence[int]
) -> list[str | None]:
    """Return the text of each value of a categorical column, given the values' hashes.

    The text of a missing value is "". It is None for a rare value that is not stored as text.
    """
    (cells,) = column_cells(findings.summary.evaluation_sample.rows, [name])
    numbers = zip(cells.values().tolist(), cells.number.tolist(), strict=True)
    names = {code: f"{number:.15g}" for code, number in numbers if not np.isnan(number)}
    names |= {code: texts[0] for code, texts in table.columns[name].spellings.by_value.items()}
    return [names.get(code) if code else "" for code in codes]
