"""Removal of leaks, which are the input rows that match a row of `--against`, such as a test set.

Leaks are removed before anything is picked, both in memory and on Beam. There are two ways to find
them. One compares each input row as a whole with every test row. The other, `--against-match
contained`, searches each row's text for the test set's items, such as its questions.
"""

import dataclasses
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.base.arrow import single_array
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.constraint_columns import (
    LEAK_COLUMNS,
    LEAK_VALUES,
    MATCH_VALUES,
    SEARCHED_TEXT,
)
from subsieve.errors import option
from subsieve.limits import ROW_BITS
from subsieve.objectives.against import AgainstRows
from subsieve.objectives.match_rules import match_rule_of_fields
from subsieve.plan.job import Job
from subsieve.plan.matching import CONTAINED, CONTAINED_SHARE, Matching
from subsieve.report.assignments import (
    MATCH,
    MATCH_END,
    MATCH_START,
    SOURCE,
    MatchSource,
    RowStatus,
    assigned,
)
from subsieve.report.audit import ALIKE, KEEPER, SIMILARITY, DropAudit
from subsieve.report.excerpts import containment_audit, lowest_share_shown
from subsieve.report.leaks import LeakCheck, Leaks
from subsieve.report.near_misses import NearMisses

_TRIVIAL_WORDS = 2  # a match of at most this many words is probably a label or a short answer


class _Findings(NamedTuple):
    """The result of comparing a block of rows with the test set.

    Attributes:
        is_leak: A mask of the rows that are leaks.
        verdicts: The leaks and the rows that nearly were, with the columns of `DropAudit.of`. The
            column KEEPER is the index of the test row or test item that was matched.
        counts: Those counts for the report that depend on the way of comparing.
    """

    is_leak: Array
    verdicts: Rows
    counts: Leaks


def separate_leaks(job: Job, raw: Rows) -> tuple[Rows, Rows, Leaks]:
    """Split a block of input rows into those that match the test set (`--against`) and the rest.

    Returns:
        Three things. The first is the rows that match no test row. The second is the matching rows,
        called leaks, each with the position of its test row and the distance to it. The third is
        the counts of both kinds.
    """
    assert job.sides.against is not None and job.search.matching is not None
    against, rest = job.sides.against(), raw.without(*LEAK_COLUMNS)
    compared = raw.adding(**{MATCH_VALUES: raw.columns.get(LEAK_VALUES, raw[MATCH_VALUES])})
    if job.reading.finds_contained_items:
        is_leak, verdicts, counts = _search_for_items(job, job.search.matching, against, compared)
    elif mismatch := _mismatch(compared[MATCH_VALUES], against.rows[MATCH_VALUES]):
        return rest, Rows(), Leaks(uncompared=len(raw), mismatch=mismatch)
    else:
        is_leak, verdicts, counts = _compare_whole_rows(job, job.search.matching, against, compared)

    found = verdicts.where(verdicts[ALIKE])
    # The goal never sees the leaks, so its columns are empty for them.
    leaks = found.adding(**job.goal.empty_output_columns(len(found)))
    leaks = assigned(
        leaks, RowStatus.LEAK, MatchSource.AGAINST, found[MATCH], 0, 1 - found[SIMILARITY]
    ).adding(**found.only(MATCH_START, MATCH_END).columns)
    by_file = Counter(_file_numbers(found[MATCH]).tolist())
    counts = dataclasses.replace(counts, by_file=by_file, clean=len(raw) - len(leaks))
    return rest.where(~is_leak), leaks, counts


def _compare_whole_rows(job: Job, matching: Matching, against: AgainstRows, raw: Rows) -> _Findings:
    """Find the rows of `raw` that are near-copies of a test row."""
    match_rule = match_rule_of_fields(job.task, raw[MATCH_VALUES], matching.leak_limit_for)
    audited = _shows_examples(job)
    match_rule = dataclasses.replace(match_rule, near_misses=audited)
    x = match_rule.features(raw)
    nearest, alike = found = against.nearest(match_rule, x)
    recorded = np.flatnonzero(nearest >= 0 if audited else alike)
    matches = against.rows.take(nearest[recorded])
    columns = {
        MATCH: matches.position,
        KEEPER: nearest[recorded],
        SIMILARITY: match_rule.between(x[recorded], match_rule.features(matches)),
        ALIKE: alike[recorded],
    }
    verdicts = _verdicts(raw, recorded, columns)
    counts = Leaks(
        LeakCheck(match_rule.match, match_rule.limit, _file_sizes(against)),
        missed=_count_missed(job, against, raw, ~alike),
        audit=DropAudit.of(match_rule, verdicts) if audited else DropAudit(),
        near_misses=NearMisses.of(
            match_rule, raw, found, job.reading.image is not None, against.rows
        ),
    )
    return _Findings(alike, verdicts, counts)


def _search_for_items(job: Job, matching: Matching, against: AgainstRows, raw: Rows) -> _Findings:
    """Find the rows of `raw` whose text contains a test item."""
    assert against.items is not None
    texts, limit = single_array(raw[MATCH_VALUES][0]), matching.leak_limit_for(CONTAINED)
    audited = _shows_examples(job)
    index = against.item_index(lowest_share_shown(limit) if audited else limit)
    matches = index.search(texts, limit)
    is_leak, recorded = matches.share >= limit, np.flatnonzero(matches.item >= 0)
    columns = {
        MATCH: against.items.positions[matches.item[recorded]],
        KEEPER: matches.item[recorded],
        SIMILARITY: matches.share[recorded],
        ALIKE: is_leak[recorded],
        MATCH_START: matches.start[recorded].astype(np.int32),
        MATCH_END: matches.end[recorded].astype(np.int32),
    }
    verdicts, audit = _verdicts(raw, recorded, columns), DropAudit()
    if audited:
        audit = containment_audit(limit, verdicts, texts.take(recorded), against.items.texts)
    counts = Leaks(
        LeakCheck(CONTAINED, limit, _file_sizes(against)),
        trivial=int(np.count_nonzero(is_leak & (matches.words <= _TRIVIAL_WORDS))),
        audit=audit,
    )
    return _Findings(is_leak, verdicts, counts)


def _count_missed(job: Job, against: AgainstRows, raw: Rows, is_clean: Array) -> int:
    """Return how many of the rows that `is_clean` marks have a test item inside their text."""
    if against.items is None or SEARCHED_TEXT not in raw.columns:
        return 0
    # Without --text, the short cells of a table are labels and names, which are not test items.
    index = against.item_index(CONTAINED_SHARE, short_items=job.reading.text is not None)
    if index.is_empty:
        return 0
    matches = index.search(single_array(raw[SEARCHED_TEXT][0]), CONTAINED_SHARE)
    return int(np.count_nonzero(is_clean & (matches.words > _TRIVIAL_WORDS)))


def _shows_examples(job: Job) -> bool:
    """Return whether the HTML page will show examples of leaks, and of rows that nearly were."""
    return job.output.draws_page and not job.search.grouped


def _verdicts(raw: Rows, recorded: Array, columns: dict[str, Array]) -> Rows:
    """Return the rows of `raw` at the indexes `recorded`, with just their payload and `columns`."""
    source = np.full(len(recorded), MatchSource.AGAINST)
    return raw.only(PAYLOAD).take(recorded).adding(**columns, **{SOURCE: source})


def _file_numbers(positions: Array) -> Array:
    return (positions >> np.uint64(ROW_BITS)).astype(np.int64)


def _file_sizes(against: AgainstRows) -> tuple[tuple[str, int], ...]:
    """Return the name and the number of rows of each file of the test set."""
    sizes = np.bincount(_file_numbers(against.rows.position), minlength=len(against.files))
    return tuple(zip(against.files, sizes.tolist(), strict=True))


def _mismatch(of_input: Any, of_test_set: Any) -> str | None:
    """Return an error message if these two sets of values cannot be compared, or else None."""
    input_kind, against_kind = _describe_values(of_input), _describe_values(of_test_set)
    if input_kind == against_kind:
        return None
    return f"the rows of {option('against')} have {against_kind}, but the input's have {input_kind}"


def _describe_values(values: Any) -> str:
    """Return a phrase for the kind of values that rows are compared by, such as "free text".

    Two sets of rows can be compared only if their phrases are equal.
    """
    if isinstance(values, pa.Table):
        return "free text" if values.column_names == ["text"] else "plain columns"
    return f"{values.shape[1]} values" if isinstance(values, np.ndarray) else "sparse vectors"
