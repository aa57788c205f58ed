"""Counts how a column's values are spelled, and decides which spellings are one value.

Spacing and a final full stop never tell values apart. Letter case usually does not either: "South"
and "SOUTH" are one region. But in a few kinds of symbol the case is the meaning, as in the
genotypes "AA", "Aa" and "aa", or the units "mW" and "MW". Only the whole column can show that.
"""

import functools
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Array
from subsieve.columns.spelling import is_letter_pairs, label_of, raw_labels, tidied, trimmed

# The most distinct texts that are counted in one column, which bounds the memory. The value is a
# guess.
MAX_SPELLINGS = 50_000
# A spelling with a smaller share of its value's rows is taken for a slip. The value is a guess.
_SLIP = 0.2


@dataclass(frozen=True)
class Spellings:
    """The distinct texts of one column. Those of different blocks can be merged in any order.

    Attributes:
        counts: How often each text occurs, exactly as it was written.
        complete: Whether `counts` has all texts. If there were too many, it is empty.
    """

    counts: Mapping[str, int] = field(default_factory=dict)
    complete: bool = True

    @staticmethod
    def of(text: pa.Array) -> "Spellings":
        counted = pc.value_counts(text.drop_null())
        if len(counted) > MAX_SPELLINGS:
            return TOO_MANY
        texts, counts = (part.to_pylist() for part in counted.flatten())
        return Spellings(dict(zip(texts, counts, strict=True)))

    def merge(self, other: "Spellings") -> "Spellings":
        if not (self.complete and other.complete):
            return TOO_MANY
        counts = Counter(self.counts)
        counts.update(other.counts)
        return Spellings(counts) if len(counts) <= MAX_SPELLINGS else TOO_MANY

    @functools.cached_property
    def cased(self) -> Array:
        """The values whose letter case has a meaning, each by its hash without case."""
        cases = defaultdict[str, Counter[str]](Counter)
        texts = trimmed(pa.array(list(self.counts), pa.large_string()))
        folded = dict[str, int]()
        for text, label, count in zip(
            tidied(texts).to_pylist(), label_of(texts).tolist(), self.counts.values(), strict=True
        ):
            if len(text) > 1:  # a single letter always keeps its case
                cases[text.lower()][text] += count
                folded[text.lower()] = label
        kept = _letter_pairs(cases) or _two_letter_symbols(cases)
        return np.array(sorted(folded[value] for value in kept), np.uint64)

    @functools.cached_property
    def by_value(self) -> dict[int, list[str]]:
        """The spellings of each value, by the value's hash.

        The most common value comes first, and so does its most common spelling.
        """
        texts = sorted(self.counts, key=lambda text: (-self.counts[text], text))
        labels = raw_labels(pa.array(texts, pa.large_string()), self.cased)
        found = defaultdict[int, list[str]](list)
        for label, text in zip(labels.tolist(), texts, strict=True):
            found[label].append(text)
        totals = {label: sum(self.counts[text] for text in own) for label, own in found.items()}
        return {label: found[label] for label in sorted(found, key=lambda v: (-totals[v], v))}

    @property
    def total(self) -> int:
        """The number of texts, with every repeat."""
        return sum(self.counts.values())

    @property
    def mean_length(self) -> float:
        """The mean number of characters in a text."""
        return sum(len(text) * count for text, count in self.counts.items()) / max(self.total, 1)


TOO_MANY = Spellings(complete=False)


def _letter_pairs(cases: Mapping[str, Counter[str]]) -> list[str]:
    """Return the values that are pairs of letters, such as genotypes, if their case has a meaning.

    `cases` counts the spellings of each value, by the value in small letters.
    """
    pairs = [value for value in cases if is_letter_pairs(value)]
    others = cases.keys() - pairs
    # Among codes such as "UA" and "DL", the code "AA" is a pair only by chance.
    lengths = set(map(len, pairs))
    rows, other_rows = (sum(cases[value].total() for value in part) for part in (pairs, others))
    if rows <= other_rows or any(len(value) in lengths and value.isalpha() for value in others):
        return []
    varied = [cases[value] for value in pairs if len(cases[value]) > 1]
    mixed = any(not (text.isupper() or text.islower()) for own in varied for text in own)
    return pairs if mixed or (varied and not any(map(_has_slip, varied))) else []


def _two_letter_symbols(cases: Mapping[str, Counter[str]]) -> list[str]:
    """Return the values such as "mW" and "MW", or "Co" and "CO", if their case has a meaning.

    Careless case strikes any value, is often rare, and often gives only small letters. So the case
    is kept only if the column shows none of these signs.
    """
    varied = [value for value in cases if len(cases[value]) > 1]
    careless = any(
        len(value) != 2 or value in cases[value] or _has_slip(cases[value]) for value in varied
    )
    return [] if careless else varied


def _has_slip(spellings: Counter[str]) -> bool:
    """Return whether one spelling of a value is so rare that it looks like a typing error."""
    return min(spellings.values()) < _SLIP * spellings.total()
