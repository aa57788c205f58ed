"""The settings of a job that drops duplicates or rows matching a test set, and keeps the rest.

Such a job has one of the classes here in place of an objective. They say what to read from each
row, and `routes.distinct` does the work.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from subsieve.columns.base import Field, scores
from subsieve.errors import InputError, option
from subsieve.objectives.pairwise import SimilarityTask
from subsieve.objectives.task import Task


class Deduplication(Task):
    """The base class for the settings of a job that keeps one row of each set of duplicates.

    If the user names a column of quality scores, the duplicate with the best score is kept.
    """

    name = "de-duplication"


@dataclass(frozen=True, kw_only=True)
class DeduplicationByVectors(Deduplication, SimilarityTask):
    """The settings for dropping rows whose feature vectors are nearly the same as another row's.

    Two rows are duplicates if their similarity is above the user's option --max-similarity.
    """

    # A job has these settings if the user gave --max-similarity without --match.

    score_column: str | None = None
    lower_is_better: bool = False

    def fields(self) -> Mapping[str, Field]:
        return {**super().fields(), **scores(self.score_column, self.lower_is_better)}


@dataclass(frozen=True, kw_only=True)
class DeduplicationByMatch(Deduplication):
    """The settings for dropping duplicate rows, if the option --match defines what a duplicate is.

    Under --match, duplicates are rows with equal values ("exact"), texts with overlapping wording
    ("words"), or rows with similar embeddings ("meaning"). Of several duplicates, the row with the
    best value in `score_column` is kept.
    """

    # `Job.fields` adds the values that are compared, so this class itself reads only the scores.

    score_column: str | None = None
    lower_is_better: bool = False
    similarity: str = "cosine"

    def __post_init__(self) -> None:
        if self.similarity not in ("cosine", "tanimoto"):
            raise InputError(
                f"{option('match', 'meaning')} goes by cosine or tanimoto: for "
                f"{self.similarity!r}, give {option('max_similarity')} alone"
            )

    def fields(self) -> Mapping[str, Field]:
        return scores(self.score_column, self.lower_is_better)
