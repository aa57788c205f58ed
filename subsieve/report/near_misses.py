"""The warning that many pairs of rows are almost duplicates, which suggests a lower threshold.

A high similarity alone says little, because in dense data every row has a close neighbour. So a
pair counts only if it *stands out*: the two rows are much closer to each other than to their next
neighbours. Some pairs stand out by chance, and the gaps between farther neighbours say how many.

Only a random sample of the rows just below the threshold is examined, which keeps the check cheap.
`NearMisses.of` serves where each row's best match is known. Where it is not, as after hashing,
`Neighbours` compares a random sample of all rows with the input, one part at a time.
"""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from subsieve.base.arrays import Array, spans
from subsieve.base.rows import Rows
from subsieve.geometry.columns_match_rule import ColumnsMatchRule
from subsieve.geometry.match_rules import MatchRule, NearestMatches, VectorMatchRule

# How far below the threshold a pair may be, for images and for other vectors. Shifting or cropping
# an image lowers its cosine a lot, whereas texts that far apart merely share a topic.
_IMAGE_DEPTH, _DEPTH = 0.25, 0.1
# The most rows that are examined. Each is compared once more with all rows that it could match.
_SAMPLE = 512
# A neighbour stands out if its distance, 1 − cosine, is less than half of the next neighbour's.
_GAP = math.log(2)
# A row may have up to `_COPIES` copies, so the jump in distance may follow any of that many nearest
# neighbours. The gaps between the further neighbours, up to `_NEIGHBOURS`, estimate the effect of
# chance.
_COPIES, _NEIGHBOURS = 3, 8
# A warning needs at least this many pairs, which must be this share of the rows, and this many
# times the number that chance would give. The values are guesses.
_LEAST_PAIRS, _LEAST_SHARE, _TIMES_CHANCE = 5, 0.01, 3
# Of the further rows that the suggested threshold drops, at least this share must stand out.
# Otherwise following the advice would mostly drop ordinary neighbours.
_PRECISION = 2 / 3
# Except for images, there is no warning if on average more than this many rows that stand out have
# the same match. More rows around one match are a cluster, such as a topic, rather than its copies.
_ROWS_PER_MATCH = 2
# The search for neighbours holds about this many similarities at a time, which bounds its memory.
_STEP_PAIRS = 1 << 22


@dataclass(frozen=True)
class NearMisses:
    """A sample of the rows whose best match is a little below the threshold for duplicates.

    Each block of rows gives one instance, and the instances can be merged in any order.

    Attributes:
        sample: The examined rows. The columns hold each row's "match", the "similarity" to it,
            whether the pair "stands_out", and the "gap" and "usual_gap" from `_gaps`.
        count: How many rows are a little below the threshold, in the sample or not.
        rows: How many rows were looked up.
        others: How many rows they were looked up in.
        limit: The threshold for duplicates.
        images: Whether the vectors describe images.
    """

    sample: Rows = field(default_factory=Rows)
    count: int = 0
    rows: int = 0
    others: int = 0
    limit: float = 0.0
    images: bool = False

    @staticmethod
    def of(
        rule: MatchRule,
        rows: Rows,
        found: NearestMatches,
        images: bool,
        against: Rows | None = None,
    ) -> "NearMisses":
        """Examine the rows that were nearly dropped. Only cosines of dense vectors are examined.

        Args:
            rule: The rule by which the rows were compared.
            rows: The rows that were looked up.
            found: Each row's best match, in `against` or else among `rows` themselves.
            images: Whether the vectors describe images.
            against: The test set, or None if `rows` were compared with each other.
        """
        if not isinstance(rule, VectorMatchRule) or rule.kernel.name != "cosine" or not rows:
            return NearMisses()
        # Two questions about one passage would always stand out, as other rows differ in passage.
        if isinstance(rule, ColumnsMatchRule):
            return NearMisses()
        x = rule.features(rows)
        others = x if against is None else rule.features(against)
        a, b = rule.vectors(x), rule.vectors(others)
        # A row that was dropped is no longer anyone's neighbour.
        absent = found.alike if against is None else np.zeros(b.shape[0], bool)
        present = int(np.count_nonzero(~absent))
        if not isinstance(a, np.ndarray) or present < _LEAST_PAIRS:
            return NearMisses()

        lowest = rule.limit - (_IMAGE_DEPTH if images else _DEPTH)
        kept = np.flatnonzero((found.place >= 0) & ~found.alike)
        cosines = np.vecdot(a, b[found.place])[kept].astype(np.float64)
        near = kept[cosines > lowest]
        drawn = near[np.lexsort((rows.position[near], rows.key[near]))[:_SAMPLE]]
        matches, similarity = found.place[drawn], cosines[np.searchsorted(kept, drawn)]

        distances = _neighbour_distances(rule.by_vectors, a, drawn, b, absent, against is None)
        gap, usual_gap = _gaps(distances, 1 - similarity)
        stands_out = gap > _GAP
        # A pair of images may still differ in detail, and then the lower threshold would keep it.
        for i in np.flatnonzero(stands_out):
            pair = x[drawn[i : i + 1]], others[matches[i : i + 1]]
            stands_out[i] = _alike_if_lowered(rule, *pair, similarity[i])
        columns = {"match": matches, "similarity": similarity, "gap": gap, "usual_gap": usual_gap}
        sample = rows.only().take(drawn).adding(**columns, stands_out=stands_out)
        return NearMisses(sample, len(near), len(rows), present, rule.limit, images)

    def merge(self, other: "NearMisses") -> "NearMisses":
        both = Rows.concat([self.sample, other.sample])
        return NearMisses(
            both.take(np.lexsort((both.position, both.key))[:_SAMPLE]),
            self.count + other.count,
            self.rows + other.rows,
            max(self.others, other.others),
            self.limit if self.rows else other.limit,
            self.images or other.images,
        )

    def warnings(self, leaks: bool) -> list[dict[str, str]]:
        """Return a list with the warning if a lower threshold would find many more pairs.

        `leaks` says whether the rows were compared with a test set.
        """
        if (suggested := self._suggestion()) is None:
            return []
        limit, pairs = suggested
        about = "About " * (self.count > len(self.sample))
        code, match, flag = ("near_duplicates", "another row", "--max-similarity")
        if leaks:
            code, match, flag = ("near_leaks", "a row of --against", "--against-limit")
        message = (
            f"{about}{pairs:,} rows that were kept are just below the threshold of {self.limit:g}: "
            f"each is much closer to {match} than to the rest, and may be an altered copy. "
            f"To drop them too, use {flag} {limit:g}. --report FILE.html shows such pairs."
        )
        return [{"code": code, "message": message}]

    def _suggestion(self) -> tuple[float, int] | None:
        """Return (a lower threshold, how many rows stand out above it), or None if none helps."""
        if not self.sample:
            return None
        similarity, stands_out = self.sample["similarity"], self.sample["stands_out"]
        matched = self.sample["match"][stands_out]
        if not self.images and len(matched) > _ROWS_PER_MATCH * len(np.unique(matched)):
            return None
        scale = self.count / len(self.sample)
        for limit in sorted(set(map(_just_below, similarity[stands_out]))):
            above = similarity > limit
            found = self.sample.where(stands_out & above)
            pairs, matches = len(found) * scale, len(np.unique(found["match"]))
            # Estimate how many rows would reach the median gap by chance. Half of the pairs reach
            # it, so the estimate is compared with `pairs / 2`.
            usual_gap = max(found["usual_gap"].mean(), 1e-9)
            by_chance = self.rows * math.exp(-np.median(found["gap"]) / usual_gap)
            if (
                matches >= _LEAST_PAIRS
                and pairs >= _LEAST_SHARE * min(self.rows, self.others)
                and pairs / 2 >= _TIMES_CHANCE * by_chance
                and len(found) >= _PRECISION * np.count_nonzero(above)
            ):
                return limit, round(pairs)
        return None


@dataclass(frozen=True)
class Neighbours:
    """The nearest kept images to each image of a random sample, within some part of the input.

    The instances for different parts can be merged in any order.

    Attributes:
        sample: The sampled rows. The columns hold the "distances" to each row's nearest rows, the
            number of its best "match" among the earlier rows, the "similarity" to that match, and
            whether a lower threshold is "confirmed" to drop the row.
    """

    sample: Rows = field(default_factory=Rows)

    @staticmethod
    def of(rule: VectorMatchRule, sample: Rows, rows: Rows, number: str) -> "Neighbours":
        """Compare the kept images in `sample` with those in `rows`.

        The column `number` holds each row's place in the order of de-duplication, by which `rows`
        must be sorted.
        """
        if not sample or not rows:
            return Neighbours()
        x, others = rule.features(sample), rule.features(rows)
        a, b = rule.vectors(x), rule.vectors(others)
        distances = np.full((len(a), _NEIGHBOURS), np.inf)
        place, similarity = np.zeros(len(a), np.int64), np.zeros(len(a))
        for span in spans(len(a), max(_STEP_PAIRS // len(b), 1)):
            similar, own = rule.by_vectors.similarities(a[span], b), sample[number][span, None]
            earlier = np.where(rows[number] < own, similar, -np.inf)
            place[span], similarity[span] = earlier.argmax(axis=1), earlier.max(axis=1)
            similar[rows[number] == own] = -np.inf
            distances[span] = _least_distances(similar, _NEIGHBOURS)
        # Confirming is slow, so it is skipped if these rows already show that a pair cannot stand
        # out. The factor is a little below 2, to allow for rounding.
        may_stand_out = _is_near(similarity, rule) & (
            distances[:, _COPIES] > 1.9 * (1 - similarity)
        )
        confirmed = np.zeros(len(a), bool)
        for i in np.flatnonzero(may_stand_out):
            pair = x[i : i + 1], others[place[i : i + 1]]
            confirmed[i] = _alike_if_lowered(rule, *pair, similarity[i])
        columns = {"match": rows[number][place], "similarity": similarity, "confirmed": confirmed}
        return Neighbours(sample.only().adding(**columns, distances=distances))

    def merge(self, other: "Neighbours") -> "Neighbours":
        a, b = self.sample, other.sample
        if not a or not b:
            return self if a else other
        tied = a["similarity"] == b["similarity"]
        wins = np.where(tied, a["match"] < b["match"], a["similarity"] > b["similarity"])
        best = {n: np.where(wins, a[n], b[n]) for n in ("match", "similarity", "confirmed")}
        distances = np.sort(np.hstack([a["distances"], b["distances"]]))[:, :_NEIGHBOURS]
        return Neighbours(a.adding(**best, distances=distances))

    def near_misses(self, rule: MatchRule, rows: int, kept: int) -> NearMisses:
        """Return the near misses, once all parts are merged. Of `rows` rows, `kept` stayed."""
        if not self.sample or not np.isfinite(self.sample["distances"]).all():
            return NearMisses()
        near = self.sample.where(_is_near(self.sample["similarity"], rule))
        gap, usual_gap = _gaps(near["distances"], 1 - near["similarity"])
        examined = near.only("match", "similarity").adding(
            gap=gap, usual_gap=usual_gap, stands_out=(gap > _GAP) & near["confirmed"]
        )
        count = round(len(near) * kept / len(self.sample))
        return NearMisses(examined, count, rows, kept, rule.limit, images=True)


def _is_near(similarity: Array, rule: MatchRule) -> Array:
    """Return a mask of the similarities of images that are a little below the threshold."""
    return (similarity > rule.limit - _IMAGE_DEPTH) & (similarity <= rule.limit)


def _alike_if_lowered(rule: MatchRule, a: Any, b: Any, similarity: float) -> bool:
    """Return whether two single rows are alike under a threshold just below their `similarity`."""
    return bool(dataclasses.replace(rule, limit=_just_below(similarity)).above(a, b).item())


def _just_below(similarity: float) -> float:
    """Return a threshold with two decimals that a pair with this similarity clearly exceeds."""
    return math.floor(100 * similarity - 0.5) / 100


def _neighbour_distances(
    rule: VectorMatchRule, a: Array, drawn: Array, b: Array, absent: Array, same_rows: bool
) -> Array:
    """Return 1 − cosine from each row `a[drawn]` to its nearest rows of `b`, in rising order.

    The rows of `b` that `absent` marks are left out. If `same_rows`, then `a` is `b`, and a row is
    not its own neighbour.
    """
    count = min(_NEIGHBOURS, int(np.count_nonzero(~absent)) - same_rows)
    distances = np.empty((len(drawn), count))
    for span in spans(len(drawn), max(_STEP_PAIRS // len(b), 1)):
        similar = rule.similarities(a[drawn[span]], b)
        similar[:, absent] = -np.inf
        if same_rows:
            similar[np.arange(len(similar)), drawn[span]] = -np.inf
        distances[span] = _least_distances(similar, count)
    return distances


def _least_distances(similar: Array, count: int) -> Array:
    """Return 1 − cosine for the `count` highest cosines in each row of `similar`, in rising order.

    Those entries of `similar` are overwritten.
    """
    distances, each = np.empty((len(similar), count)), np.arange(len(similar))
    for rank in range(count):
        nearest = similar.argmax(axis=1)
        distances[:, rank] = 1 - similar[each, nearest]
        similar[each, nearest] = -np.inf
    return distances.clip(min=1e-9)


def _gaps(distances: Array, to_match: Array) -> tuple[Array, Array]:
    """Return, for each row, the gap behind its match and the mean gap between farther neighbours.

    A gap is the logarithm of the ratio of two successive distances. `distances` holds the distances
    to each row's nearest neighbours. `to_match` holds the distance to its match, which in
    de-duplication is the nearest of only the earlier rows.
    """
    gaps = np.diff(np.log(distances), axis=1)
    is_behind = to_match[:, None] < (distances[:, :-1] + distances[:, 1:]) / 2
    # Among evenly scattered rows, j times the j-th gap has one exponential distribution for all j.
    usual = (gaps * np.arange(1, distances.shape[1]))[:, min(_COPIES, gaps.shape[1] - 1) :]
    return (gaps * is_behind)[:, :_COPIES].max(axis=1), usual.mean(axis=1)
