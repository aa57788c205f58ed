"""Warnings that duplicates may not be what they seem. Each rests on a measurement of this run."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Array
from subsieve.base.arrow import single_array
from subsieve.columns.constraint_columns import MATCH_VALUES, SOURCE_TEXT
from subsieve.features.scaling import Scales
from subsieve.features.summary import InputSummary, encode
from subsieve.geometry.jaccard import jaccard
from subsieve.geometry.match_rules import MatchRule, VectorMatchRule
from subsieve.geometry.shingles import OF_TEXT, Shingling
from subsieve.geometry.text_match_rules import ExactMatchRule
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan

_LOW_CHANCE = 0.95
_FEW_WORDS = 0.25  # the Jaccard similarity of their shingles, or in short texts of pairs of words
_LONG_TEXT = 50  # shingles
_MANY = 0.05  # of the rows that are dropped
_CHECKED_PAIRS = 256  # of each batch
_UNLIKE = 0.5  # standard deviations, as the root mean square over the columns
_OTHER_SCRIPTS, _SHARED = 0.3, 0.5  # of the letters; of a text
_LEAST_TEXTS, _READ_CHARACTERS = 3, 4096
_BY_WORDS = "--goal distinct --match words compares the words themselves, in any script."


class WordOverlap(NamedTuple):
    """Of some dropped texts, how many were `checked`, and share `few` words with their keepers."""

    checked: int = 0
    few: int = 0

    @staticmethod
    def of(texts: pa.Table, dropped: Array, keepers: Array) -> "WordOverlap":
        step = -(-len(dropped) // _CHECKED_PAIRS) or 1
        own, other = (texts[0].take(each[::step]) for each in (dropped, keepers))
        long, short = (jaccard(cut(own), cut(other)) for cut in (OF_TEXT, Shingling(2)))
        similar = np.where(OF_TEXT(own).lengths > _LONG_TEXT, long, short)
        return WordOverlap(len(similar), int(np.count_nonzero(similar < _FEW_WORDS)))

    def merge(self, other: "WordOverlap") -> "WordOverlap":
        return WordOverlap(self.checked + other.checked, self.few + other.few)

    def warnings(self) -> list[dict[str, str]]:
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
    """Of a run that looked for some."""
    match_rule, evaluation_sample = summary.match_rule(job), summary.evaluation_sample.rows
    if match_rule is None or not report["duplicates"]:
        return
    by_text = evaluation_sample.columns.get(MATCH_VALUES) if match_rule.match == "words" else None
    texts = evaluation_sample.columns.get(SOURCE_TEXT, by_text)
    read = None if texts is None else _beginnings(texts)
    default_model = job.reading.embedding.given is None
    found = {
        "missed_pairs": _missed(report["duplicates"]),
        "limit_unused": _limit_unused(job.search, match_rule),
        "empty_texts": match_rule.match != "meaning" and _empty(evaluation_sample[MATCH_VALUES]),
        "unscaled_cosine": _unscaled(job, report, match_rule, summary, scales),
        "other_script": SOURCE_TEXT in evaluation_sample.columns
        and default_model
        and _other_script(read),
        "shared_text": read is not None and texts.column_names == ["text"] and _shared(read),
    }
    yield from ({"code": code, "message": text} for code, text in found.items() if text)


def _missed(duplicates: Mapping[str, Any]) -> str | None:
    if duplicates["chance"] >= _LOW_CHANCE:
        return None
    return (
        f"Many duplicates may be left: a pair at the limit is found with a chance of only "
        f"{duplicates['chance']:.0%}. Raise --effort, or --max-similarity."
    )


def _empty(compared: pa.Table) -> str | None:
    empty: int = pc.sum(pc.equal(pc.utf8_trim_whitespace(compared[0]), "")).as_py()
    return (empty > 1) * (
        f"{empty:,} of {len(compared):,} rows that were looked at are empty in what is compared, "
        "and all such rows count as one. Check --text or --columns."
    )


def _limit_unused(search: SearchPlan, match_rule: MatchRule) -> str | None:
    if isinstance(match_rule, ExactMatchRule):
        given = search.matching is not None and search.matching.limit is not None
        return given * (
            "--max-similarity was not used, as only equal rows were matched: --match words also "
            "finds those that differ a little."
        )
    endless = isinstance(match_rule, VectorMatchRule) and match_rule.kernel.most > 1
    return (match_rule.limit >= 1 and not endless) * (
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
    """In the probe, pairs whose cosine is high though their numbers are far apart."""
    if not isinstance(match_rule, VectorMatchRule) or match_rule.kernel.name != "cosine":
        return None
    raw = summary.evaluation_sample.rows
    plain = any(
        each.field == match_rule.column and not each.vector for each in summary.usage.sources
    )
    numbers = raw.columns.get(match_rule.column)
    if report["parameters"]["standardize"] or not isinstance(numbers, np.ndarray):
        return None
    if not (plain or 0 < numbers.shape[1] <= 4):  # embeddings are meant for the cosine
        return None
    place, alike = match_rule.keep_in_order(
        match_rule.features(encode(job, raw, scales)), raw.key < 0
    )
    far = np.count_nonzero(_deviations(numbers, np.flatnonzero(alike), place[alike]) > _UNLIKE)
    if far <= _MANY * np.count_nonzero(alike):
        return None
    return (
        f"The cosine of unscaled columns takes unlike rows for duplicates: of {len(raw):,} rows "
        f"that were looked at, {far:,} are above {match_rule.limit:g} to a row whose numbers are "
        "far from theirs. --goal distinct --match exact drops only rows with equal cells."
    )


def _deviations(numbers: Array, own: Array, others: Array) -> Array:
    """How far apart pairs are, in the standard deviations of the columns that vary."""
    spread = numbers.std(axis=0, dtype=np.float64)
    apart = (numbers[own].astype(np.float64) - numbers[others])[:, spread > 0] / spread[spread > 0]
    return np.asarray(np.sqrt(np.square(apart).sum(axis=1) / max(apart.shape[1], 1)))


def _beginnings(texts: pa.Table) -> pa.Array:
    return pc.unique(pc.utf8_slice_codeunits(single_array(texts[0]), 0, _READ_CHARACTERS))


def _other_script(texts: pa.Array) -> str | None:
    letters, latin = (
        pc.sum(pc.binary_length(pc.replace_substring_regex(texts[:256], unwanted, ""))).as_py()
        for unwanted in (r"\P{L}+", r"\P{Latin}+")
    )
    if letters - latin <= _OTHER_SCRIPTS * letters:
        return None
    return (
        "The default model is for English, and much of the text is in another script, where it "
        f"takes unrelated texts for alike. Give --embedder; or {_BY_WORDS}"
    )


def _shared(texts: pa.Array) -> str | None:
    """The share of a text's triples of words that most texts have."""
    triples = Shingling(3)(texts)
    codes, places = np.unique(triples.codes, return_inverse=True)
    pairs = np.unique(triples.spread(np.arange(len(triples))) * len(codes) + places)
    common = np.bincount(pairs % len(codes))[places] > max(len(texts) / 2, _LEAST_TEXTS - 1)
    share = float(np.mean(triples.row_sums(common) / triples.lengths))
    if share < _SHARED:
        return None
    return (
        f"{share:.0%} of each text is the same in most rows, such as a prompt, so that different "
        "rows look alike. Compare a column without it, or use --goal distinct --match exact."
    )
