"""Warnings that de-duplication may have dropped distinct rows, or missed real duplicates.

Each warning rests on a measurement of the run, mostly on the evaluation sample, which is a small
random sample of the rows. `assess` calls `about_duplicates`. `WordOverlap` is collected separately,
by the step that drops the rows. `docs/report.md` lists the warnings for users.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Array
from subsieve.base.arrow import is_blank, single_array
from subsieve.base.joined_text import split_columns
from subsieve.columns.constraint_columns import MATCH_VALUES, SOURCE_TEXT
from subsieve.features.scaling import Scales
from subsieve.features.summary import InputSummary, encode
from subsieve.geometry.jaccard import jaccard
from subsieve.geometry.match_rules import MatchRule, VectorMatchRule
from subsieve.geometry.shingles import OF_TEXT, Shingling
from subsieve.geometry.text_match_rules import ExactMatchRule, TextMatchRule
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan

# The thresholds of the warnings follow. All the values are guesses.

# Warn if hashing finds a pair at the similarity limit with a lower chance than this.
_LOW_CHANCE = 0.95
# Two texts share few words if their Jaccard similarity is below this.
_FEW_WORDS = 0.25
# A text with more shingles than this is compared by shingles, and a shorter one by pairs of words.
_LONG_TEXT = 50
# Warn if more than this share of the dropped rows look unlike the rows that they were dropped for.
_MANY = 0.05
# The most pairs of texts in each batch whose words are compared, which limits the cost.
_CHECKED_PAIRS = 256
# Two rows of numbers are far apart if they differ by more than this many standard deviations, as a
# root mean square over the columns.
_UNLIKE = 0.5
# Warn if at least this share of the average text is common to most rows.
_SHARED = 0.5
# Words count as common to most rows only if at least this many texts have them.
_LEAST_TEXTS = 3
# Only this many characters of each text are examined, which limits the cost.
_READ_CHARACTERS = 4096
_BY_WORDS = "--goal distinct --match words compares the words themselves, in any script."


class WordOverlap(NamedTuple):
    """A count of the suspicious pairs among the texts that were judged to be duplicates.

    A pair is a dropped text and the kept text that it supposedly duplicates. It is suspicious if
    the two share few words. Many such pairs suggest that the embedding model suits the data badly.

    Attributes:
        checked: How many pairs were checked.
        few: How many of those pairs share few words.
    """

    checked: int = 0
    few: int = 0

    @staticmethod
    def of(texts: pa.Table, dropped: Array, keepers: Array) -> "WordOverlap":
        """Count the texts that were dropped as duplicates of a text with mostly different words.

        The text at index `dropped[i]` of `texts` was dropped as a duplicate of the text at
        `keepers[i]`. The result says how many such pairs were checked, and how many of them share
        few words.
        """
        # Of many pairs, only an evenly spaced sample is checked.
        step = -(-len(dropped) // _CHECKED_PAIRS) or 1
        dropped_texts, kept_texts = (
            texts[0].take(indexes[::step]) for indexes in (dropped, keepers)
        )
        long, short = (
            jaccard(shingling(dropped_texts), shingling(kept_texts))
            for shingling in (OF_TEXT, Shingling(2))
        )
        similarities = np.where(OF_TEXT(dropped_texts).lengths > _LONG_TEXT, long, short)
        return WordOverlap(len(similarities), int(np.count_nonzero(similarities < _FEW_WORDS)))

    def merge(self, other: "WordOverlap") -> "WordOverlap":
        return WordOverlap(self.checked + other.checked, self.few + other.few)

    def warnings(self) -> list[dict[str, str]]:
        """Warn if many texts were dropped as duplicates of a text with mostly different words.

        The result is a list with that one warning, or an empty list.
        """
        message = (
            f"{self.few:,} of {self.checked:,} dropped texts that were checked share few words "
            f"with the row that they were dropped for: read them in --assignments. {_BY_WORDS}"
        )
        return [{"code": "few_shared_words", "message": message}] * (
            self.few > _MANY * self.checked
        )


def about_duplicates(
    job: Job, report: Mapping[str, Any], summary: InputSummary, scales: Scales
) -> Iterator[dict[str, str]]:
    """Yield the warnings about how duplicates were found, each as a "code" and a "message".

    A run that did not look for duplicates gets none.
    """
    match_rule, evaluation_sample = summary.match_rule(job), summary.evaluation_sample.rows
    if match_rule is None or not report["duplicates"]:
        return
    by_text = evaluation_sample.columns.get(MATCH_VALUES) if match_rule.match == "words" else None
    texts = evaluation_sample.columns.get(SOURCE_TEXT, by_text)
    beginnings = None if texts is None else _beginnings(texts[0])
    messages = {
        "missed_pairs": _missed(report["duplicates"]),
        "limit_unused": _limit_unused(job.search, match_rule),
        "empty_texts": isinstance(match_rule, TextMatchRule)
        and match_rule.merges_empty
        and _empty(evaluation_sample[MATCH_VALUES]),
        "unscaled_cosine": _unscaled(job, report, match_rule, summary, scales),
        "shared_text": beginnings is not None
        and texts.column_names == ["text"]
        and _shared_text(texts[0], by_column=match_rule.match == "words"),
    }
    yield from ({"code": code, "message": text} for code, text in messages.items() if text)


def _missed(duplicates: Mapping[str, Any]) -> str | None:
    """Return a warning if the approximate search may have missed many duplicates, or else None.

    `duplicates` is the report's section on de-duplication. Its entry "chance" is the probability
    that the search finds two rows that are only just similar enough to be duplicates.
    """
    if duplicates["chance"] >= _LOW_CHANCE:
        return None
    return (
        f"Many duplicates may have been missed: a pair at the limit is found with a chance of only "
        f"{duplicates['chance']:.0%}. Raise --effort, or --max-similarity."
    )


def _empty(compared: pa.Table) -> str:
    """Return a warning if several texts are blank, because they all count as duplicates.

    The first column of `compared` holds a sample of the texts that de-duplication compares. If
    there is nothing to warn about, the result is the empty string, and never None.
    """
    empty = int(np.count_nonzero(is_blank(compared[0])))
    return (empty > 1) * (
        f"{empty:,} of {len(compared):,} rows that were looked at are empty in what is compared, "
        "and all such rows count as one. Check --text or --columns, or keep them all with "
        "--keep-empty."
    )


def _limit_unused(search: SearchPlan, match_rule: MatchRule) -> str:
    """Return a warning if the duplicate threshold, `--max-similarity`, can have no effect.

    That is so if only exact copies are matched, or if no similarity can exceed the threshold. If
    there is nothing to warn about, the result is the empty string, and never None.
    """
    if isinstance(match_rule, ExactMatchRule):
        has_limit = search.matching is not None and search.matching.limit is not None
        return has_limit * (
            "--max-similarity was not used, as only equal rows were matched: --match words also "
            "finds those that differ a little."
        )
    can_exceed_one = isinstance(match_rule, VectorMatchRule) and match_rule.kernel.most > 1
    return (match_rule.limit >= 1 and not can_exceed_one) * (
        f"No two rows are above {match_rule.limit:g}, not even copies: --goal distinct --match "
        "exact drops those."
    )


def _unscaled(
    job: Job,
    report: Mapping[str, Any],
    match_rule: MatchRule,
    summary: InputSummary,
    scales: Scales,
) -> str | None:
    """Return a warning if unscaled columns cause false duplicates under the cosine, or else None.

    Without standardization, the columns with large values dominate the cosine, so rows that differ
    can look alike. The check de-duplicates a small random sample of the rows. It then counts the
    supposed duplicates whose raw numbers are far apart.
    """
    if not isinstance(match_rule, VectorMatchRule) or match_rule.kernel.name != "cosine":
        return None
    raw = summary.evaluation_sample.rows
    plain = any(
        source.field == match_rule.column and not source.vector for source in summary.usage.sources
    )
    numbers = raw.columns.get(match_rule.column)
    if report["parameters"].get("standardize") or not isinstance(numbers, np.ndarray):
        return None
    if not (plain or 0 < numbers.shape[1] <= 4):  # embeddings are meant for the cosine
        return None
    matches, alike = match_rule.keep_in_order(
        match_rule.features(encode(job, raw, scales)), raw.key < 0
    )
    far = np.count_nonzero(_deviations(numbers, np.flatnonzero(alike), matches[alike]) > _UNLIKE)
    if far <= _MANY * np.count_nonzero(alike):
        return None
    return (
        f"The cosine of unscaled columns takes unlike rows for duplicates: of {len(raw):,} rows "
        f"that were looked at, {far:,} are above {match_rule.limit:g} to a row whose numbers are "
        "far from theirs. --goal distinct --match exact drops only rows with equal cells."
    )


def _deviations(numbers: Array, rows: Array, others: Array) -> Array:
    """Return how far apart each pair `numbers[rows[i]]`, `numbers[others[i]]` is.

    The distance is the root mean square of the differences, each in standard deviations of its
    column. Constant columns are left out.
    """
    deviations = numbers.std(axis=0, dtype=np.float64)
    differences = (numbers[rows].astype(np.float64) - numbers[others])[
        :, deviations > 0
    ] / deviations[deviations > 0]
    return np.asarray(np.sqrt(np.square(differences).sum(axis=1) / max(differences.shape[1], 1)))


def _beginnings(texts: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Return the texts cut to a limited length, and without repeats."""
    return pc.unique(pc.utf8_slice_codeunits(single_array(texts), 0, _READ_CHARACTERS))


def _shared_text(texts: pa.ChunkedArray, by_column: bool) -> str | None:
    """Return a warning if the texts have much boilerplate in common, or else None.

    If the rows are compared `by_column`, one column without boilerplate is enough to tell them
    apart. A column that is the same in all rows then makes no difference.
    """
    columns = split_columns(single_array(texts)) if by_column else [texts]
    varying = [column for column in map(_beginnings, columns) if len(column) > 1]
    share = min(map(_boilerplate_share, varying), default=0)
    if share < _SHARED:
        return None
    return (
        f"{share:.0%} of each text is the same in most rows, such as a prompt, so that different "
        "rows look alike. Compare a column without it, or use --goal distinct --match exact."
    )


def _boilerplate_share(texts: pa.Array) -> float:
    """Return the average share of a text's word triples that occur in most of the texts."""
    triples = Shingling(3)(texts)
    codes, code_indexes = np.unique(triples.codes, return_inverse=True)
    pairs = np.sort(triples.spread(np.arange(len(triples))) * len(codes) + code_indexes)
    pairs = pairs[np.diff(pairs, prepend=-1) > 0]  # several times as fast as `np.unique`
    common = np.bincount(pairs % len(codes))[code_indexes] > max(len(texts) / 2, _LEAST_TEXTS - 1)
    return float(np.mean(triples.row_sums(common) / triples.lengths))
